"""One instrument's registers, as docs/modbus.md maps them. A released address never changes its meaning."""

import math
import struct
import zlib
from collections import deque
from collections.abc import Sequence
from typing import Any

from monitor.catalogue.metric import value_at
from monitor.errors import InputError
from streaming import Message
from streaming.events import LATE_S

MAP_VERSION = 1
BLOCK_REGISTERS = 100
MAX_RULES = 128
# An invalid value reads as the maximum, so a PLC that forgets to check sees too much flow, not too little.
INVALID = 0xFFFF

_VERSION, _LAYOUT, _HEARTBEAT, _CONDITION, _VALIDITY, _WAVES = range(6)
_INTEGERS, _FLOATS, _FIRING, _UNKNOWN = 10, 30, 70, 80
_BEATS_PER_S = 10
_AGE_COUNTS_PER_S = 100
# The values that follow the data's age, with their counts per unit.
_VALUES = (
    ("flow.rotor.speed", 1000),
    ("flow.speed", 1000),
    ("flow.rotor.ti_u", 10000),
    ("flow.ti_u", 10000),
    ("stats.rotor.ti_u", 10000),
    ("stats.rotor.speed", 1000),
    ("flow.rotor.preview.speed", 1000),
    ("flow.rotor.preview.lead_s", 10),
)
_FRESH_S = {"flow": 2.0, "stats": 15.0}
_FRESH_INTERVALS = 3


class _Latest:
    """The last message of one kind."""

    def __init__(self, fresh_s: float) -> None:
        self.body: dict[str, Any] = {}
        self.received_s = math.nan
        self._fresh_s = fresh_s
        self._time_ns: int | None = None
        self._intervals_ns: deque[int] = deque(maxlen=3)

    def note(self, message: Message, now_s: float, lag_s: float) -> None:
        if self._time_ns is not None and message.time_ns > self._time_ns:
            self._intervals_ns.append(message.time_ns - self._time_ns)
        self.body, self.received_s, self._time_ns = message.body, now_s, message.time_ns
        # Count a backlog's lag toward the data's age. A smaller lag is only the link's jitter.
        if lag_s > LATE_S:
            self.received_s -= lag_s

    def is_fresh(self, now_s: float) -> bool:
        # Take the shortest recent interval, so that a gap is not mistaken for the usual one.
        interval_s = min(self._intervals_ns, default=0) / 1e9
        return now_s - self.received_s <= max(self._fresh_s, _FRESH_INTERVALS * interval_s)


class Block:
    """One instrument's block of registers. Times are in seconds on any monotonic clock.

    `added_rules` are built-in ones newer than the map. They take the bits that `rules` leave, and stay out of
    the layout's checksum, so that an upgrade changes nothing that a PLC relies on.
    """

    def __init__(self, instrument: str, rules: Sequence[str], added_rules: Sequence[str] = ()) -> None:
        if len(rules) > MAX_RULES:
            raise InputError(
                f"Modbus has bits for {MAX_RULES} rules, and {instrument} has {len(rules)}: remove some"
            )
        self._layout = zlib.crc32(" ".join([instrument, *rules]).encode()) & 0xFFFF
        self._bits = {name: 1 << number for number, name in enumerate([*rules, *added_rules][:MAX_RULES])}
        self._firing, self._unknown = 0, sum(self._bits.values())
        self._latest = {kind: _Latest(fresh_s) for kind, fresh_s in _FRESH_S.items()}
        self._link: str | None = None

    def note(self, message: Message, now_s: float, lag_s: float = 0.0) -> None:
        if latest := self._latest.get(message.kind):
            latest.note(message, now_s, lag_s)
        elif message.kind == "status":
            self._link = message.body["link"]
        elif message.kind == "state" and (bit := self._bits.get(message.body["name"])):
            state = message.body["state"]
            self._firing = self._firing & ~bit | bit * (state == "firing")
            self._unknown = self._unknown & ~bit | bit * (state not in ("firing", "resolved"))

    def registers(self, now_s: float) -> list[int]:
        flow, stats = self._latest["flow"], self._latest["stats"]
        has_flow = self._link in ("up", None) and flow.is_fresh(now_s)
        has_stats = has_flow and stats.is_fresh(now_s)
        bodies = {"flow": flow.body if has_flow else {}, "stats": stats.body if has_stats else {}}
        is_filling = any("filling" in body.get("flags", ()) for body in bodies.values())
        values = [(now_s - flow.received_s, _AGE_COUNTS_PER_S)]
        values += [(_number(bodies, path), scale) for path, scale in _VALUES]
        waves = _number(bodies, "stats.waves.present")

        registers = [0] * BLOCK_REGISTERS
        registers[_VERSION], registers[_LAYOUT] = MAP_VERSION, self._layout
        registers[_HEARTBEAT] = int(now_s * _BEATS_PER_S) & 0xFFFF
        conditions = (has_flow, has_stats, self._link == "up", is_filling, self._firing, self._unknown)
        registers[_CONDITION] = sum(bool(holds) << bit for bit, holds in enumerate(conditions))
        registers[_WAVES] = INVALID if math.isnan(waves) else int(waves)
        for number, (value, scale) in enumerate(values):
            is_valid, at = not math.isnan(value), _FLOATS + 2 * number
            registers[_VALIDITY] |= is_valid << number
            registers[_INTEGERS + number] = (
                min(max(round(value * scale), 0), INVALID - 1) if is_valid else INVALID
            )
            registers[at : at + 2] = struct.unpack(">2H", struct.pack(">f", value))
        for word in range(MAX_RULES // 16):
            registers[_FIRING + word] = self._firing >> 16 * word & 0xFFFF
            registers[_UNKNOWN + word] = self._unknown >> 16 * word & 0xFFFF
        return registers


def _number(bodies: dict[str, Any], path: str) -> float:
    """Return the value at a dotted path, or NaN if it is absent, null or too large for a float32."""
    value = value_at(bodies, path.split("."))
    return float(value) if value is not None and abs(value) < 1e38 else math.nan
