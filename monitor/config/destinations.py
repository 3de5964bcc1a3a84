"""The settings of MQTT and InfluxDB, with their secrets fetched from the environment or a file."""

import os
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from msgspec import Struct
from msgspec.structs import asdict

from drivers.text import decode_text
from monitor.config.delivery import Influx, Login, Mqtt
from monitor.errors import InputError
from streaming import InfluxSettings, MqttSettings

Settings = TypeVar("Settings", MqttSettings, InfluxSettings)


def mqtt_settings(table: Mqtt | None) -> MqttSettings | None:
    if table is None:
        return None
    password = secret(table.password_env, table.password_file, "EDDYWATCH_MQTT_PASSWORD")
    try:
        return _with_login_defaults(MqttSettings(table.url, table.username, password), table, "MQTT")
    except ValueError as error:
        raise InputError(str(error)) from None


def influx_settings(table: Influx | None) -> InfluxSettings | None:
    if table is None:
        return None
    try:
        settings = InfluxSettings(
            table.url,
            table.bucket,
            token=secret(table.token_env, table.token_file, "EDDYWATCH_INFLUX_TOKEN"),
            org=table.org,
            username=table.username,
            password=secret(table.password_env, table.password_file, "EDDYWATCH_INFLUX_PASSWORD"),
            route=table.route,
        )
        return _with_login_defaults(settings, table, "INFLUX")
    except ValueError as error:
        raise InputError(str(error)) from None


def _with_login_defaults(settings: Settings, table: Login, service: str) -> Settings:
    """Add the table's TLS files, and from the environment a user name or CA file that is still unset."""
    usual_ca_file = os.environ.get(f"EDDYWATCH_{service}_CA_FILE") if settings.is_tls else None
    return replace(
        settings,
        username=settings.username or os.environ.get(f"EDDYWATCH_{service}_USERNAME") or None,
        ca_file=table.ca_file or usual_ca_file or None,
        cert_file=table.cert_file,
        key_file=table.key_file,
    )


def secret_variables(value: object) -> set[str]:
    """Return the environment variables that keys ending in `_env` name, in a table and those within it."""
    if isinstance(value, Struct):
        keys = asdict(value)
        named = {each for key, each in keys.items() if key.endswith("_env") and each}
        return named | secret_variables(keys)
    inner = value.values() if isinstance(value, dict) else value if isinstance(value, tuple | list) else ()
    return {name for each in inner for name in secret_variables(each)}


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
