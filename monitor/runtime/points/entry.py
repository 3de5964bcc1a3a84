"""What is known of a test point apart from its results: its label, its times and its edits."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any, Literal

import msgspec

Status = Literal["current", "excluded", "redone"]


class Label(msgspec.Struct, frozen=True):
    name: str
    x: float | None = None
    y: float | None = None
    z: float | None = None


class Edit(msgspec.Struct, frozen=True):
    time: str
    action: str
    # The values that the edit replaced, by their keys in the message.
    was: dict[str, Any]


class Entry(msgspec.Struct):
    instrument: str
    label: Label
    # The time of the first ping, which identifies a live point, and the time at which the last one ends.
    start: str
    time: str
    pings: int
    status: Status = "current"
    edits: tuple[Edit, ...] = ()
    # True if the point is running, or was when its monitor was killed. It then has no stored results.
    is_unfinished: bool = False

    @classmethod
    def of(cls, point: Mapping[str, Any]) -> "Entry":
        """Return the entry of a finished `point` message. Those of Eddywatch 0.1.0 have no status or edits."""
        label = {key: point.get(key) for key in ("name", "x", "y", "z")}
        return msgspec.convert({"start": point["time"], "pings": 0, **point, "label": label}, cls)

    def editable_keys(self) -> dict[str, Any]:
        """Return the keys of the point's message that an edit can change."""
        edits = msgspec.to_builtins(list(self.edits))
        return msgspec.structs.asdict(self.label) | {"status": self.status, "edits": edits}


def nanoseconds(rfc_3339: str) -> int:
    return round(datetime.fromisoformat(rfc_3339).timestamp() * 1e6) * 1000
