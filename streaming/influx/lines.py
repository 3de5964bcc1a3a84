"""A message's JSON as InfluxDB line protocol. The mapping is by structure, not by a list of metrics."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import zip_longest
from typing import Any

import orjson

_ENVELOPE = ("schema", "kind", "site", "instrument", "time")
_LEVELS = {"resolved": 0, "firing": 1, "unknown": -1}
_NAME_ESCAPES = str.maketrans({",": r"\,", "=": r"\=", " ": r"\ ", "\n": r"\n", "\r": r"\r", "\t": r"\t"})
_STRING_ESCAPES = str.maketrans({'"': r"\"", "\\": r"\\"})


def to_lines(payload: bytes, time_ns: int) -> list[str]:
    """Return one line for each point that has a field."""
    body = orjson.loads(payload)
    _, kind, site, instrument, _ = (body.pop(key) for key in _ENVELOPE)
    tags = f"instrument={_name(instrument)},site={_name(site)}"
    points: list[tuple[str, str]] = []
    if kind == "stats":
        cells = body.pop("cells", None) or {}
        ranges_m = dict(enumerate(cells.get("range") or ()))
        sign = _sign_tag(cells.get("height") or (), cells.get("range") or ())
        for cell, fields in enumerate(_fields_by_cell(cells)):
            points.append((f"profile,cell={cell},{_distance_tag(ranges_m.get(cell))}{tags}{sign}", fields))
        beams = body.pop("beams", None) or {}
        for beam, columns in enumerate(zip_longest(*(rows or () for rows in beams.values())), 1):
            for cell, fields in enumerate(_fields_by_cell(dict(zip(beams, columns, strict=True)))):
                points.append((f"beam,beam={beam},cell={cell},{tags}", fields))
    elif kind == "flow":
        body.pop("cells", None)
    elif kind == "alert":
        if name := body.pop("name", None):
            tags += f",name={_name(str(name))}"
        body["level"] = _LEVELS.get(str(body.get("state")))
        _keep_numeric(body, "value")
        _keep_numeric(body, "threshold")
    points.append((f"{kind},{tags}", ",".join(_scalar_fields(body))))
    return [f"{series} {fields} {time_ns}" for series, fields in points if fields]


def _distance_tag(range_m: float | None) -> str:
    """Tag a cell by its range, padded to sort as text. A height would start a new series at each tilt."""
    return "" if range_m is None else f"distance={range_m:08.3f},"


def _sign_tag(height_m: Sequence[float | None], range_m: Sequence[float | None]) -> str:
    """Tag the cells of a profile that runs downward, so that a map can draw them below the instrument."""
    ends = [each[end] for each in (height_m, range_m) if each for end in (0, -1)]
    known = [each for each in ends if each is not None]
    return ",sign=-" if len(known) == 4 and known[0] - known[1] > (known[3] - known[2]) / 2 else ""


def _keep_numeric(body: dict[str, Any], key: str) -> None:
    """Move a value that is no number to `KEY_text`: InfluxDB rejects a point that changes a field's type."""
    if body.get(key) is not None and type(body[key]) not in (int, float):
        value = body.pop(key)
        body[f"{key}_text"] = value if isinstance(value, str) else orjson.dumps(value).decode()


def _fields_by_cell(columns: dict[str, Any]) -> list[str]:
    encoded = [_column(_name(key), values) for key, values in columns.items() if isinstance(values, list)]
    return [",".join(filter(None, cell)) for cell in zip_longest(*encoded)]


def _column(name: str, values: list[Any]) -> list[str | None]:
    # JSON's numbers and booleans are valid line protocol, and orjson writes them several times
    # faster than Python does.
    text = orjson.dumps(values).decode()[1:-1]
    if text and not any(mark in text for mark in '"[{'):
        return [None if item == "null" else f"{name}={item}" for item in text.split(",")]
    return [_maybe_field(name, value) for value in values]


def _scalar_fields(body: dict[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in body.items():
        if isinstance(value, dict):
            yield from _scalar_fields(value, f"{prefix}{key}_")
        elif field := _maybe_field(_name(prefix + key), value):
            yield field


def _maybe_field(name: str, value: object) -> str | None:
    if isinstance(value, int | float):
        # With no suffix a whole number is a float, and True and False are booleans.
        return f"{name}={value}"
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        # Write an empty list as an empty string, so that last() never returns a flag that has cleared.
        value = ",".join(value)
    if isinstance(value, str):
        return f'{name}="{value.translate(_STRING_ESCAPES)}"'
    return None


@lru_cache(maxsize=4096)
def _name(text: str) -> str:
    # Add a space after a final backslash, which would otherwise escape the separator.
    return (f"{text} " if text.endswith("\\") else text).translate(_NAME_ESCAPES)
