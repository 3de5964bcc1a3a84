"""What the catalogue says of one metric."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

KINDS = ("flow", "stats", "spectra", "alert", "status", "point", "load")
# The kinds whose time is that of a measurement, so that they can come late.
MEASURED_KINDS = frozenset({"flow", "stats", "spectra", "load"})
SPEED, STRESS = "m s-1", "m2 s-2"

Type = Literal["number", "boolean", "text", "words"]


@dataclass(frozen=True)
class Metric:
    """`name` is the kind, then the path in the message. `unit` is in UDUNITS form; "1" is a plain ratio."""

    name: str
    unit: str
    meaning: str
    type: Type = "number"
    # False if the manual leaves this metric out, because a similar metric's entry covers it.
    is_listed: bool = True

    @property
    def kind(self) -> str:
        return self.name.partition(".")[0]

    @property
    def path(self) -> tuple[str, ...]:
        return tuple(self.name.split(".")[1:])

    @property
    def shape(self) -> tuple[str, ...]:
        """The axes of the value's nested lists; empty for a scalar."""
        return {"cells": ("cell",), "beams": ("beam", "cell")}.get(self.path[0], ())

    @property
    def influx(self) -> tuple[str, str] | None:
        """The measurement and the field, if InfluxDB stores it."""
        if self.kind in ("spectra", "point") or (self.shape and self.kind != "stats"):
            return None
        if self.shape:
            return {"cells": "profile", "beams": "beam"}[self.path[0]], "_".join(self.path[1:])
        return self.kind, "_".join(self.path)


def value_at(body: Any, path: Iterable[str]) -> Any:
    """Return the value at `path` in a message, or None if any part of the path is missing."""
    for key in path:
        if not isinstance(body, dict):
            return None
        body = body.get(key)
    return body
