"""The limits that bound the memory of one series. docs/limits.md has the figures."""

import math

import numpy as np

from drivers import Pings, Setup

MAX_CELLS, MAX_RATE_HZ = 1024, 1000.0
# The most in one window. A sample is one beam of one cell of one ping.
MAX_PINGS, MAX_SAMPLES = 2_000_000, 20_000_000
# A stream gets no windows if its series end within so many pings, so many times in a row.
BRIEF_PINGS, MAX_BRIEF_SERIES = 16, 8
_PINGS_PER_VERDICT = 256
# Allows for rounded stamps and a slewing clock.
_RATE_TOLERANCE = 1.1


def excess(setup: Setup, window_s: float, rate_hz: float | None) -> str | None:
    """Name the limit that such pings would exceed, with the remedy; None if there is none."""
    cells, channels = len(setup.range_m), len(setup.channel_vectors)
    if cells > MAX_CELLS:
        return f"{cells} cells are over the limit of {MAX_CELLS}: set the instrument to fewer"
    if not rate_hz:
        return None
    if rate_hz > MAX_RATE_HZ:
        return (
            f"pings at {rate_hz:.0f} Hz are over the limit of {MAX_RATE_HZ:.0f} Hz:"
            " check the instrument's rate and clock"
        )
    most_pings = min(MAX_PINGS, MAX_SAMPLES // max(1, cells * channels))
    if window_s * rate_hz <= most_pings:
        return None
    limit = f"{MAX_PINGS} pings" if most_pings == MAX_PINGS else f"{MAX_SAMPLES} samples"
    return (
        f"a window of {window_s:g} s at {rate_hz:.4g} Hz with {channels} beams and {cells} cells is over the"
        f" limit of {limit}: set window to {math.floor(most_pings / rate_hz)} s or less"
    )


class RateLimit:
    """Refuses pings whose stamps show a rate over the limits, whatever rate the instrument states.

    The rate of each stretch of pings decides whether the next is refused, so the chunking does not matter.
    """

    def __init__(self, setup: Setup, window_s: float) -> None:
        self.is_refusing, self.last_excess = False, ""
        self.pings = 0
        self._setup, self._window_s = setup, window_s
        self._began_ns: int | None = None

    def admit(self, pings: Pings) -> Pings:
        """Return the pings that are within the limits."""
        was_refusing, refused = self.is_refusing, []
        for at in range(-self.pings % _PINGS_PER_VERDICT, len(pings), _PINGS_PER_VERDICT):
            self._judge(int(pings.time_ns[at]))
            refused.append((at, self.is_refusing))
        self.pings += len(pings)
        if not was_refusing and not any(is_refused for _, is_refused in refused):
            return pings
        kept = np.full(len(pings), not was_refusing)
        for at, is_refused in refused:
            kept[at : at + _PINGS_PER_VERDICT] = not is_refused
        return pings[kept]

    def _judge(self, time_ns: int) -> None:
        if self._began_ns is not None and time_ns > self._began_ns:
            rate_hz = _PINGS_PER_VERDICT * 1e9 / (time_ns - self._began_ns)
            is_over = bool(excess(self._setup, self._window_s, rate_hz / _RATE_TOLERANCE))
            # Keep the first message, or each stretch would put a new one in the log.
            if is_over and not self.is_refusing:
                self.last_excess = f"by the time stamps, {excess(self._setup, self._window_s, rate_hz)}"
            self.is_refusing = is_over
        self._began_ns = time_ns
