"""Keys of an instrument's table that are given outside a site file, as with `--set qc.min_correlation=60`."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import msgspec

from monitor.config.load import parse_value
from monitor.config.site import Instrument, Site
from monitor.config.tables import bare_type, is_table, to_table
from monitor.errors import InputError, nearest


def parse_keys(settings: Iterable[str]) -> dict[str, Any]:
    """Return the values of texts like KEY=VALUE by dotted key. The last one for a key holds."""
    keys: dict[str, Any] = {}
    for setting in settings:
        key, _, text = (part.strip() for part in setting.partition("="))
        if not key or not text:
            raise InputError(
                f"--set {key} needs a key and a value: write KEY=VALUE with no spaces, as in --set height=0.6"
            )
        keys |= dotted({key: parse_value(key, text)})
    return keys


def dotted(keys: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Flatten inner tables, so that setting one key of `qc` leaves its others as they are."""
    flat: dict[str, Any] = {}
    for key, value in keys.items():
        if isinstance(value, Mapping):
            flat |= dotted(value, f"{prefix}{key}.")
        else:
            # A notebook often passes numpy's numbers and arrays, which msgspec would refuse.
            flat[prefix + key] = value.tolist() if hasattr(value, "tolist") else value
    return flat


def instrument_with(instrument: Instrument, keys: Mapping[str, Any]) -> Instrument:
    """Return the instrument with these keys set. None restores a key's default. Raises `InputError`."""
    values = msgspec.to_builtins(instrument)
    for path, value in dotted(keys).items():
        _check_key(path)
        *tables, key = path.split(".")
        table = values
        for name in tables:
            table[name] = table.get(name) or {}
            table = table[name]
        table[key] = value
    try:
        return to_table(_without_nones(values), Instrument)
    except InputError as error:
        raise InputError(f"cannot set that key: {error}") from None


def _check_key(path: str) -> None:
    known = [key for key in _keys_of(Instrument) if key != "source"]
    if path in known:
        return
    if path == "source":
        raise InputError("the key 'source' cannot be set: name the recording or the link itself")
    if inner := [key for key in known if key.startswith(f"{path}.")]:
        raise InputError(f"{path!r} is a table: set one of its keys, such as {inner[0]}")
    if path.partition(".")[0] in Site.__struct_fields__:
        raise InputError(f"{path!r} is a key of the site, not of an instrument: put it in a site file")
    full = [key for key in known if key.endswith(f".{path}")]
    raise InputError(
        f"an instrument has no key {path!r}: {nearest(full[0], full) if full else nearest(path, known)}"
    )


def _keys_of(table: Any, prefix: str = "") -> Iterator[str]:
    for field in msgspec.structs.fields(table):
        if is_table(inner := bare_type(field.type)):
            yield from _keys_of(inner, f"{prefix}{field.name}.")
        else:
            yield prefix + field.name


def _without_nones(table: dict[str, Any]) -> dict[str, Any]:
    return {k: _without_nones(v) if isinstance(v, dict) else v for k, v in table.items() if v is not None}
