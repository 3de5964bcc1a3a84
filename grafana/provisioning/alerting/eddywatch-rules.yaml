{
 "apiVersion": 1,
 "groups": [
  {
   "orgId": 1,
   "name": "eddywatch",
   "folder": "Eddywatch",
   "interval": "10s",
   "rules": [
    {
     "uid": "eddywatch-ti",
     "title": "High turbulence",
     "condition": "C",
     "data": [
      {
       "refId": "A",
       "datasourceUid": "eddywatch-influxdb",
       "relativeTimeRange": {
        "from": 20,
        "to": 0
       },
       "model": {
        "refId": "A",
        "datasource": {
         "type": "influxdb",
         "uid": "eddywatch-influxdb"
        },
        "rawQuery": true,
        "query": "SELECT mean(\"ti_u\") FROM \"flow\" WHERE $timeFilter GROUP BY time(5s), \"site\", \"instrument\" fill(none)",
        "resultFormat": "time_series",
        "alias": "",
        "intervalMs": 1000
       }
      },
      {
       "refId": "B",
       "datasourceUid": "__expr__",
       "relativeTimeRange": {
        "from": 0,
        "to": 0
       },
       "model": {
        "refId": "B",
        "datasource": {
         "type": "__expr__",
         "uid": "__expr__"
        },
        "type": "reduce",
        "expression": "A",
        "reducer": "last",
        "settings": {
         "mode": "dropNN"
        }
       }
      },
      {
       "refId": "C",
       "datasourceUid": "__expr__",
       "relativeTimeRange": {
        "from": 0,
        "to": 0
       },
       "model": {
        "refId": "C",
        "datasource": {
         "type": "__expr__",
         "uid": "__expr__"
        },
        "type": "threshold",
        "expression": "B",
        "conditions": [
         {
          "evaluator": {
           "type": "gt",
           "params": [
            0.2
           ]
          }
         }
        ]
       }
      }
     ],
     "for": "60s",
     "noDataState": "OK",
     "execErrState": "Error",
     "labels": {
      "severity": "warning"
     },
     "annotations": {
      "summary": "{{ $labels.site }}/{{ $labels.instrument }}: flow.ti_u is above 0.2"
     },
     "notification_settings": {
      "receiver": "eddywatch",
      "group_wait": "1s",
      "group_interval": "10s"
     }
    },
    {
     "uid": "eddywatch-waves",
     "title": "High waves",
     "condition": "C",
     "data": [
      {
       "refId": "A",
       "datasourceUid": "eddywatch-influxdb",
       "relativeTimeRange": {
        "from": 30,
        "to": 0
       },
       "model": {
        "refId": "A",
        "datasource": {
         "type": "influxdb",
         "uid": "eddywatch-influxdb"
        },
        "rawQuery": true,
        "query": "SELECT mean(\"waves_hm0\") FROM \"stats\" WHERE $timeFilter GROUP BY time(5s), \"site\", \"instrument\" fill(none)",
        "resultFormat": "time_series",
        "alias": "",
        "intervalMs": 1000
       }
      },
      {
       "refId": "B",
       "datasourceUid": "__expr__",
       "relativeTimeRange": {
        "from": 0,
        "to": 0
       },
       "model": {
        "refId": "B",
        "datasource": {
         "type": "__expr__",
         "uid": "__expr__"
        },
        "type": "reduce",
        "expression": "A",
        "reducer": "last",
        "settings": {
         "mode": "dropNN"
        }
       }
      },
      {
       "refId": "C",
       "datasourceUid": "__expr__",
       "relativeTimeRange": {
        "from": 0,
        "to": 0
       },
       "model": {
        "refId": "C",
        "datasource": {
         "type": "__expr__",
         "uid": "__expr__"
        },
        "type": "threshold",
        "expression": "B",
        "conditions": [
         {
          "evaluator": {
           "type": "gt",
           "params": [
            0.8
           ]
          }
         }
        ]
       }
      }
     ],
     "for": "60s",
     "noDataState": "OK",
     "execErrState": "Error",
     "labels": {
      "severity": "warning"
     },
     "annotations": {
      "summary": "{{ $labels.site }}/{{ $labels.instrument }}: stats.waves.hm0 is above 0.8 m"
     },
     "notification_settings": {
      "receiver": "eddywatch",
      "group_wait": "1s",
      "group_interval": "10s"
     }
    },
    {
     "uid": "eddywatch-overspeed",
     "title": "Overspeed",
     "condition": "C",
     "data": [
      {
       "refId": "A",
       "datasourceUid": "eddywatch-influxdb",
       "relativeTimeRange": {
        "from": 20,
        "to": 0
       },
       "model": {
        "refId": "A",
        "datasource": {
         "type": "influxdb",
         "uid": "eddywatch-influxdb"
        },
        "rawQuery": true,
        "query": "SELECT mean(\"speed\") FROM \"flow\" WHERE $timeFilter GROUP BY time(2s), \"site\", \"instrument\" fill(none)",
        "resultFormat": "time_series",
        "alias": "",
        "intervalMs": 1000
       }
      },
      {
       "refId": "B",
       "datasourceUid": "__expr__",
       "relativeTimeRange": {
        "from": 0,
        "to": 0
       },
       "model": {
        "refId": "B",
        "datasource": {
         "type": "__expr__",
         "uid": "__expr__"
        },
        "type": "reduce",
        "expression": "A",
        "reducer": "max",
        "settings": {
         "mode": "dropNN"
        }
       }
      },
      {
       "refId": "C",
       "datasourceUid": "__expr__",
       "relativeTimeRange": {
        "from": 0,
        "to": 0
       },
       "model": {
        "refId": "C",
        "datasource": {
         "type": "__expr__",
         "uid": "__expr__"
        },
        "type": "threshold",
        "expression": "B",
        "conditions": [
         {
          "evaluator": {
           "type": "gt",
           "params": [
            3.0
           ]
          }
         }
        ]
       }
      }
     ],
     "for": "0s",
     "noDataState": "OK",
     "execErrState": "Error",
     "labels": {
      "severity": "critical"
     },
     "annotations": {
      "summary": "{{ $labels.site }}/{{ $labels.instrument }}: flow.speed is above 3 m s-1"
     },
     "notification_settings": {
      "receiver": "eddywatch",
      "group_wait": "1s",
      "group_interval": "10s"
     }
    },
    {
     "uid": "eddywatch-no-data",
     "title": "No data",
     "condition": "C",
     "data": [
      {
       "refId": "A",
       "datasourceUid": "eddywatch-influxdb",
       "relativeTimeRange": {
        "from": 20,
        "to": 0
       },
       "model": {
        "refId": "A",
        "datasource": {
         "type": "influxdb",
         "uid": "eddywatch-influxdb"
        },
        "rawQuery": true,
        "query": "SELECT mean(\"data_age_s\") FROM \"status\" WHERE $timeFilter GROUP BY time(2s), \"site\", \"instrument\" fill(none)",
        "resultFormat": "time_series",
        "alias": "",
        "intervalMs": 1000
       }
      },
      {
       "refId": "B",
       "datasourceUid": "__expr__",
       "relativeTimeRange": {
        "from": 0,
        "to": 0
       },
       "model": {
        "refId": "B",
        "datasource": {
         "type": "__expr__",
         "uid": "__expr__"
        },
        "type": "reduce",
        "expression": "A",
        "reducer": "last",
        "settings": {
         "mode": "dropNN"
        }
       }
      },
      {
       "refId": "C",
       "datasourceUid": "__expr__",
       "relativeTimeRange": {
        "from": 0,
        "to": 0
       },
       "model": {
        "refId": "C",
        "datasource": {
         "type": "__expr__",
         "uid": "__expr__"
        },
        "type": "threshold",
        "expression": "B",
        "conditions": [
         {
          "evaluator": {
           "type": "gt",
           "params": [
            30.0
           ]
          }
         }
        ]
       }
      }
     ],
     "for": "0s",
     "noDataState": "Alerting",
     "execErrState": "Error",
     "labels": {
      "severity": "critical"
     },
     "annotations": {
      "summary": "{{ $labels.site }}/{{ $labels.instrument }}: status.data_age_s is above 30 s"
     },
     "notification_settings": {
      "receiver": "eddywatch",
      "group_wait": "1s",
      "group_interval": "10s"
     }
    },
    {
     "uid": "eddywatch-no-start",
     "title": "No data yet",
     "condition": "C",
     "data": [
      {
       "refId": "A",
       "datasourceUid": "eddywatch-influxdb",
       "relativeTimeRange": {
        "from": 30,
        "to": 0
       },
       "model": {
        "refId": "A",
        "datasource": {
         "type": "influxdb",
         "uid": "eddywatch-influxdb"
        },
        "rawQuery": true,
        "query": "SELECT max(\"counters_pings\") FROM \"status\" WHERE $timeFilter GROUP BY time(10s), \"site\", \"instrument\" fill(none)",
        "resultFormat": "time_series",
        "alias": "",
        "intervalMs": 1000
       }
      },
      {
       "refId": "B",
       "datasourceUid": "__expr__",
       "relativeTimeRange": {
        "from": 0,
        "to": 0
       },
       "model": {
        "refId": "B",
        "datasource": {
         "type": "__expr__",
         "uid": "__expr__"
        },
        "type": "reduce",
        "expression": "A",
        "reducer": "last",
        "settings": {
         "mode": "dropNN"
        }
       }
      },
      {
       "refId": "C",
       "datasourceUid": "__expr__",
       "relativeTimeRange": {
        "from": 0,
        "to": 0
       },
       "model": {
        "refId": "C",
        "datasource": {
         "type": "__expr__",
         "uid": "__expr__"
        },
        "type": "threshold",
        "expression": "B",
        "conditions": [
         {
          "evaluator": {
           "type": "lt",
           "params": [
            1
           ]
          }
         }
        ]
       }
      }
     ],
     "for": "60s",
     "noDataState": "OK",
     "execErrState": "Error",
     "labels": {
      "severity": "critical"
     },
     "annotations": {
      "summary": "{{ $labels.site }}/{{ $labels.instrument }}: no ping since the monitor started"
     },
     "notification_settings": {
      "receiver": "eddywatch",
      "group_wait": "1s",
      "group_interval": "10s"
     }
    },
    {
     "uid": "eddywatch-no-status",
     "title": "Monitor silent",
     "condition": "C",
     "data": [
      {
       "refId": "A",
       "datasourceUid": "eddywatch-influxdb",
       "relativeTimeRange": {
        "from": 3600,
        "to": 0
       },
       "model": {
        "refId": "A",
        "datasource": {
         "type": "influxdb",
         "uid": "eddywatch-influxdb"
        },
        "rawQuery": true,
        "query": "SELECT moving_average(count(\"uptime_s\"), 3) FROM \"status\" WHERE $timeFilter GROUP BY time(20s), \"site\", \"instrument\" fill(0)",
        "resultFormat": "time_series",
        "alias": "",
        "intervalMs": 1000
       }
      },
      {
       "refId": "B",
       "datasourceUid": "__expr__",
       "relativeTimeRange": {
        "from": 0,
        "to": 0
       },
       "model": {
        "refId": "B",
        "datasource": {
         "type": "__expr__",
         "uid": "__expr__"
        },
        "type": "reduce",
        "expression": "A",
        "reducer": "last",
        "settings": {
         "mode": "dropNN"
        }
       }
      },
      {
       "refId": "C",
       "datasourceUid": "__expr__",
       "relativeTimeRange": {
        "from": 0,
        "to": 0
       },
       "model": {
        "refId": "C",
        "datasource": {
         "type": "__expr__",
         "uid": "__expr__"
        },
        "type": "threshold",
        "expression": "B",
        "conditions": [
         {
          "evaluator": {
           "type": "lt",
           "params": [
            0.1
           ]
          }
         }
        ]
       }
      }
     ],
     "for": "0s",
     "noDataState": "OK",
     "execErrState": "Error",
     "labels": {
      "severity": "critical"
     },
     "annotations": {
      "summary": "{{ $labels.site }}/{{ $labels.instrument }}: its monitor sends no status"
     },
     "notification_settings": {
      "receiver": "eddywatch",
      "group_wait": "1s",
      "group_interval": "10s"
     }
    }
   ]
  }
 ]
}
