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
_COUNTED_NS, _LIKELY_NS, _POSSIBLE_NS, _UNLIKELY_NS = 4 * _S, 5 * _S, 30 * _S, 300 * _S
# A steady delay changes by at most the first share of the time, and at most the jitter plus the second share.
_STEADY_SHARE, _JITTER_NS, _STEADY_SHARE_OF_LONG = 0.015, _S // 10, 0.002


class Delay:
    def __init__(self) -> None:
        # The delay of a ping that is on time: how far the instrument's clock is behind the host's.
        self.usual_ns: int | None = None
        # (arrival, minimum delay) for each second with data: recent seconds, or those since pings fell late.
        self._seconds: deque[tuple[int, int]] = deque()
        self._last_arrival_ns: int | None = None
        # The settling time that the present delay must last. None while pings are on time.
        self._proof_ns: int | None = None
        # The last delay accepted as clock error: (arrival, that delay, the usual one before, settling time).
        self._adopted: tuple[int, int, int, int] | None = None

    @property
    def is_late(self) -> bool:
        return self._proof_ns is not None

    def recent_ns(self) -> list[int]:
        """Each second's minimum delay over `RECENT_NS`; empty until that time is covered, and while late."""
        seconds = self._seconds
        is_whole = len(seconds) >= 3 and seconds[-1][0] - seconds[0][0] >= RECENT_NS
        return [delay for _, delay in seconds] if is_whole and not self.is_late else []

    def forget_recent(self) -> None:
        if not self.is_late:
            self._seconds.clear()

    def observe(
        self, arrival_ns: int, delay_ns: int, *, is_counted: bool, is_broken: bool, went_back: bool
    ) -> None:
        """Record a ping's delay; `usual_ns` must be set. `is_broken` means a gap or jump before the ping."""
        assert self.usual_ns is not None
        is_first, pause_ns = self._last_arrival_ns is None, max(0, arrival_ns - (self._last_arrival_ns or 0))
        self._last_arrival_ns = arrival_ns
        if is_broken:
            self._adopted = None
        self.usual_ns = min(self.usual_ns, delay_ns)
        self._reconsider(arrival_ns, delay_ns)
        if delay_ns - self.usual_ns <= ON_TIME_NS + (0 if is_first else _DRIFT_IN_A_PAUSE * pause_ns):
            self._proof_ns = None
            self._note(arrival_ns, delay_ns, RECENT_NS)
            drift_ns = round(pause_ns * (_MAX_COUNTED_DRIFT if is_counted else _MAX_DRIFT))
            self.usual_ns = min(self.usual_ns + drift_ns, *(delay for _, delay in self._seconds))
            return
        is_set = went_back or (is_broken and abs(delay_ns) <= ON_TIME_NS)
        if is_counted:
            proof_ns = _COUNTED_NS
        elif is_first or is_set or delay_ns - self.usual_ns > MAX_BACKLOG_NS:
            proof_ns = _LIKELY_NS
        else:
            proof_ns = self._proof_ns or (_POSSIBLE_NS if is_broken else _UNLIKELY_NS)
        # Restart the settling time at a gap: a slow link's full buffer gives a steady delay, but loses pings.
        if self._proof_ns is None or went_back or (is_broken and proof_ns == _UNLIKELY_NS):
            self._seconds.clear()
            self._proof_ns = proof_ns
        self._proof_ns = min(self._proof_ns, proof_ns) if is_broken else self._proof_ns
        if self._note(arrival_ns, delay_ns, self._proof_ns) and self._is_steady(self._proof_ns):
            least_ns = min(delay for _, delay in self._seconds)
            self._adopted = (arrival_ns, least_ns, self.usual_ns, self._proof_ns)
            self.usual_ns, self._proof_ns = least_ns, None
            self._note(arrival_ns, delay_ns, RECENT_NS)

    def _reconsider(self, arrival_ns: int, delay_ns: int) -> None:
        """Withdraw an accepted clock error if the delay falls again: it was a backlog that had stalled."""
        if self._adopted:
            since_ns, adopted_ns, before_ns, proof_ns = self._adopted
            if adopted_ns - delay_ns > 1.5 * _JITTER_NS + _MAX_DRIFT * (arrival_ns - since_ns):
                self.usual_ns, self._adopted = min(before_ns, delay_ns), None
                self._proof_ns = min(4 * proof_ns, _UNLIKELY_NS)
                self._seconds.clear()

    def _is_steady(self, proof_ns: int) -> bool:
        if len(self._seconds) < 3 or (span_ns := self._seconds[-1][0] - self._seconds[0][0]) < proof_ns:
            return False
        delays_ns = [delay for _, delay in self._seconds]
        some = max(1, len(delays_ns) // 10)
        # Include one more second at the end: the newest has only begun, so its minimum may be too high.
        change_ns = min(delays_ns[:some]) - min(delays_ns[-some - 1 :])
        return abs(change_ns) <= min(_STEADY_SHARE * span_ns, _JITTER_NS + _STEADY_SHARE_OF_LONG * span_ns)

    def _note(self, arrival_ns: int, delay_ns: int, kept_ns: int) -> bool:
        """Update the per-second minima, keeping `kept_ns` of them. Return whether a new second began."""
        seconds = self._seconds
        is_new = not (seconds and 0 <= arrival_ns - seconds[-1][0] < _S)
        if not is_new:
            seconds[-1] = (seconds[-1][0], min(seconds[-1][1], delay_ns))
        elif seconds and arrival_ns < seconds[-1][0]:
            self._seconds = seconds = deque([(arrival_ns, delay_ns)])
        else:
            seconds.append((arrival_ns, delay_ns))
        while len(seconds) > 3 and seconds[-1][0] - seconds[1][0] >= kept_ns:
            seconds.popleft()
        return is_new
