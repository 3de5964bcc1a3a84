{
 "apiVersion": 1,
 "datasources": [
  {
   "type": "influxdb",
   "uid": "eddywatch-influxdb",
   "name": "Eddywatch",
   "access": "proxy",
   "url": "http://influxdb:8086",
   "user": "grafana",
   "secureJsonData": {
    "password": "$EDDYWATCH_INFLUX_PASSWORD"
   },
   "jsonData": {
    "dbName": "eddywatch",
    "httpMode": "POST",
    "timeInterval": "1s"
   }
  }
 ]
}
