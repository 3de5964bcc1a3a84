"""InfluxQL for a metric of the catalogue. No subqueries, so that it suits InfluxDB 1, 2 and 3."""

from typing import Any

from monitor.catalogue import METRICS

Json = dict[str, Any]

SOURCE = {"type": "influxdb", "uid": "eddywatch-influxdb"}
OF_SITE = '"site" =~ /^${site:regex}$/'
OF_INSTRUMENT = OF_SITE + ' AND "instrument" =~ /^${instrument:regex}$/'
OF_CELL = OF_INSTRUMENT + ' AND "cell" =~ /^${cell:regex}$/'

# Also select a field that is never null. InfluxDB stores no nulls, so it would return an older value.
_NEVER_NULL = {"flow": "flags", "stats": "window_s", "profile": "flags", "status": "link"}


def stored(metric: str) -> tuple[str, str]:
    """The measurement and the field, quoted."""
    if not (place := METRICS[metric].influx):
        raise ValueError(f"{metric} is not stored in InfluxDB")
    return f'"{place[0]}"', f'"{place[1]}"'


def over_time(metric: str, where: str, *tags: str, function: str = "mean") -> str:
    measurement, field = stored(metric)
    if METRICS[metric].unit == "degree" or METRICS[metric].type != "number":
        # Do not average text or angles: the mean of 359° and 1° is not 180°.
        function = "last"
    groups = ", ".join(["time($__interval)", *(f'"{tag}"' for tag in tags)])
    return (
        f"SELECT {function}({field}) FROM {measurement} WHERE {where} AND $timeFilter"
        f" GROUP BY {groups} fill(null)"
    )


def newest(columns: dict[str, str], where: str, fresh_s: int, by: str | None = None) -> str:
    """The newest point, nulls and all, if it is recent. `columns` maps a column's name to its metric."""
    measurement = stored(next(iter(columns.values())))[0]
    fields = ", ".join(f'{stored(metric)[1]} AS "{name}"' for name, metric in columns.items())
    anchor = _NEVER_NULL[measurement.strip('"')]
    group = f' GROUP BY "{by}"' if by else ""
    return (
        f'SELECT {fields}, "{anchor}" AS "anchor" FROM {measurement} WHERE {where}'
        f" AND time > now() - {fresh_s}s AND time < now() + {fresh_s}s{group} ORDER BY time DESC LIMIT 1"
    )


def target(query: str, result: str = "time_series", alias: str = "", ref_id: str = "A") -> Json:
    return {
        "refId": ref_id,
        "datasource": SOURCE,
        "rawQuery": True,
        "query": query,
        "resultFormat": result,
        "alias": alias,
    }
