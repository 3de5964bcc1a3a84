"""Puts a source's time stamps on the host's clock.

`Delay` gives the clock's error. The correction steps only where the stamps break or the error holds steady, and
otherwise slews, which leaves the windows whole. It stands still while samples are late.
"""

from typing import Literal, NamedTuple

import numpy as np

from dsp.compiled import Integers
from monitor.archive.segments import Arrival, Event
from monitor.pipeline.delay import MAX_BACKLOG_NS, ON_TIME_NS, RECENT_NS, Delay

_S = 1_000_000_000
_STEADY_WITHIN_NS = _S // 2
# A step forward is only a gap; a step back restarts the windows, so it needs a larger error.
_STEP_FORWARD_NS, _STEP_BACK_NS = 2 * _S, -10 * _S
_SLEW_TIME_NS, _MAX_SLEW = 60 * _S, 0.05

ClockMode = Literal["auto", "instrument", "host"]


class Stamps(NamedTuple):
    """What a source's time stamps are."""

    # False where they are not dates.
    has_clock: bool
    # They come from a count of samples, which does not run on while the link is down.
    is_counted: bool
    # An average is stamped at its start and sent at its end.
    is_average: bool = False


class Clock:
    def __init__(self, mode: ClockMode, stamps: Stamps) -> None:
        self.stamps, self.mode = stamps, mode
        self._follows_host = mode == "host"
        # The correction at the stamp `_anchor_ns`, and its change for each unit of time after.
        self._correction_ns, self._anchor_ns, self._slew = 0, 0, 0.0
        self._last_ns: int | None = None
        self._last_arrival_ns = self._sent_after_ns = 0
        self._was_cut = self._is_resumed = False
        self._delay = Delay()

    @property
    def offset_s(self) -> float | None:
        """How far the source's clock is ahead of the host's."""
        usual_ns = self._delay.usual_ns if self.stamps.has_clock else None
        return None if usual_ns is None or self._last_ns is None else -usual_ns / _S

    def due_ns(self, time_ns: int) -> int:
        """When the sample that was given this time would have arrived without a backlog, by the host's clock."""
        return time_ns - self._correction_ns + (self._delay.usual_ns or 0) + self._sent_after_ns

    def mark(self, stamp_ns: int) -> Arrival | None:
        """A record for the archive of the time given to this stamp; None unless it was the last one placed."""
        if self._last_ns is None or stamp_ns != self._anchor_ns:
            return None
        return Arrival(self._last_ns, event=Event.MARK_ON_HOST if self._follows_host else Event.MARK)

    def resume(self, stamp_ns: int, mark: Arrival) -> None:
        """Take up the correction of the clock that made `mark` for this stamp."""
        self._correction_ns, self._follows_host = mark.time_ns - stamp_ns, mark.event == Event.MARK_ON_HOST
        self._anchor_ns, self._is_resumed = stamp_ns, True

    def cut(self) -> None:
        self._was_cut = True

    def place(
        self,
        stamps_ns: Integers,
        is_after_break: bool,
        newest_ns: int,
        arrival_ns: int,
        is_prompt: bool,
        period_ns: int | None,
    ) -> Integers:
        """Return the times for rising stamps from a live link. `newest_ns` is the stamp that arrived last.

        The stamps of a link that is not prompt, such as a followed file, are left as they are.
        """
        self._sent_after_ns = (period_ns or 0) if self.stamps.is_average else 0
        first_ns, delay_ns = int(stamps_ns[0]), arrival_ns - newest_ns - self._sent_after_ns
        self._observe(first_ns, is_after_break, arrival_ns, delay_ns, is_prompt)
        if not is_prompt:
            return stamps_ns
        self._follows_host |= not self.stamps.has_clock and not self._is_resumed
        if self.mode != "instrument" or self._follows_host:
            self._steer(first_ns, is_after_break, arrival_ns, delay_ns, period_ns or _S // 1000)
        self._last_arrival_ns, self._was_cut = arrival_ns, False
        time_ns = stamps_ns
        if self._correction_ns or self._slew:
            drift_ns = ((stamps_ns - self._anchor_ns) * self._slew).astype(np.int64)
            time_ns = stamps_ns + self._correction_ns + drift_ns
        self._last_ns, self._anchor_ns = int(time_ns[-1]), int(stamps_ns[-1])
        self._correction_ns = self._last_ns - self._anchor_ns
        return time_ns

    def _observe(
        self, first_ns: int, is_after_break: bool, arrival_ns: int, delay_ns: int, is_prompt: bool
    ) -> None:
        if self._delay.usual_ns is None:
            # A late first sample may be a backlog: of any age in a followed file, which is read from its start.
            excess_ns = delay_ns - self._correction_ns
            may_be_backlog = excess_ns > ON_TIME_NS and (excess_ns <= MAX_BACKLOG_NS or not is_prompt)
            self._delay.usual_ns = self._correction_ns if may_be_backlog else delay_ns
        self._delay.observe(
            arrival_ns,
            delay_ns,
            is_counted=self.stamps.is_counted,
            is_broken=is_after_break,
            went_back=self._last_ns is not None and first_ns <= self._anchor_ns,
        )

    def _steer(
        self, first_ns: int, is_after_break: bool, arrival_ns: int, delay_ns: int, period_ns: int
    ) -> None:
        error_ns = delay_ns - self._correction_ns
        if self._last_ns is None:
            if not self._is_resumed and (self._follows_host or not -ON_TIME_NS <= error_ns <= MAX_BACKLOG_NS):
                self._step(delay_ns)
        elif self._has_jumped(first_ns, is_after_break, arrival_ns, error_ns):
            self._step(max(delay_ns, self._last_ns + period_ns - first_ns))
            return
        self._slew = 0.0
        delays = self._delay.recent_ns()
        # The second in progress is left out of the spread, as it may not have had its promptest sample yet.
        if not delays or max(delays[:-1]) - min(delays) > _STEADY_WITHIN_NS:
            return
        error_ns = min(delays) - self._correction_ns
        self._follows_host |= abs(error_ns) > ON_TIME_NS
        if not _STEP_BACK_NS <= error_ns <= _STEP_FORWARD_NS:
            self._step(min(delays))
        elif self._follows_host and not is_after_break:
            self._slew = min(_MAX_SLEW, max(-_MAX_SLEW, error_ns / max(_SLEW_TIME_NS, 4 * period_ns)))

    def _has_jumped(self, first_ns: int, is_after_break: bool, arrival_ns: int, error_ns: int) -> bool:
        if first_ns <= self._anchor_ns:
            return True
        # A recording that is sent flat out is always ahead of the host, and its gaps must not be closed.
        was_in_step = (
            self._last_ns is not None and abs(self._last_arrival_ns - self._last_ns) < -_STEP_BACK_NS
        )
        was_interrupted = self._was_cut or arrival_ns - self._last_arrival_ns > RECENT_NS
        is_behind = (
            error_ns > ON_TIME_NS // 4 if self._follows_host else was_in_step and error_ns > ON_TIME_NS
        )
        if self.stamps.is_counted and was_interrupted and is_behind:
            return True
        return is_after_break and was_in_step and error_ns < -_STEP_FORWARD_NS

    def _step(self, correction_ns: int) -> None:
        self._correction_ns, self._slew, self._follows_host = correction_ns, 0.0, True
        self._delay.forget_recent()
