"""One unbroken series of pings: `flow` for each, and a window to work on at each hop."""

from drivers import Pings
from dsp.buffers.window import WindowBuffer
from dsp.flags import Flag
from monitor.archive.state import StateStore
from monitor.pipeline.flow import FlowMessages
from monitor.pipeline.group import Screened
from monitor.pipeline.plan import Plan
from monitor.pipeline.rotor_loads import has_loads
from monitor.pipeline.rotors import disks_of
from monitor.pipeline.screening import Screening
from monitor.stats.data import Memory
from monitor.stats.window import Window
from streaming import Message

Output = Message | Window | Screened


class Series:
    """Time is the pings' own: a window closes when a later ping comes, however the bytes were paced."""

    def __init__(self, plan: Plan, cause: Flag, quiet_before_ns: int, store: StateStore) -> None:
        """`cause` is why the series began. Pings before `quiet_before_ns` only fill the windows."""
        self.plan = plan
        self.last_ns: int | None = None
        self._cause = cause
        needs_flow = plan.with_flow or any(has_loads(disk.rotor) for disk in disks_of(plan))
        self._flow = FlowMessages(plan, quiet_before_ns) if needs_flow else None
        self._quiet_before_ns = quiet_before_ns
        self._buffer = WindowBuffer()
        self._loads = self._flow.loads if self._flow else {}
        self._memory = Memory(store)
        self._screening = Screening(plan)
        self._spectra_ns = round(plan.config.spectra_every * 1e9)
        self._has_published = False
        self._is_member = any(plan.name in group.members for group in plan.site.groups.values())
        self._flags = 0
        self._filling_since_ns = self._end_ns = 0
        # The last ping that the open window held when it was given out early.
        self._previewed_ns: int | None = None

    def add(self, pings: Pings, flags: int, is_tapped: bool) -> list[Output]:
        """Take pings that are later than all before. Outputs come in time order."""
        plan, time_ns = self.plan, pings.time_ns
        self._flags = flags | plan.mounting.flags(pings)
        columns = self._screening.columns(pings, plan.mounting.rotation(pings))
        outputs: list[Output] = (
            [Screened(plan, time_ns, columns, self._flags)] if self._is_member or is_tapped else []
        )
        start = 0
        while start < len(time_ns):
            outputs += self._advance(int(time_ns[start]))
            stop, part_ns, part = len(time_ns), time_ns, columns
            # Live pings seldom straddle a hop, and cutting every column takes time.
            if start or time_ns[-1] >= self._end_ns:
                stop = int(time_ns.searchsorted(self._end_ns))
                part_ns, part = (
                    time_ns[start:stop],
                    {name: values[start:stop] for name, values in columns.items()},
                )
            self._buffer.append(part_ns, part)
            self.last_ns = int(part_ns[-1])
            if self._flow:
                full_ns = self._filling_since_ns + plan.window_ns
                outputs += self._flow.add(part_ns, part, self._flags, full_ns, self._cause)
            start = stop
        return outputs

    def flush(self, is_early: bool = True) -> list[Output]:
        """The first window that holds the last ping, now. It comes again if more pings fall into it."""
        if self.last_ns is None or self._previewed_ns == self.last_ns:
            return []
        self._previewed_ns = self.last_ns
        return self._window(self._end_ns, is_early)

    def _advance(self, now_ns: int) -> list[Output]:
        """Close the windows that end by `now_ns`."""
        if self.last_ns is not None and now_ns < self._end_ns:
            return []
        hop_ns, window_ns = self.plan.hop_ns, self.plan.window_ns
        outputs = self.flush(is_early=False)
        next_end_ns = (now_ns // hop_ns + 1) * hop_ns
        if self.last_ns is None or now_ns - self.last_ns >= window_ns:
            self._filling_since_ns = now_ns
            self._cause = self._cause if self.last_ns is None else Flag(0)
        elif len(self._buffer) > window_ns / hop_ns:
            # A short gap leaves no hole in the hops, unless pings are rarer than hops anyway.
            for end_ns in range(self._end_ns + hop_ns, next_end_ns, hop_ns):
                outputs += self._window(end_ns)
        self._end_ns = next_end_ns
        self._buffer.drop_before(next_end_ns - window_ns)
        for buffer in self._loads.values():
            buffer.drop_before(next_end_ns - window_ns)
        return outputs

    def _window(self, end_ns: int, is_early: bool = False) -> list[Output]:
        start_ns = end_ns - self.plan.window_ns
        time_ns, columns = self._buffer.view(start_ns, end_ns)
        if end_ns < self._quiet_before_ns or not len(time_ns):
            return []
        # A window is full once no earlier ping could have fallen into it.
        step_ns = int(time_ns[1] - time_ns[0]) if len(time_ns) > 1 else 1
        filling = self._filling_since_ns - step_ns >= start_ns
        flags = Flag(self._flags) | (Flag.FILLING | self._cause if filling else 0)
        # Also for a series' first window and for one given out early, so that a short run has spectra too.
        is_due = end_ns // self._spectra_ns != (end_ns - self.plan.hop_ns) // self._spectra_ns
        with_spectra = self.plan.with_spectra and (is_due or is_early or not self._has_published)
        self._has_published = True
        loads = {name: buffer.view(start_ns, end_ns) for name, buffer in self._loads.items()}
        window = Window(
            self.plan,
            end_ns,
            time_ns,
            columns,
            flags,
            self._memory,
            with_spectra,
            loads=loads,
            is_early=is_early,
        )
        return [window]
