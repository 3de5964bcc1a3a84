"""A cache of the newest message of each kind, through which the monitor's loop feeds the page's thread."""

import time
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import orjson

from monitor.alerts.engine import SourceState
from monitor.catalogue.metric import MEASURED_KINDS
from streaming import Message

_RECENT_POINTS = 20
# An earlier point that was edited is pushed to the page under this key, and does not become the latest point.
_EDIT = "edit"

Key = tuple[str, str, str]  # the instrument, the kind, and for `state` the rule, or `_EDIT`


class CachedMessage(NamedTuple):
    message: Message
    # When the message came, on the monotonic clock; for one from a backlog, when it was due.
    at_s: float

    @property
    def json(self) -> orjson.Fragment:
        return orjson.Fragment(self.message.payload)

    @property
    def age_s(self) -> float:
        return round(time.monotonic() - self.at_s, 3)


class MessageCache:
    """A newer message replaces the older, so nothing piles up however slowly a browser reads.

    Only the monitor's loop calls `note`. The page's thread takes atomic copies, so no lock is needed.
    """

    def __init__(self, sources: Mapping[str, SourceState], loads: Sequence[str]) -> None:
        self.instruments, self.loads = list(sources), list(loads)
        self._sources = sources
        self._newest: dict[Key, CachedMessage] = {}
        self._stopped_points: deque[Message] = deque(maxlen=_RECENT_POINTS)

    def note(self, message: Message, lag_s: float = 0.0) -> None:
        kind = message.kind
        if kind in MEASURED_KINDS and message.instrument not in self._sources:
            return  # The page offers an instrument's main series alone.
        if kind == "alert":
            return  # Its `state` follows, with the same body.
        if kind == "point" and message.body["state"] == "stopped":
            self._stopped_points.append(message)
        rule = message.body["name"] if kind == "state" else ""
        if kind == "point" and message.body.get("edits"):
            latest = self._newest.get((message.instrument, kind, ""))
            rule = "" if latest and latest.message.body["start"] == message.body["start"] else _EDIT
        self._newest[message.instrument, kind, rule] = CachedMessage(message, time.monotonic() - lag_s)

    def newest(self) -> dict[Key, CachedMessage]:
        return self._newest.copy()

    def stopped_points(self) -> list[Message]:
        """Return the last few finished test points, which the journal may not have yet."""
        return list(self._stopped_points.copy())

    def intervals_s(self, instrument: str) -> dict[str, float]:
        return {kind: self._sources[instrument].interval_s(kind) for kind in ("flow", "stats")}

    def latest(self, instrument: str, with_spectra: bool) -> dict[str, Any]:
        kinds = ["flow", "stats", *["spectra"] * with_spectra, "status", "point"]
        if instrument in self.loads:
            kinds.append("load")
        found: dict[str, Any] = {**dict.fromkeys(kinds), "state": {}, "age_s": dict.fromkeys(kinds)}
        for (name, kind, rule), cached in self.newest().items():
            if name == instrument and kind == "state":
                found["state"][rule] = cached.json
            elif name == instrument and kind in kinds and rule != _EDIT:
                found[kind], found["age_s"][kind] = cached.json, cached.age_s
        return found
