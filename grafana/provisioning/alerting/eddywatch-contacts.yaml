{
 "apiVersion": 1,
 "contactPoints": [
  {
   "orgId": 1,
   "name": "eddywatch",
   "receivers": [
    {
     "uid": "eddywatch-webhook",
     "type": "webhook",
     "settings": {
      "url": "$EDDYWATCH_GRAFANA_WEBHOOK_URL",
      "httpMethod": "POST"
     }
    },
    {
     "uid": "eddywatch-mqtt",
     "type": "mqtt",
     "settings": {
      "brokerUrl": "tcp://mosquitto:1883",
      "topic": "grafana/eddywatch/alerts",
      "messageFormat": "json",
      "qos": "1",
      "username": "grafana",
      "password": "$EDDYWATCH_MQTT_PASSWORD"
     }
    }
   ]
  }
 ]
}
