"""An instrument's second stage: gives one series' pings their times, by the cadence and then the clock."""

from dataclasses import replace

from drivers import Pings, Setup
from monitor.pipeline.cadence import Cadence, Run
from monitor.pipeline.clock import Clock, ClockMode, Stamps
from monitor.pipeline.counters import Counters


class Timing:
    def __init__(self, setup: Setup, mode: ClockMode, counters: Counters) -> None:
        self.setup, self._counters = setup, counters
        self.cadence, self.clock = Cadence(setup.rate_hz, counters), Clock(mode, _stamps_of(setup))
        # As the instrument stamped the last ping decoded.
        self.last_stamp_ns = 0

    def add(self, pings: Pings, arrival_ns: int | None, is_prompt: bool) -> list[Run]:
        """Return the pings whose times are settled. `arrival_ns` is None for a recording."""
        setup, runs = pings.setup, []
        if setup is not self.setup and setup != self.setup:
            runs = self.finish(arrival_ns, is_prompt)
            self.cadence = Cadence(setup.rate_hz, self._counters)
            if setup.has_clock != self.setup.has_clock:
                self.clock = Clock(self.clock.mode, _stamps_of(setup))
            self.clock.stamps = _stamps_of(setup)
        self.setup, self.last_stamp_ns = setup, int(pings.time_ns[-1])
        return runs + self._on_host_clock(self.cadence.admit(pings), arrival_ns, is_prompt)

    def finish(self, arrival_ns: int | None, is_prompt: bool) -> list[Run]:
        """Return the ping that the cadence holds back, since none will follow it."""
        return self._on_host_clock(self.cadence.finish(), arrival_ns, is_prompt)

    def _on_host_clock(self, runs: list[Run], arrival_ns: int | None, is_prompt: bool) -> list[Run]:
        if arrival_ns is None:
            return runs
        placed = []
        for index, run in enumerate(runs):
            newest_ns, period_ns = _newest_ns(runs, index), self.cadence.period_ns
            stamps_ns = run.pings.time_ns
            time_ns = self.clock.place(stamps_ns, run.broken, newest_ns, arrival_ns, is_prompt, period_ns)
            placed.append(
                run if time_ns is stamps_ns else replace(run, pings=replace(run.pings, time_ns=time_ns))
            )
        return placed


def _stamps_of(setup: Setup) -> Stamps:
    is_counted = not setup.has_clock or setup.kind == "velocimeter"
    return Stamps(setup.has_clock, is_counted, is_average=setup.pings_averaged > 1)


def _newest_ns(runs: list[Run], index: int) -> int:
    """The last stamp that follows run `index` without a break, which is the nearest to the chunk's arrival."""
    while index + 1 < len(runs) and not runs[index + 1].broken:
        index += 1
    return int(runs[index].pings.time_ns[-1])
