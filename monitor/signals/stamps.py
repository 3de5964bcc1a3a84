"""Gives a gauge's readings their stamps, from their own times, a set rate or their arrival, for the clock."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dsp.compiled import Floats, Integers
from monitor.config.loads import Load
from monitor.signals.readings import Reading

_S = 10**9
# Stamps before 2001 are a stopwatch's, such as the time since the logger started.
FIRST_DATE_NS = 10**9 * _S
# The longest step of a stamp that is taken on trust, and the longest that the clock takes for unbroken.
_TRUSTED_NS, _UNBROKEN_NS = 10 * _S, 2 * _S
LEAST_STEP_NS = 1000

_Sample = tuple[int, float]


class Run(NamedTuple):
    """Samples with rising stamps. A bad reading's load is NaN."""

    stamps_ns: Integers
    loads: Floats
    arrival_ns: int | None
    is_after_break: bool = False


class Stamper:
    def __init__(self, config: Load) -> None:
        self.is_stamped = bool(config.time_column or config.time_field)
        self.is_counted = bool(config.rate) and not self.is_stamped
        # The stamp of the last sample that was passed on.
        self.last_ns: int | None = None
        # How many stamps did not rise, and how many of those equalled the one before but had another load.
        self.bad_times = self.shared_stamps = 0
        self._rate_hz, self._timeout_ns = config.rate, round(config.timeout * _S)
        self._count = self._last_arrival_ns = 0
        self._previous: _Sample | None = None
        # A sample whose stamp was out of step, and its arrival.
        self._held: tuple[_Sample, int | None] | None = None

    def runs(self, readings: list[Reading], arrival_ns: int | None) -> list[Run]:
        """`arrival_ns` is None for a recording."""
        if self.is_stamped:
            return self._rising([(at, load) for load, at in readings if at is not None], arrival_ns)
        if not (count := len(readings)):
            return []
        if self._rate_hz:
            stamps_ns = np.rint(np.arange(self._count, self._count + count) * (_S / self._rate_hz)).astype(
                np.int64
            )
            self._count += count
        else:
            assert arrival_ns is not None
            stamps_ns = self._spread(count, arrival_ns)
        self.last_ns = int(stamps_ns[-1])
        return [Run(stamps_ns, np.array([each.load for each in readings]), arrival_ns)]

    def _spread(self, count: int, arrival_ns: int) -> Integers:
        """Space a chunk's samples evenly up to its arrival: since the chunk before, or 1 ms apart after a pause."""
        from_ns = self.last_ns
        if from_ns is None or arrival_ns - from_ns > self._timeout_ns:
            from_ns = max(from_ns or 0, arrival_ns - count * 10**6)
        span_ns = max(arrival_ns - from_ns, count * LEAST_STEP_NS)
        return from_ns + span_ns * np.arange(1, count + 1, dtype=np.int64) // count

    def _rising(self, samples: list[_Sample], arrival_ns: int | None) -> list[Run]:
        """Hold back a sample whose stamp is out of step, until the next one shows whether it was wild."""
        # Each with its arrival, and whether it follows a break.
        kept: list[tuple[int, float, int | None, bool]] = []

        def keep(sample: _Sample, arrived_ns: int | None) -> None:
            kept.append((*sample, arrived_ns, not 0 < sample[0] - (self.last_ns or 0) <= _UNBROKEN_NS))
            self.last_ns, self._last_arrival_ns = sample[0], arrived_ns or 0

        for sample in samples:
            before, self._previous = self._previous, sample
            self.shared_stamps += before is not None and before[0] == sample[0] and before[1] != sample[1]
            held, self._held = self._held, None
            if held and self._is_sound(held[0][0], sample[0], arrival_ns):
                keep(*held)
            elif held:
                self.bad_times += 1
            if self.last_ns is not None and 0 < sample[0] - self.last_ns <= _TRUSTED_NS:
                keep(sample, arrival_ns)
            else:
                self._held = (sample, arrival_ns)
        starts = [at for at, each in enumerate(kept) if not at or each[3] or each[2] != kept[at - 1][2]]
        runs = []
        for start, stop in pairwise([*starts, len(kept)]):
            stamps_ns, loads, _, _ = zip(*kept[start:stop], strict=True)
            runs.append(Run(np.array(stamps_ns, np.int64), np.array(loads), *kept[start][2:]))
        return runs

    def _is_sound(self, held_ns: int, next_ns: int, arrival_ns: int | None) -> bool:
        """Whether the held stamp follows a gap, a stopwatch's restart, or the setting of a clock that was ahead.

        Any other date that goes back is a repeat, whose cycles must not be counted twice.
        """
        if held_ns >= next_ns:
            return False
        if self.last_ns is None or self.last_ns < held_ns:
            return True
        is_set_right = arrival_ns is not None and abs(next_ns - arrival_ns) <= _TRUSTED_NS
        # A stopwatch that has run for no longer than the link was quiet was started in that time.
        is_new = arrival_ns is not None and held_ns <= arrival_ns - self._last_arrival_ns
        is_far_back = next_ns < self.last_ns - _TRUSTED_NS
        return (is_far_back or is_new) if next_ns < FIRST_DATE_NS else is_far_back and is_set_right


def is_past_date(stamp_ns: int | None, arrival_ns: int) -> bool:
    """Whether the stamp says when its sample was measured, however long ago that was."""
    return stamp_ns is not None and FIRST_DATE_NS <= stamp_ns <= arrival_ns + _TRUSTED_NS
