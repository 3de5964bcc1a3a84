"""Puts an instrument's time stamps on the host's clock.

`Delay` gives the clock's error. The correction steps only where the stamps break or the error holds steady, and
otherwise slews, which leaves the windows whole. It stands still while pings are late.
"""

from dataclasses import replace
from typing import Literal

import numpy as np

from drivers import Pings, Setup
from monitor.archive.segments import Arrival, Event
from monitor.pipeline.cadence import Run
from monitor.pipeline.delay import MAX_BACKLOG_NS, ON_TIME_NS, RECENT_NS, Delay

_S = 1_000_000_000
_STEADY_WITHIN_NS = _S // 2
# A step forward is only a gap; a step back restarts the windows, so it needs a larger error.
_STEP_FORWARD_NS, _STEP_BACK_NS = 2 * _S, -10 * _S
_SLEW_TIME_NS, _MAX_SLEW = 60 * _S, 0.05


class Clock:
    def __init__(self, mode: Literal["auto", "instrument", "host"]) -> None:
        self._mode = mode
        self._following = mode == "host"
        # The correction at the stamp `_anchor_ns`, and its change for each unit of time after.
        self._correction_ns, self._anchor_ns, self._slew = 0, 0, 0.0
        self._last_ns: int | None = None
        self._last_arrival_ns = 0
        self._was_cut = self._is_resumed = False
        self._delay = Delay()
        # An average is stamped at its start and sent at its end.
        self._sent_after_ns = 0

    @property
    def offset_s(self) -> float | None:
        """How far the instrument's clock is ahead of the host's."""
        usual_ns = self._delay.usual_ns
        return None if usual_ns is None or self._last_ns is None else -usual_ns / _S

    def due_ns(self, time_ns: int) -> int:
        """By the host's clock, when the ping that was given this time would have arrived without a backlog."""
        return time_ns - self._correction_ns + (self._delay.usual_ns or 0) + self._sent_after_ns

    def mark(self, stamp_ns: int) -> Arrival | None:
        """For the archive: the time that the ping with this stamp was given, if it was the last one placed."""
        if self._last_ns is None or stamp_ns != self._anchor_ns:
            return None
        return Arrival(self._last_ns, event=Event.MARK_ON_HOST if self._following else Event.MARK)

    def resume(self, stamp_ns: int, mark: Arrival) -> None:
        """Go on as the clock that made `mark` for the ping with this stamp."""
        self._correction_ns, self._following = mark.time_ns - stamp_ns, mark.event == Event.MARK_ON_HOST
        self._is_resumed = True

    def cut(self) -> None:
        self._was_cut = True

    def place(
        self, run: Run, arrival_ns: int | None, is_prompt: bool, newest_ns: int, period_ns: int | None
    ) -> Pings:
        """`newest_ns` is the stamp of the ping that arrived last; `arrival_ns` is None for a recording.

        The stamps of a link that is not prompt, such as a followed file, are left as they are.
        """
        pings = run.pings
        if arrival_ns is None:
            return pings
        self._sent_after_ns = (period_ns or 0) if pings.setup.pings_averaged > 1 else 0
        delay_ns = arrival_ns - newest_ns - self._sent_after_ns
        self._observe(run, arrival_ns, delay_ns, is_prompt)
        if not is_prompt:
            return pings
        self._following |= not pings.setup.has_clock and not self._is_resumed
        if self._mode != "instrument" or self._following:
            self._steer(run, arrival_ns, delay_ns, period_ns or _S // 1000)
        self._last_arrival_ns, self._was_cut = arrival_ns, False
        if self._correction_ns or self._slew:
            drift_ns = ((pings.time_ns - self._anchor_ns) * self._slew).astype(np.int64)
            pings = replace(pings, time_ns=pings.time_ns + self._correction_ns + drift_ns)
        self._last_ns = int(pings.time_ns[-1])
        self._anchor_ns = int(run.pings.time_ns[-1])
        self._correction_ns = self._last_ns - self._anchor_ns
        return pings

    def _observe(self, run: Run, arrival_ns: int, delay_ns: int, is_prompt: bool) -> None:
        setup = run.pings.setup
        if self._delay.usual_ns is None:
            # A followed file is read from its start, however old that is.
            excess_ns = delay_ns - self._correction_ns
            may_be_backlog = excess_ns > ON_TIME_NS and (excess_ns <= MAX_BACKLOG_NS or not is_prompt)
            self._delay.usual_ns = self._correction_ns if may_be_backlog else delay_ns
        self._delay.observe(
            arrival_ns,
            delay_ns,
            is_counted=_counts_samples(setup),
            is_broken=run.broken,
            went_back=self._last_ns is not None and bool(run.pings.time_ns[0] <= self._anchor_ns),
        )

    def _steer(self, run: Run, arrival_ns: int, delay_ns: int, period_ns: int) -> None:
        first_ns = int(run.pings.time_ns[0])
        error_ns = delay_ns - self._correction_ns
        if self._last_ns is None:
            if not self._is_resumed and (self._following or not -ON_TIME_NS <= error_ns <= MAX_BACKLOG_NS):
                self._step(delay_ns)
        elif self._has_jumped(run, arrival_ns, error_ns):
            self._step(max(delay_ns, self._last_ns + period_ns - first_ns))
            return
        self._slew = 0.0
        delays = self._delay.recent_ns()
        # The second in progress may not have had its promptest ping yet.
        if not delays or max(delays[:-1]) - min(delays) > _STEADY_WITHIN_NS:
            return
        error_ns = min(delays) - self._correction_ns
        self._following |= abs(error_ns) > ON_TIME_NS
        if not _STEP_BACK_NS <= error_ns <= _STEP_FORWARD_NS:
            self._step(min(delays))
        elif self._following and not run.broken:
            self._slew = min(_MAX_SLEW, max(-_MAX_SLEW, error_ns / max(_SLEW_TIME_NS, 4 * period_ns)))

    def _has_jumped(self, run: Run, arrival_ns: int, error_ns: int) -> bool:
        if run.pings.time_ns[0] <= self._anchor_ns:
            return True
        # A recording sent flat out runs ahead of the host all the time; its gaps are real.
        was_in_step = (
            self._last_ns is not None and abs(self._last_arrival_ns - self._last_ns) < -_STEP_BACK_NS
        )
        if _counts_samples(run.pings.setup):
            # A sample counter says nothing of the time that passed while the link was down.
            interrupted = self._was_cut or arrival_ns - self._last_arrival_ns > RECENT_NS
            if (
                interrupted
                and (self._following or was_in_step)
                and error_ns > ON_TIME_NS // (4 if self._following else 1)
            ):
                return True
        return run.broken and was_in_step and error_ns < -_STEP_FORWARD_NS

    def _step(self, correction_ns: int) -> None:
        self._correction_ns, self._slew, self._following = correction_ns, 0.0, True
        self._delay.forget_recent()


def _counts_samples(setup: Setup) -> bool:
    return not setup.has_clock or setup.kind == "velocimeter"
