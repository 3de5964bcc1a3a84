"""The settings of MQTT and InfluxDB, with their secrets fetched from the environment or a file."""

import os
from pathlib import Path

from drivers.text import decode_text
from monitor.config.delivery import Influx, Mqtt
from monitor.errors import InputError
from streaming import InfluxSettings, MqttSettings


def mqtt_settings(table: Mqtt | None) -> MqttSettings | None:
    if table is None:
        return None
    password = secret(table.password_env, table.password_file, "EDDYWATCH_MQTT_PASSWORD")
    try:
        return MqttSettings(table.url, username=table.username, password=password)
    except ValueError as error:
        raise InputError(str(error)) from None


def influx_settings(table: Influx | None) -> InfluxSettings | None:
    if table is None:
        return None
    try:
        return InfluxSettings(
            table.url,
            table.bucket,
            token=secret(table.token_env, table.token_file, "EDDYWATCH_INFLUX_TOKEN"),
            org=table.org,
            username=table.username,
            password=secret(table.password_env, table.password_file, "EDDYWATCH_INFLUX_PASSWORD"),
            route=table.route,
        )
    except ValueError as error:
        raise InputError(str(error)) from None


def secret(variable: str | None, path: str | None, usual_variable: str | None = None) -> str | None:
    if path:
        try:
            return decode_text(Path(path).read_bytes()).strip()
        except OSError as error:
            raise InputError(f"cannot read the secret in {path} ({error.strerror}): check the path") from None
    if variable and variable not in os.environ:
        # The name is left out: it may be the secret itself, put there by mistake.
        raise InputError("a key ending in _env names an environment variable that is not set: set it")
    return os.environ.get(variable or usual_variable or "") or None
