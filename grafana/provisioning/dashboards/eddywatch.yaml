{
 "apiVersion": 1,
 "providers": [
  {
   "name": "eddywatch",
   "orgId": 1,
   "folder": "Eddywatch",
   "type": "file",
   "allowUiUpdates": false,
   "options": {
    "path": "/etc/eddywatch/grafana/dashboards"
   }
  }
 ]
}
