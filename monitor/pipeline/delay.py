"""Separates the error of an instrument's clock from a backlog on its link.

Both show as a delay from a ping's stamp to its arrival. A ping can arrive late but never early, so a fall in
the delay is accepted at once. A rise faster than clock drift is treated as a backlog of old data. It is
accepted as clock error only after staying steady for a settling time, which is longer the less evidence there
is that a clock was set.
"""

from collections import deque

_S = 1_000_000_000
# A ping is on time if its delay exceeds the usual delay by no more than this.
ON_TIME_NS = 1 * _S
# A first ping with a delay up to this may come from a serial server's backlog, not from a wrong clock.
MAX_BACKLOG_NS = 900 * _S
RECENT_NS = 5 * _S
# Drift allowed, as a share of elapsed time. Times made by counting samples drift by the error in the rate.
_MAX_DRIFT, _MAX_COUNTED_DRIFT, _DRIFT_IN_A_PAUSE = 0.01, 0.05, 0.001
# Settling times, in order: for times made by counting samples, which miss any pause; at the start, or if the
# stamps went back or now agree with the host; after a gap in the stamps; and for unbroken stamps, where only
# the host's clock can have been set.
_COUNTED_NS, _CLOCK_SET_NS, _AFTER_GAP_NS, _UNBROKEN_NS = 4 * _S, 5 * _S, 30 * _S, 300 * _S
# A steady delay changes by at most the first share of the time, and at most the jitter plus the second share.
_STEADY_SHARE, _JITTER_NS, _STEADY_SHARE_OF_LONG = 0.015, _S // 10, 0.002


class Delay:
    def __init__(self) -> None:
        # The delay of a ping that is on time: how far the instrument's clock is behind the host's.
        self.usual_ns: int | None = None
        # (arrival, minimum delay) for each second with data: recent seconds, or those since pings fell late.
        self._minima: deque[tuple[int, int]] = deque()
        self._last_arrival_ns: int | None = None
        # The settling time that the present delay must last. None while pings are on time.
        self._settle_ns: int | None = None
        # The last delay accepted as clock error: (arrival, that delay, the usual one before, settling time).
        self._accepted: tuple[int, int, int, int] | None = None

    @property
    def is_late(self) -> bool:
        return self._settle_ns is not None

    def recent_ns(self) -> list[int]:
        """Each second's minimum delay over `RECENT_NS`; empty until that time is covered, and while late."""
        minima = self._minima
        is_whole = len(minima) >= 3 and minima[-1][0] - minima[0][0] >= RECENT_NS
        return [delay for _, delay in minima] if is_whole and not self.is_late else []

    def forget_recent(self) -> None:
        if not self.is_late:
            self._minima.clear()

    def observe(
        self, arrival_ns: int, delay_ns: int, *, is_counted: bool, is_broken: bool, went_back: bool
    ) -> None:
        """Record a ping's delay; `usual_ns` must be set. `is_broken` means a gap or jump before the ping."""
        assert self.usual_ns is not None
        is_first, pause_ns = self._last_arrival_ns is None, max(0, arrival_ns - (self._last_arrival_ns or 0))
        self._last_arrival_ns = arrival_ns
        if is_broken:
            self._accepted = None
        self.usual_ns = min(self.usual_ns, delay_ns)
        self._withdraw_if_backlog(arrival_ns, delay_ns)
        if delay_ns - self.usual_ns <= ON_TIME_NS + (0 if is_first else _DRIFT_IN_A_PAUSE * pause_ns):
            self._settle_ns = None
            self._record(arrival_ns, delay_ns, RECENT_NS)
            drift_ns = round(pause_ns * (_MAX_COUNTED_DRIFT if is_counted else _MAX_DRIFT))
            self.usual_ns = min(self.usual_ns + drift_ns, *(delay for _, delay in self._minima))
            return
        was_clock_set = went_back or (is_broken and abs(delay_ns) <= ON_TIME_NS)
        if is_counted:
            settle_ns = _COUNTED_NS
        elif is_first or was_clock_set or delay_ns - self.usual_ns > MAX_BACKLOG_NS:
            settle_ns = _CLOCK_SET_NS
        else:
            settle_ns = self._settle_ns or (_AFTER_GAP_NS if is_broken else _UNBROKEN_NS)
        # Restart the settling time at a gap: a slow link's full buffer gives a steady delay, but loses pings.
        if self._settle_ns is None or went_back or (is_broken and settle_ns == _UNBROKEN_NS):
            self._minima.clear()
            self._settle_ns = settle_ns
        self._settle_ns = min(self._settle_ns, settle_ns) if is_broken else self._settle_ns
        if self._record(arrival_ns, delay_ns, self._settle_ns) and self._is_steady(self._settle_ns):
            least_ns = min(delay for _, delay in self._minima)
            self._accepted = (arrival_ns, least_ns, self.usual_ns, self._settle_ns)
            self.usual_ns, self._settle_ns = least_ns, None
            self._record(arrival_ns, delay_ns, RECENT_NS)

    def _withdraw_if_backlog(self, arrival_ns: int, delay_ns: int) -> None:
        """Withdraw an accepted clock error if the delay falls again: it was a backlog that had stalled."""
        if self._accepted:
            since_ns, accepted_ns, before_ns, settle_ns = self._accepted
            if accepted_ns - delay_ns > 1.5 * _JITTER_NS + _MAX_DRIFT * (arrival_ns - since_ns):
                self.usual_ns, self._accepted = min(before_ns, delay_ns), None
                self._settle_ns = min(4 * settle_ns, _UNBROKEN_NS)
                self._minima.clear()

    def _is_steady(self, settle_ns: int) -> bool:
        if len(self._minima) < 3 or (span_ns := self._minima[-1][0] - self._minima[0][0]) < settle_ns:
            return False
        delays_ns = [delay for _, delay in self._minima]
        some = max(1, len(delays_ns) // 10)
        # Include one more second at the end: the newest has only begun, so its minimum may be too high.
        change_ns = min(delays_ns[:some]) - min(delays_ns[-some - 1 :])
        return abs(change_ns) <= min(_STEADY_SHARE * span_ns, _JITTER_NS + _STEADY_SHARE_OF_LONG * span_ns)

    def _record(self, arrival_ns: int, delay_ns: int, kept_ns: int) -> bool:
        """Update the per-second minima, keeping `kept_ns` of them. Return whether a new second began."""
        minima = self._minima
        is_new = not (minima and 0 <= arrival_ns - minima[-1][0] < _S)
        if not is_new:
            minima[-1] = (minima[-1][0], min(minima[-1][1], delay_ns))
        elif minima and arrival_ns < minima[-1][0]:
            self._minima = minima = deque([(arrival_ns, delay_ns)])
        else:
            minima.append((arrival_ns, delay_ns))
        while len(minima) > 3 and minima[-1][0] - minima[1][0] >= kept_ns:
            minima.popleft()
        return is_new
