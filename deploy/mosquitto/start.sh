#!/bin/sh
# Hashes the passwords in the environment, then becomes the broker.
set -eu
umask 077
cat > /mosquitto/data/passwords <<END
monitor:${MQTT_MONITOR_PASSWORD:?}
grafana:${MQTT_GRAFANA_PASSWORD:?}
reader:${MQTT_READER_PASSWORD:?}
END
# These two exist only if they have a password.
[ -z "${MQTT_OPERATOR_PASSWORD:-}" ] || printf 'operator:%s\n' "$MQTT_OPERATOR_PASSWORD" >> /mosquitto/data/passwords
[ -z "${MQTT_GAUGE_PASSWORD:-}" ] || printf 'gauge:%s\n' "$MQTT_GAUGE_PASSWORD" >> /mosquitto/data/passwords
mosquitto_passwd -U /mosquitto/data/passwords
# A copy, because mosquitto wants to own the file.
cat /mosquitto/config/acl > /mosquitto/data/acl
exec mosquitto -c /mosquitto/config/mosquitto.conf
