"""Messages to the world: the journal, MQTT and InfluxDB."""
