"""Puts an instrument's time stamps on the host's clock.

A ping can arrive late but never early, so the least recent delay from stamp to arrival is the clock's
error. A backlog looks like an error too, but does not last. So the correction steps only where the
stamps break or the error holds steady, and otherwise slews, which leaves the windows whole.
"""

from collections import deque
from dataclasses import replace
from typing import Literal

import numpy as np

from drivers import Pings
from monitor.archive.segments import Arrival, Event
from monitor.pipeline.cadence import Run

_S = 1_000_000_000
# `auto` leaves a clock alone while it is this close.
_RIGHT_NS = 1 * _S
# First stamps up to this old may be a serial server's backlog, not a slow clock.
_BACKLOG_NS = 900 * _S
_STEADY_FOR_NS, _STEADY_WITHIN_NS = 5 * _S, _S // 2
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
        # (arrival, least delay) for each recent second with data.
        self._delays: deque[tuple[int, int]] = deque()

    @property
    def offset_s(self) -> float | None:
        """How far the instrument's clock is ahead of the host's."""
        return -min(delay for _, delay in self._delays) / _S if self._delays else None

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

    def place(self, run: Run, arrival_ns: int | None, newest_ns: int, period_ns: int | None) -> Pings:
        """`newest_ns` is the stamp of the ping that arrived last; `arrival_ns` is None for a recording."""
        pings = run.pings
        if arrival_ns is None:
            return pings
        setup = pings.setup
        # An average is stamped at its start and sent at its end.
        delay_ns = arrival_ns - newest_ns - ((period_ns or 0) if setup.pings_averaged > 1 else 0)
        self._following |= not setup.has_clock and not self._is_resumed
        if self._mode != "instrument" or self._following:
            self._steer(run, arrival_ns, delay_ns, period_ns or _S // 1000)
        else:
            self._observe(arrival_ns, delay_ns)
        self._last_arrival_ns, self._was_cut = arrival_ns, False
        if self._correction_ns or self._slew:
            drift_ns = ((pings.time_ns - self._anchor_ns) * self._slew).astype(np.int64)
            pings = replace(pings, time_ns=pings.time_ns + self._correction_ns + drift_ns)
        self._last_ns = int(pings.time_ns[-1])
        self._anchor_ns = int(run.pings.time_ns[-1])
        self._correction_ns = self._last_ns - self._anchor_ns
        return pings

    def _steer(self, run: Run, arrival_ns: int, delay_ns: int, period_ns: int) -> None:
        first_ns = int(run.pings.time_ns[0])
        error_ns = delay_ns - self._correction_ns
        if self._last_ns is None:
            if not self._is_resumed and (self._following or not -_RIGHT_NS <= error_ns <= _BACKLOG_NS):
                self._step(delay_ns)
        elif self._has_jumped(run, arrival_ns, error_ns):
            self._step(max(delay_ns, self._last_ns + period_ns - first_ns))
        elif run.broken:
            self._slew = 0.0
        self._observe(arrival_ns, delay_ns)
        delays = [delay for _, delay in self._delays]
        lasting = len(delays) >= 3 and arrival_ns - self._delays[0][0] >= _STEADY_FOR_NS
        # The second in progress may not have had its promptest ping yet.
        if not lasting or max(delays[:-1]) - min(delays) > _STEADY_WITHIN_NS:
            self._slew = 0.0
            return
        error_ns = min(delays) - self._correction_ns
        self._following |= abs(error_ns) > _RIGHT_NS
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
        if not run.pings.setup.has_clock or run.pings.setup.kind == "velocimeter":
            # A sample counter says nothing of the time that passed while the link was down.
            interrupted = self._was_cut or arrival_ns - self._last_arrival_ns > _STEADY_FOR_NS
            if (
                interrupted
                and (self._following or was_in_step)
                and error_ns > _RIGHT_NS // (4 if self._following else 1)
            ):
                return True
        return run.broken and was_in_step and error_ns < -_STEP_FORWARD_NS

    def _step(self, correction_ns: int) -> None:
        self._correction_ns, self._slew, self._following = correction_ns, 0.0, True
        self._delays.clear()

    def _observe(self, arrival_ns: int, delay_ns: int) -> None:
        delays = self._delays
        if delays and 0 <= arrival_ns - delays[-1][0] < _S:
            delays[-1] = (delays[-1][0], min(delays[-1][1], delay_ns))
            return
        if delays and arrival_ns < delays[-1][0]:
            delays.clear()
        delays.append((arrival_ns, delay_ns))
        while len(delays) > 3 and arrival_ns - delays[1][0] >= _STEADY_FOR_NS:
            delays.popleft()
