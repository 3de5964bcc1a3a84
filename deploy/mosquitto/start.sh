#!/bin/sh
# Hashes the passwords in the environment, then becomes the broker.
set -eu
umask 077
cat > /mosquitto/data/passwords <<END
monitor:${MQTT_MONITOR_PASSWORD:?}
grafana:${MQTT_GRAFANA_PASSWORD:?}
reader:${MQTT_READER_PASSWORD:?}
END
mosquitto_passwd -U /mosquitto/data/passwords
# A copy, because mosquitto wants to own the file.
cat /mosquitto/config/acl > /mosquitto/data/acl
exec mosquitto -c /mosquitto/config/mosquitto.conf
