"""Detects burst sampling from the pings' times, and tells it from a continuous stream with outages.

A segment is the run of pings between two pauses. One segment cannot show whether the instrument rested or the
link was down, so bursts are recognised only if the set-up states a duty cycle, or segments repeat with one
length.
"""

from dataclasses import dataclass
from itertools import pairwise

from drivers import Setup

_S = 1_000_000_000
_NEVER_NS = 2**63 - 1
# A step between pings is a pause if it exceeds both limits. A live link counts as idle by the same rule.
_PAUSE_NS, _PAUSE_PERIODS = 3 * _S, 3
# Two durations are equal within the larger of these: a number of ping periods, and a share of the burst.
_TOLERANCE_PERIODS, _TOLERANCE_SHARE = 1.5, 0.002
# A burst may overrun by this share, because slewing the clock stretches its pings' times.
_OVERRUN_SHARE = 0.01
# A burst is nearly over once this share of it has passed.
_NEARLY_OVER_SHARE = 0.9
# Short segments match by chance more often. With fewer pings than the first count a segment is never a burst;
# with fewer than the second, three segments must match instead of two.
_MIN_PINGS, _RELIABLE_PINGS = 8, 64
# Limits the undecided segments, and so the memory: their pings stay buffered until they are classified.
_MAX_SEGMENTS = 4
# A learnt duty cycle is dropped after this many consecutive bursts that stop early.
_MAX_CUT_SHORT = 3


@dataclass(frozen=True)
class Burst:
    """The times of a burst's first and last ping, and the end and length of its (full-length) window."""

    first_ns: int
    last_ns: int
    end_ns: int
    length_ns: int

    @property
    def is_nearly_over(self) -> bool:
        return self.last_ns - self.first_ns >= _NEARLY_OVER_SHARE * self.length_ns


@dataclass
class _Segment:
    first_ns: int
    last_ns: int


@dataclass
class _DutyCycle:
    length_ns: int
    rest_ns: int
    cut_short: int = 0


class Bursts:
    """Finds bursts no longer than the window. Pass each ping to `extend`; at a break, to `admit` first."""

    def __init__(self, setup: Setup, window_ns: int) -> None:
        self.period_ns = round(_S / setup.rate_hz) if setup.rate_hz else None
        self._window_ns = window_ns
        self._stated: _DutyCycle | None = None
        # With a duty cycle, the segments of the open burst. Without one, those that may prove to be bursts.
        self._segments: list[_Segment] = []
        self._last_ns: int | None = None
        # A ping at this time or later makes the open segment too long for a burst.
        self.limit_ns = _NEVER_NS
        self._was_continuous = self._has_long_bursts = False
        if setup.burst_pings and setup.burst_interval_s and setup.rate_hz:
            length_ns = _round_to_us(setup.burst_pings * _S / setup.rate_hz)
            rest_ns = round(setup.burst_interval_s * _S) - length_ns
            if self._is_pause(rest_ns):
                self._has_long_bursts = length_ns > window_ns + self._tolerance_ns(window_ns)
                self._stated = None if self._has_long_bursts else _DutyCycle(length_ns, rest_ns)
        self._cycle = self._stated

    @property
    def since_ns(self) -> int:
        """The time of the oldest ping that may still go into a burst's window, and so must stay buffered."""
        return self._segments[0].first_ns if self._segments else _NEVER_NS

    @property
    def open(self) -> Burst | None:
        """The burst in progress, or None if the last ping is not known to be part of one."""
        if not (self._cycle and self._segments):
            return None
        first_ns, last_ns = self._segments[0].first_ns, self._segments[-1].last_ns
        end_ns = first_ns + self._cycle.length_ns
        if last_ns >= end_ns:
            end_ns = last_ns + (self.period_ns or 0)
        return Burst(first_ns, last_ns, _round_to_us(end_ns), self._cycle.length_ns)

    def is_break(self, now_ns: int) -> bool:
        """Whether a ping at this time needs `admit`: it is the first, follows a pause or passes the limit."""
        return self._last_ns is None or now_ns >= self.limit_ns or self._is_pause(now_ns - self._last_ns)

    def extend(self, last_ns: int) -> None:
        """Extend the open segment to `last_ns`. There must be no break among the pings up to then."""
        self._last_ns = last_ns
        if self._segments:
            self._segments[-1].last_ns = last_ns

    def admit(self, now_ns: int) -> list[Burst]:
        """Register the ping at a break, and return the bursts that have ended before it, oldest first."""
        over: list[Burst] = []
        if self._has_long_bursts:
            return over
        if self._last_ns is None or self._is_pause(now_ns - self._last_ns):
            over = self.learn()
            if (burst := self.open) and self._is_next_burst(burst, now_ns):
                over.append(burst)
                self._close(burst, now_ns)
            self._segments.append(_Segment(now_ns, now_ns))
            if not self._cycle:
                del self._segments[:-_MAX_SEGMENTS]
        else:
            self._cycle, self._was_continuous = None, True
            del self._segments[:-1]
        self._set_limit()
        if now_ns >= self.limit_ns:
            self._segments, self.limit_ns = [], _NEVER_NS
        return over

    def learn(self) -> list[Burst]:
        """At a pause, try to learn the duty cycle. If that succeeds, return the bursts that have ended."""
        if self._cycle or not (cycle := self._maybe_cycle()):
            return []
        self._cycle = cycle
        segments, self._segments, over = self._segments, [], []
        for segment in segments:
            if (burst := self.open) and self._is_next_burst(burst, segment.first_ns):
                over.append(burst)
                self._segments = []
            self._segments.append(segment)
        self._set_limit()
        return over

    def _maybe_cycle(self) -> _DutyCycle | None:
        if not (self.period_ns and self._segments):
            return None
        lengths_ns = [each.last_ns - each.first_ns + self.period_ns for each in self._segments]
        # Restore the stated cycle once a burst fits it again: a clock step can make one burst overrun.
        if stated := self._stated:
            fits = max(lengths_ns) <= stated.length_ns + self._overrun_ns(stated.length_ns)
            if fits and lengths_ns[-1] >= _NEARLY_OVER_SHARE * stated.length_ns:
                return stated
        pings = round(lengths_ns[-1] / self.period_ns)
        # Ask for a third match if the stream has been continuous, since outages are then the likelier cause.
        needed = 3 if self._was_continuous or pings < _RELIABLE_PINGS else 2
        if pings < _MIN_PINGS or len(lengths_ns) < needed:
            return None
        alike, tolerance_ns = self._segments[-needed:], self._tolerance_ns(lengths_ns[-1])
        rests_ns = [later.first_ns - earlier.last_ns - self.period_ns for earlier, later in pairwise(alike)]
        length_ns = max(lengths_ns[-needed:])
        if length_ns - min(lengths_ns[-needed:]) > tolerance_ns:
            return None
        # Earlier segments may be bursts that lost pings, but none can be longer than a burst.
        if max(lengths_ns) > length_ns + self._overrun_ns(length_ns):
            return None
        # Let the rests differ by a second, because some instruments start each burst on a whole second.
        if max(rests_ns) - min(rests_ns) > max(tolerance_ns, _S):
            return None
        return _DutyCycle(_round_to_us(length_ns), min(rests_ns))

    def _is_next_burst(self, burst: Burst, now_ns: int) -> bool:
        """Whether the ping after a pause starts a new burst, rather than ending an outage within `burst`."""
        assert self._cycle
        tolerance_ns = self._tolerance_ns(burst.length_ns)
        # The second test catches a burst whose start was missed, and whose `end_ns` is therefore too late.
        return now_ns >= burst.end_ns or now_ns - burst.last_ns >= self._cycle.rest_ns - tolerance_ns

    def _close(self, burst: Burst, now_ns: int) -> None:
        cycle, self._segments = self._cycle, []
        assert cycle
        if cycle is not self._stated:
            # Keep the shortest rest seen: the learnt one may have spanned a burst that was lost.
            cycle.rest_ns = min(cycle.rest_ns, now_ns - burst.last_ns)
            cycle.cut_short = 0 if burst.is_nearly_over else cycle.cut_short + 1
            self._cycle = None if cycle.cut_short >= _MAX_CUT_SHORT else cycle

    def _set_limit(self) -> None:
        if self._cycle:
            length_ns = self._cycle.length_ns
            self.limit_ns = self._segments[0].first_ns + length_ns + self._overrun_ns(length_ns)
        else:
            longest_ns = self._window_ns + round(_TOLERANCE_SHARE * self._window_ns)
            self.limit_ns = self._segments[-1].first_ns + longest_ns

    def _is_pause(self, step_ns: int) -> bool:
        return self.period_ns is not None and step_ns > max(_PAUSE_NS, _PAUSE_PERIODS * self.period_ns)

    def _tolerance_ns(self, length_ns: int) -> int:
        return round(max(_TOLERANCE_PERIODS * (self.period_ns or 0), _TOLERANCE_SHARE * length_ns))

    def _overrun_ns(self, length_ns: int) -> int:
        return max(self._tolerance_ns(length_ns), round(_OVERRUN_SHARE * length_ns))


def _round_to_us(time_ns: float) -> int:
    """Round to the microsecond, which is the resolution of times in messages."""
    return int(round(time_ns, -3))
