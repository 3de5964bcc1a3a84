"""The settings and version of a data folder's last run. `history.py` has those of every run."""

import logging
from importlib.metadata import version
from pathlib import Path
from typing import Any

import msgspec

from monitor.config.site import Site

log = logging.getLogger(__name__)

_FILE = "settings.json"
# These keys are not recorded: addresses and commands can hold secrets, and they change no result.
_LEFT_OUT = (
    "mqtt",
    "influx",
    "modbus",
    "http",
    "hooks",
    "data",
    "source",
    "commands",
    "webhook",
    "command",
    "python",
)


def settings_record(site: Site, qc: bool) -> dict[str, Any]:
    return {"version": version("eddywatch"), "qc": qc, "site": _public(msgspec.to_builtins(site), 0)}


def write_settings(site: Site, qc: bool) -> None:
    path = Path(site.data or ".", _FILE)
    try:
        # Write beside it and rename, so that a kill leaves the old settings or the new.
        path.with_suffix(".new").write_bytes(
            msgspec.json.format(msgspec.json.encode(settings_record(site, qc)))
        )
        path.with_suffix(".new").replace(path)
    except OSError as error:
        log.warning("cannot record the settings in %s (%s)", site.data, error.strerror)


def read_settings(folder: Path) -> dict[str, Any]:
    """Return the recorded settings, or an empty table if there are none or they cannot be read."""
    try:
        return msgspec.json.decode((folder / _FILE).read_bytes(), type=dict[str, Any])
    except (OSError, msgspec.DecodeError):
        return {}


def _public(value: Any, depth: int, holds_names: bool = False) -> Any:
    if isinstance(value, list | tuple):
        return [_public(each, depth) for each in value]
    if not isinstance(value, dict):
        return value
    return {
        key: _public(inner, depth + 1, not depth and key in ("instruments", "groups", "rotors", "loads"))
        for key, inner in value.items()
        if holds_names or (inner is not None and key not in _LEFT_OUT and not key.startswith("secret_"))
    }
