# Copy env.example to .env and fill it in. See docs/deployment.md.
x-monitor: &monitor
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  init: true
  restart: unless-stopped
  stop_grace_period: 30s
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # Not on their health: the monitor must read its instruments while they are down.
  depends_on: [mosquitto, influxdb]
  environment:
    EDDYWATCH_MQTT_PASSWORD: ${MQTT_MONITOR_PASSWORD:?set it in .env}
    EDDYWATCH_INFLUX_PASSWORD: ${INFLUX_MONITOR_PASSWORD:?set it in .env}
    EDDYWATCH_HTTP_TOKEN: ${EDDYWATCH_HTTP_TOKEN:?set it in .env}
  logging: &logging
    driver: local

services:
  monitor:
    <<: *monitor
    command: >-
      run /etc/eddywatch/site.toml --data /data --http 0.0.0.0:8080
      --mqtt mqtt://monitor@mosquitto:1883 --influx http://monitor@influxdb:8086/eddywatch
    ports: ["${BIND_ADDRESS:-127.0.0.1}:8080:8080"]
    volumes:
      - ${SITE_FILE:-./sites/turbine.toml}:/etc/eddywatch/site.toml:ro
      - monitor:/data
    # For a serial instrument; 20 is the host's dialout group on Debian.
    # devices: [/dev/ttyUSB0]
    # group_add: ["20"]

  demo:
    <<: *monitor
    profiles: [demo]
    command: >-
      demo --http 0.0.0.0:8080
      --mqtt mqtt://monitor@mosquitto:1883 --influx http://monitor@influxdb:8086/eddywatch
    ports: ["${BIND_ADDRESS:-127.0.0.1}:8081:8080"]

  mosquitto:
    image: eclipse-mosquitto:2.0.22
    restart: unless-stopped
    user: "1883:1883"
    entrypoint: [sh, /mosquitto/config/start.sh]
    environment:
      MQTT_MONITOR_PASSWORD: ${MQTT_MONITOR_PASSWORD:?set it in .env}
      MQTT_GRAFANA_PASSWORD: ${MQTT_GRAFANA_PASSWORD:?set it in .env}
      MQTT_READER_PASSWORD: ${MQTT_READER_PASSWORD:?set it in .env}
      MQTT_OPERATOR_PASSWORD: ${MQTT_OPERATOR_PASSWORD:-}
      MQTT_GAUGE_PASSWORD: ${MQTT_GAUGE_PASSWORD:-}
    ports: ["${BIND_ADDRESS:-127.0.0.1}:1883:1883"]
    volumes:
      - ./mosquitto:/mosquitto/config:ro
      - mosquitto:/mosquitto/data
    healthcheck:
      test: [CMD-SHELL, 'mosquitto_sub -h 127.0.0.1 -u reader -P "$$MQTT_READER_PASSWORD" -t eddywatch/health -E']
      interval: 30s
      timeout: 5s
    logging: *logging

  influxdb:
    image: influxdb:1.12.4
    restart: unless-stopped
    environment:
      INFLUXDB_DB: eddywatch
      INFLUXDB_REPORTING_DISABLED: "true"
      INFLUXDB_HTTP_AUTH_ENABLED: "true"
      INFLUXDB_HTTP_LOG_ENABLED: "false"
      INFLUXDB_DATA_QUERY_LOG_ENABLED: "false"
      INFLUXDB_ADMIN_USER: admin
      INFLUXDB_ADMIN_PASSWORD: ${INFLUX_ADMIN_PASSWORD:?set it in .env}
      INFLUXDB_USER: monitor
      INFLUXDB_USER_PASSWORD: ${INFLUX_MONITOR_PASSWORD:?set it in .env}
      INFLUXDB_READ_USER: grafana
      INFLUXDB_READ_USER_PASSWORD: ${INFLUX_GRAFANA_PASSWORD:?set it in .env}
    ports: ["${BIND_ADDRESS:-127.0.0.1}:8086:8086"]
    volumes: ["influxdb:/var/lib/influxdb"]
    healthcheck:
      # By name: while it makes its users, the server listens on loopback alone.
      test: [CMD, curl, -fsS, "http://influxdb:8086/ping"]
      interval: 10s
      timeout: 5s
      start_period: 60s
    logging: *logging

  grafana:
    image: grafana/grafana:13.1.4
    restart: unless-stopped
    depends_on:
      influxdb: {condition: service_healthy}
      mosquitto: {condition: service_started}
    environment:
      GF_PATHS_PROVISIONING: /etc/eddywatch/grafana/provisioning
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_ADMIN_PASSWORD:?set it in .env}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      EDDYWATCH_INFLUX_PASSWORD: ${INFLUX_GRAFANA_PASSWORD:?set it in .env}
      EDDYWATCH_MQTT_PASSWORD: ${MQTT_GRAFANA_PASSWORD:?set it in .env}
      # Grafana refuses a webhook without a URL. This one never resolves.
      EDDYWATCH_GRAFANA_WEBHOOK_URL: ${GRAFANA_WEBHOOK_URL:-http://webhook.invalid/}
    ports: ["${BIND_ADDRESS:-127.0.0.1}:3000:3000"]
    volumes:
      - ${GRAFANA_FILES:-../grafana}:/etc/eddywatch/grafana:ro
      - grafana:/var/lib/grafana
    healthcheck:
      test: [CMD, wget, -qO, /dev/null, "http://127.0.0.1:3000/api/health"]
      interval: 30s
      timeout: 5s
      start_period: 60s
    logging: *logging

volumes:
  monitor:
  mosquitto:
  influxdb:
  grafana:
