"""Cuts one instrument's replayed pings into its planned test points."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import msgspec

from monitor.pipeline.group import Screened
from monitor.runtime.points.plan import PlannedPoint, PointPlan
from monitor.runtime.points.record import Record

log = logging.getLogger(__name__)

_FOREVER_NS = 2**62
# A point that is made again may differ from the live one by this share of its pings without a warning.
_PINGS_TOLERANCE = 0.02
# A sheet's end may lie this far past the last ping without a warning, as lengths are rounded.
_END_TOLERANCE_NS = 10**9


@dataclass
class _Cut:
    point: PlannedPoint
    record: Record | None = None
    parts: int = 0
    # The pings within the point's own bounds, before the plan's are applied.
    pings: int = 0


class Cutter:
    def __init__(self, name: str, points: Sequence[PlannedPoint], plan: PointPlan) -> None:
        self._name, self._cuts = name, [_Cut(point) for point in points]
        self._start_ns, self._end_ns = _bounds(plan.start_ns, plan.end_ns)
        # The time that relative bounds count from, and that of the newest ping.
        self._origin_ns = 0
        self._last_ns: int | None = None

    def add(self, block: Screened) -> list[Record]:
        """Return the records that this block ends. A point that is full or restarts goes on in a new part."""
        self._follow_clock(block)
        time_ns, ended = block.time_ns, []
        first_ns, last_ns = int(time_ns[0]), int(time_ns[-1])
        for cut in self._cuts:
            point = cut.point
            start_ns, end_ns = _bounds(point.start_ns, point.end_ns, self._origin_ns * point.is_relative)
            if start_ns <= last_ns and first_ns < end_ns:
                cut.pings += int(time_ns.searchsorted(end_ns) - time_ns.searchsorted(start_ns))
                if part := _maybe_between(block, max(start_ns, self._start_ns), min(end_ns, self._end_ns)):
                    if cut.record and not cut.record.takes(part):
                        ended.append(cut.record)
                        cut.record = None
                    cut.record = cut.record or _next_record(cut)
                    cut.record.add(part)
            if cut.record and last_ns >= end_ns:
                ended.append(cut.record)
                cut.record = None
        return ended

    def finish(self) -> list[Record]:
        """Return the records that are still open, and warn of points that did not get the pings planned."""
        for cut in self._cuts:
            if cut.point.origin and (shortfall := self._maybe_shortfall(cut)):
                log.warning("%s: the point %r %s", cut.point.origin, cut.point.label.name, shortfall)
        return [cut.record for cut in self._cuts if cut.record]

    def _follow_clock(self, block: Screened) -> None:
        first_ns = int(block.time_ns[0])
        if self._last_ns is None:
            self._origin_ns = first_ns
        elif first_ns <= self._last_ns:
            # Move the origin with a clock that jumps back, so that the seconds into the file run on.
            rate_hz = block.plan.setup.rate_hz
            self._origin_ns -= self._last_ns - first_ns + (round(1e9 / rate_hz) if rate_hz else 1)
        self._last_ns = int(block.time_ns[-1])

    def _maybe_shortfall(self, cut: _Cut) -> str | None:
        point = cut.point
        if point.is_relative:
            if self._last_ns is None:
                return f"is left out, as {self._name} gave no pings"
            length_ns = self._last_ns - self._origin_ns
            length = f"{self._name} ends at {length_ns / 1e9:.1f} s"
            if not cut.pings:
                return f"has no pings and is left out: check its start and end, as {length}"
            return (
                f"is cut short, as {length}" if (point.end_ns or 0) > length_ns + _END_TOLERANCE_NS else None
            )
        if not cut.pings:
            missing = (
                "is left out, as the replay has no pings at its time: they were deleted, or `clock` differs"
            )
            return missing if point.is_expected else None
        if point.live_pings and abs(cut.pings - point.live_pings) > max(
            2, _PINGS_TOLERANCE * point.live_pings
        ):
            return f"had {point.live_pings} pings live and has {cut.pings} in the replay: check its times"
        return None


def _bounds(start_ns: int | None, end_ns: int | None, origin_ns: int = 0) -> tuple[int, int]:
    return (
        -_FOREVER_NS if start_ns is None else origin_ns + start_ns,
        _FOREVER_NS if end_ns is None else origin_ns + end_ns,
    )


def _maybe_between(block: Screened, start_ns: int, end_ns: int) -> Screened | None:
    rows = slice(block.time_ns.searchsorted(start_ns), block.time_ns.searchsorted(end_ns))
    if rows.start >= rows.stop:
        return None
    columns = {name: values[rows] for name, values in block.columns.items()}
    return replace(block, time_ns=block.time_ns[rows], columns=columns)


def _next_record(cut: _Cut) -> Record:
    cut.parts += 1
    label = cut.point.label
    if cut.parts > 1:
        label = msgspec.structs.replace(label, name=f"{label.name} ({cut.parts})")
    return Record(label, cut.point.status, cut.point.edits)
