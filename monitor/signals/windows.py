"""A gauge's timed samples to a window for each hop."""

from dataclasses import dataclass

import numpy as np

from dsp.buffers.window import WindowBuffer
from dsp.compiled import Floats, Integers
from dsp.flags import Flag
from monitor.archive.state import StateStore
from monitor.config.load_checks import MAX_SAMPLES
from monitor.config.loads import Load
from monitor.signals.stamps import LEAST_STEP_NS

_USUAL_HOP_S, _SAMPLES_FOR_A_RATE = 5.0, 8


@dataclass(frozen=True, eq=False)
class LoadWindow:
    """The samples in [end − window, end). A gauge's windows share their `store`, so they are counted in order."""

    site: str
    name: str
    config: Load
    store: StateStore
    end_ns: int
    time_ns: Integers
    loads: Floats
    flags: Flag
    period_s: float | None
    # When the gauge's first sample was taken, if that is within the window; otherwise the window's start.
    from_ns: int
    # Its samples were read again after a restart, so the totals may hold them already.
    is_reread: bool


class LoadWindowing:
    """A window closes when a later sample comes, however the bytes were paced."""

    def __init__(self, site: str, name: str, config: Load, store: StateStore) -> None:
        self.hop_s = config.hop or min(_USUAL_HOP_S, config.window)
        self.period_s = 1 / config.rate if config.rate else None
        self.last_ns: int | None = None
        # The end of the open window; None while every sample is in a window that has been returned.
        self.end_ns: int | None = None
        # How many samples were left out because their window was full.
        self.excess = 0
        self._origin = (site, name, config, store)
        self._window_ns, self._hop_ns = round(config.window * 1e9), round(self.hop_s * 1e9)
        self._buffer, self._first_ns = WindowBuffer(), 0
        self._flags, self._is_reread = Flag(0), False

    def add(self, time_ns: Integers, loads: Floats, flags: Flag, is_reread: bool) -> list[LoadWindow]:
        if self.last_ns is None:
            self._first_ns = int(time_ns[0])
        elif time_ns[0] <= self.last_ns:
            # After the clock has stepped back, squeeze the samples in behind the last, so that no cycle is lost.
            time_ns = np.maximum(time_ns, self.last_ns + LEAST_STEP_NS * np.arange(1, len(time_ns) + 1))
        self.last_ns, windows = int(time_ns[-1]), []
        while len(time_ns):
            if self.end_ns is None or time_ns[0] >= self.end_ns:
                windows += self.flush()
                self.end_ns = (int(time_ns[0]) // self._hop_ns + 1) * self._hop_ns
                self._buffer.drop_before(self.end_ns - self._window_ns)
            in_hop = int(time_ns.searchsorted(self.end_ns))
            kept = min(in_hop, MAX_SAMPLES - len(self._buffer))
            self._buffer.append(time_ns[:kept], {"load": loads[:kept]})
            self.excess += in_hop - kept
            self._flags, self._is_reread = flags, is_reread
            time_ns, loads = time_ns[in_hop:], loads[in_hop:]
        return windows

    def flush(self) -> list[LoadWindow]:
        """Return the open window as it is. It comes again if more samples fall into it."""
        if self.end_ns is None:
            return []
        end_ns, start_ns, self.end_ns = self.end_ns, self.end_ns - self._window_ns, None
        time_ns, columns = self._buffer.view(start_ns, end_ns)
        if len(time_ns) > 1:
            found_s = float(np.median(np.diff(time_ns))) / 1e9
            # A few samples may lie on both sides of an outage, so they can only shorten the period.
            is_sure = len(time_ns) >= _SAMPLES_FOR_A_RATE
            self.period_s = found_s if is_sure else min(found_s, self.period_s or found_s)
        flags = self._flags | Flag.FILLING * (self._first_ns > start_ns + 1e9 * (self.period_s or 0))
        from_ns = max(start_ns, self._first_ns)
        return [
            LoadWindow(
                *self._origin,
                end_ns,
                time_ns,
                columns["load"],
                Flag(flags),
                self.period_s,
                from_ns,
                self._is_reread,
            )
        ]
