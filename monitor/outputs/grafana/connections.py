"""What Grafana connects to: the data source and the contact points."""

from dataclasses import dataclass
from urllib.parse import urlsplit

from monitor.outputs.grafana.plan import Plan
from monitor.outputs.grafana.queries import SOURCE, Json


@dataclass(frozen=True)
class Secret:
    """A value that a file only refers to, and that a push takes from the environment."""

    variable: str
    prefix: str = ""


def data_source(plan: Plan) -> Json:
    # Only 1.x has retention policies; elsewhere a slash is part of the name.
    database = plan.bucket.partition("/")[0] if plan.influx_version == 1 else plan.bucket
    settings = {"dbName": database, "httpMode": "POST", "timeInterval": "1s"}
    source: Json = SOURCE | {"name": "Eddywatch", "access": "proxy", "url": plan.influx_url}
    token = "EDDYWATCH_INFLUX_TOKEN"
    if plan.influx_version == 2:
        settings["httpHeaderName1"] = "Authorization"
        source["secureJsonData"] = {"httpHeaderValue1": Secret(token, "Token ")}
    elif plan.influx_version == 3:
        source |= {"user": "eddywatch", "secureJsonData": {"password": Secret(token)}}
    elif plan.influx_user:
        password = Secret("EDDYWATCH_INFLUX_PASSWORD")
        source |= {"user": plan.influx_user, "secureJsonData": {"password": password}}
    return source | {"jsonData": settings}


def receivers(plan: Plan) -> list[Json]:
    settings: dict[str, Json] = {}
    if plan.has_webhook:
        # Treat the URL as a secret: it is often the webhook's only credential.
        settings["webhook"] = {"url": Secret("EDDYWATCH_GRAFANA_WEBHOOK_URL"), "httpMethod": "POST"}
    if plan.mqtt_url:
        url = urlsplit(plan.mqtt_url)
        scheme, port = ("ssl", 8883) if url.scheme == "mqtts" else ("tcp", 1883)
        settings["mqtt"] = {
            "brokerUrl": f"{scheme}://{url.netloc}" + ("" if url.port else f":{port}"),
            # Publish outside eddywatch/#, whose subscribers expect only the monitor's messages.
            "topic": "grafana/eddywatch/alerts",
            "messageFormat": "json",
            "qos": "1",
        }
        if plan.mqtt_user:
            settings["mqtt"] |= {"username": plan.mqtt_user, "password": Secret("EDDYWATCH_MQTT_PASSWORD")}
    return [{"uid": f"eddywatch-{kind}", "type": kind, "settings": each} for kind, each in settings.items()]


def secret_variables(plan: Plan) -> list[str]:
    tables = [data_source(plan).get("secureJsonData", {}), *(each["settings"] for each in receivers(plan))]
    return [value.variable for table in tables for value in table.values() if isinstance(value, Secret)]
