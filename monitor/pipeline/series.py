"""Turns one unbroken series of pings into `flow` messages, and into a window for each hop and each burst."""

from dataclasses import replace

from drivers import Pings
from dsp.buffers.window import WindowBuffer
from dsp.compiled import Integers
from dsp.flags import Flag
from monitor.archive.state import StateStore
from monitor.config.values import HOP_IS_WINDOW
from monitor.pipeline.bursts import Burst, Bursts
from monitor.pipeline.flow import FlowMessages
from monitor.pipeline.group import Screened
from monitor.pipeline.plan import Plan
from monitor.pipeline.rotor_loads import has_loads
from monitor.pipeline.rotors import disks_of
from monitor.pipeline.screening import Screening
from monitor.pipeline.window import Memory, Window
from streaming import Message

Output = Message | Window | Screened

_NEVER_NS, _MS = -(2**63), 1_000_000


class Series:
    """Cuts windows by the pings' times: a later ping closes a window, however fast the bytes arrive."""

    def __init__(
        self, plan: Plan, cause: Flag, quiet_before_ns: int, store: StateStore, after_ns: int = _NEVER_NS
    ) -> None:
        """`cause` flags why the series began; `after_ns` is where the previous series' last window ended.

        Pings before `quiet_before_ns` only fill the windows.
        """
        self.plan = plan
        self.last_ns: int | None = None
        # While the instrument repeats a ping, the time of the last ping that it really measured.
        self.stuck_since_ns: int | None = None
        self._cause = cause
        needs_flow = plan.with_flow or any(has_loads(disk.rotor) for disk in disks_of(plan))
        self._flow = FlowMessages(plan, quiet_before_ns) if needs_flow else None
        self._quiet_before_ns = quiet_before_ns
        self._buffer = WindowBuffer()
        self._loads = self._flow.loads if self._flow else {}
        self._memory = Memory(store)
        self._screening = Screening(plan)
        self._spectra_ns = round(plan.config.spectra_every * 1e9)
        self._has_window = False
        self._is_in_group = any(plan.name in group.members for group in plan.site.groups.values())
        self._flags = 0
        self._filling_since_ns = self._end_ns = 0
        # The last ping in the open window when that was last emitted, so that it is not emitted twice.
        self._open_emitted_ns: int | None = None
        self._bursts = Bursts(plan.setup, plan.window_ns)
        self._emitted_burst: Burst | None = None
        # The first cause is kept to flag the burst that holds the series' first ping.
        self._first_cause, self._first_ns = cause, 0
        # When the rolling window of `flow` is full. Unlike the hops' window, it is not reset by a short rest.
        self._flow_full_ns = 0
        self._is_disjoint = plan.hop_ns >= plan.window_ns
        # Non-overlapping windows held back: if their pings prove to be a burst's, they would count twice.
        self._held_back: list[Window] = []
        # The time of the newest ping in any window emitted so far.
        self._emitted_ns = _NEVER_NS
        self.emitted_end_ns = after_ns

    def add(self, pings: Pings, flags: int, is_tapped: bool, period_ns: int | None) -> list[Output]:
        """Process pings that are later than all earlier ones and have no pause among them.

        Outputs are in time order, except for windows that were held back until bursts were told from outages.
        """
        plan, time_ns = self.plan, pings.time_ns
        self._bursts.period_ns = period_ns
        self._flags = flags | plan.mounting.flags(pings)
        columns = self._screening.columns(pings, plan.mounting.rotation(pings))
        outputs: list[Output] = (
            [Screened(plan, time_ns, columns, self._flags)] if self._is_in_group or is_tapped else []
        )
        self._track_repeats(time_ns, columns["faults"])
        start = 0
        while start < len(time_ns):
            outputs += self._advance(int(time_ns[start]))
            stop, part_ns, part = len(time_ns), time_ns, columns
            # Slice the columns only if the block crosses a hop or a burst's limit: it is slow, and rare live.
            until_ns = min(self._end_ns, self._bursts.limit_ns)
            if start or time_ns[-1] >= until_ns:
                stop = int(time_ns.searchsorted(until_ns))
                part_ns = time_ns[start:stop]
                part = {name: values[start:stop] for name, values in columns.items()}
            self._buffer.append(part_ns, part)
            self.last_ns = int(part_ns[-1])
            self._bursts.extend(self.last_ns)
            if self._flow:
                outputs += self._flow.add(part_ns, part, self._flags, self._flow_full_ns, self._cause)
            start = stop
        return outputs

    def _track_repeats(self, time_ns: Integers, faults: Integers) -> None:
        if not faults[-1] & Flag.STUCK.value:
            self.stuck_since_ns = None
        elif len(measured_ns := time_ns[faults & Flag.STUCK.value == 0]):
            self.stuck_since_ns = int(measured_ns[-1])
        elif self.stuck_since_ns is None:
            self.stuck_since_ns = self.last_ns or int(time_ns[0])

    def replan(self, plan: Plan) -> None:
        """Continue the series with another window length and hop."""
        self.plan, self._is_disjoint = plan, plan.hop_ns >= plan.window_ns
        if self.last_ns is not None:
            self._end_ns = (self.last_ns // plan.hop_ns + 1) * plan.hop_ns

    def finish(self) -> list[Output]:
        """End the series. If `hop` equals the window, a series shorter than that is emitted in one piece."""
        outputs = self._close_bursts(self._bursts.learn())
        plan, first_ns, last_ns = self.plan, self._first_ns, self.last_ns
        is_first = self._emitted_ns == _NEVER_NS
        is_whole = is_first and self._bursts.since_ns == first_ns and not self._bursts.open
        if last_ns is None or not is_whole or plan.config.hop != HOP_IS_WINDOW or plan.rare_period_ns:
            return outputs + self.flush()
        end_ns = (last_ns // 1000 + 1) * 1000
        if end_ns - first_ns > plan.window_ns:
            return outputs + self.flush()
        self._held_back, self._open_emitted_ns = [], last_ns
        # Shorten the window if it overlaps the previous series' last one, or only one would be counted.
        if end_ns - plan.window_ns < self.emitted_end_ns <= first_ns:
            plan = replace(plan, window_ns=max(_MS, (end_ns - self.emitted_end_ns) // _MS * _MS))
        is_full = end_ns - first_ns + 2 * (self._bursts.period_ns or 0) >= self.plan.window_ns
        flags = self._cause if is_full else Flag.FILLING | self._cause
        return outputs + self._emit([self._window(plan, end_ns, (first_ns, end_ns), flags, True, True)])

    def free_pings(self) -> None:
        """Call after the last window of a recording, so that a folder of hundreds does not fill the memory."""
        self._buffer, self._flow = WindowBuffer(), None

    def flush(self) -> list[Output]:
        """Emit the open window early. It is emitted again if more pings fall into it."""
        outputs = self._close_bursts(self._bursts.learn())
        burst = self._bursts.open
        if burst and self._is_due(burst):
            return outputs + self._emit(self._burst_window(burst, is_early=True))
        return outputs + self.release() + self._emit(self._open_window(is_early=True))

    def release(self, before_ns: int = 2**63) -> list[Output]:
        """Emit the held-back windows whose first ping is before `before_ns`."""
        count = sum(int(window.time_ns[0]) < before_ns for window in self._held_back)
        released, self._held_back = self._held_back[:count], self._held_back[count:]
        return self._emit(released)

    def _advance(self, now_ns: int) -> list[Output]:
        """Close the windows that end by `now_ns`."""
        is_break = self._bursts.is_break(now_ns)
        if not is_break and now_ns < self._end_ns:
            return []
        outputs: list[Output] = []
        is_after_burst = False
        if is_break:
            over = self._bursts.admit(now_ns)
            is_after_burst = bool(over) and over[-1].last_ns == self.last_ns
            # Clip a cut-short burst, which was not emitted early, so that it ends before the next's hops.
            over = [b if self._is_due(b) else replace(b, end_ns=min(b.end_ns, now_ns)) for b in over]
            outputs += self._close_bursts(over)
        if self.last_ns is None or is_after_burst or now_ns >= self._end_ns:
            windows = self._hop(now_ns, is_after_burst)
            if self._is_disjoint:
                self._held_back += windows
            else:
                outputs += self._emit(windows)
        return outputs + self.release(self._bursts.since_ns)

    def _hop(self, now_ns: int, is_after_burst: bool) -> list[Window]:
        """Move on to the hop that holds `now_ns`, and return the windows of those before."""
        hop_ns, window_ns = self.plan.hop_ns, self.plan.window_ns
        windows = [] if is_after_burst else self._open_window()
        next_end_ns = (now_ns // hop_ns + 1) * hop_ns
        if self.last_ns is None or now_ns - self.last_ns >= max(window_ns, 1.5 * self.plan.rare_period_ns):
            self._filling_since_ns, self._flow_full_ns = now_ns, now_ns + window_ns
            if self.last_ns is None:
                self._first_ns = now_ns
            else:
                self._cause = Flag(0)
        elif is_after_burst:
            self._filling_since_ns, self._cause = now_ns, Flag(0)
        elif len(self._buffer.view(self._end_ns - window_ns, self._end_ns)[0]) > window_ns / hop_ns:
            # Emit a window for each hop within a short gap, unless pings are rarer than hops anyway.
            for end_ns in range(self._end_ns + hop_ns, next_end_ns, hop_ns):
                windows += self._hop_window(end_ns)
        self._end_ns = next_end_ns
        kept_ns = now_ns if is_after_burst else min(next_end_ns - window_ns, self._bursts.since_ns)
        for buffer in (self._buffer, *self._loads.values()):
            buffer.drop_before(kept_ns)
        return windows

    def _is_due(self, burst: Burst) -> bool:
        """Whether to emit the burst's window at a pause. If not, the hop's window is emitted instead."""
        return self._is_disjoint or burst.is_nearly_over

    def _close_bursts(self, bursts: list[Burst]) -> list[Output]:
        """Emit the windows of these bursts, and discard the held-back windows that they replace."""
        if not bursts:
            return []
        outputs = self.release(bursts[0].first_ns)
        self._held_back = []
        return outputs + self._emit([window for burst in bursts for window in self._burst_window(burst)])

    def _emit(self, windows: list[Window]) -> list[Output]:
        outputs: list[Output] = []
        for window in windows:
            last_ns = int(window.time_ns[-1])
            outputs.append(replace(window, is_out_of_order=True) if last_ns < self._emitted_ns else window)
            self._emitted_ns, self.emitted_end_ns = max(self._emitted_ns, last_ns), window.end_ns
        return outputs

    def _open_window(self, is_early: bool = False) -> list[Window]:
        if self.last_ns is None or self._open_emitted_ns == self.last_ns:
            return []
        self._open_emitted_ns = self.last_ns
        return self._hop_window(self._end_ns, is_early)

    def _hop_window(self, end_ns: int, is_early: bool = False) -> list[Window]:
        start_ns = end_ns - self.plan.window_ns
        time_ns, _ = self._buffer.view(start_ns, end_ns)
        if end_ns < self._quiet_before_ns or not len(time_ns):
            return []
        # A window is full once no earlier ping could have fallen into it.
        step_ns = self.plan.rare_period_ns or (int(time_ns[1] - time_ns[0]) if len(time_ns) > 1 else 1)
        filling = self._filling_since_ns - step_ns >= start_ns
        # Flag a short record that starts with the window as filling: its missing pings are not lost.
        filling |= is_early and self._filling_since_ns >= start_ns and time_ns[-1] + 2 * step_ns < end_ns
        flags = Flag.FILLING | self._cause if filling else Flag(0)
        # Add spectra when due, and to the first window and early ones, so that a short run has spectra too.
        is_due = end_ns // self._spectra_ns != (end_ns - self.plan.hop_ns) // self._spectra_ns
        with_spectra = is_due or is_early or not self._has_window
        return [self._window(self.plan, end_ns, (start_ns, end_ns), flags, with_spectra, is_early)]

    def _burst_window(self, burst: Burst, is_early: bool = False) -> list[Window]:
        if burst == self._emitted_burst or burst.end_ns < self._quiet_before_ns:
            return []
        self._emitted_burst = burst
        flags = Flag.BURST | (self._first_cause if burst.first_ns == self._first_ns else 0)
        plan = replace(self.plan, window_ns=burst.length_ns)
        return [self._window(plan, burst.end_ns, (burst.first_ns, burst.last_ns + 1), flags, True, is_early)]

    def _window(
        self,
        plan: Plan,
        end_ns: int,
        span_ns: tuple[int, int],
        flags: Flag,
        with_spectra: bool,
        is_early: bool,
    ) -> Window:
        """Build a window of the pings in the half-open interval `span_ns`."""
        self._has_window = True
        return Window(
            plan,
            end_ns,
            *self._buffer.view(*span_ns),
            flags | self._flags,
            self._memory,
            plan.with_spectra and with_spectra,
            loads={name: buffer.view(*span_ns) for name, buffer in self._loads.items()},
            period_ns=self._bursts.period_ns,
            is_early=is_early,
        )
