"""An instrument's third stage: feeds timed pings to a `Series`, and starts a new one when they break with it."""

import logging
from collections.abc import Callable
from dataclasses import replace

from drivers import Pings, Setup
from dsp.flags import Flag
from monitor.archive.state import StateStore
from monitor.pipeline.cadence import Run
from monitor.pipeline.counters import Counters
from monitor.pipeline.limits import BRIEF_PINGS, MAX_BRIEF_SERIES, RateLimit
from monitor.pipeline.plan import RARE_PERIOD_S, Plan
from monitor.pipeline.series import Output, Series
from monitor.pipeline.setups import maybe_change

log = logging.getLogger(__name__)

_JUMPED_BACK = ("its time jumped back", "check that the link carries one instrument, and its clock")


class Windowing:
    def __init__(
        self,
        setup: Setup,
        plan_for: Callable[[Setup], Plan],
        counters: Counters,
        store: StateStore,
        quiet_before_ns: int,
        log_name: str | None,
    ) -> None:
        """Restarts are logged under `log_name`, if there is one."""
        self.series = Series(plan_for(setup), Flag(0), quiet_before_ns, store)
        # Why there are no windows now, and the last limit that pings were refused for.
        self.problem: str | None = None
        self.refusal: str | None = None
        # The time of the newest ping that was no repeat.
        self.measured_ns: int | None = None
        self._setup, self._plan_for, self._counters = setup, plan_for, counters
        self._store, self._quiet_before_ns, self._log_name = store, quiet_before_ns, log_name
        self._limit = RateLimit(setup, self.series.plan.window_ns / 1e9)
        # How many series in a row have ended within a few pings.
        self._brief_series = 0

    def add(self, run: Run, is_prompt: bool, is_tapped: bool) -> list[Output]:
        outputs = self._restart_if_broken(run.pings)
        self._fit_rare_pings(run)
        if len(pings := self._within_limit(run.pings)):
            flags = Flag.NO_CLOCK.value * (not is_prompt and not pings.setup.has_clock)
            outputs += self.series.add(pings, flags, is_tapped, run.period_ns)
            if self.series.stuck_since_ns is None:
                self.measured_ns = self.series.last_ns
        return outputs

    def _restart_if_broken(self, pings: Pings) -> list[Output]:
        before, self._setup = self._setup, pings.setup
        if pings.setup is not before and (change := maybe_change(before, pings.setup)):
            return self._restart(Flag.SETUP_CHANGED, *change)
        if self.series.last_ns is not None and pings.time_ns[0] <= self.series.last_ns:
            return self._restart(Flag.CLOCK_JUMP, *_JUMPED_BACK)
        return []

    def _restart(self, cause: Flag, why: str, remedy: str) -> list[Output]:
        self._counters.restarts = restarts = self._counters.restarts + 1
        # Only the 1st, 2nd, 4th... are logged, in case this happens at every ping.
        if self._log_name and restarts.bit_count() == 1:
            log.warning("%s: %s, so its windows start again (time %d)", self._log_name, why, restarts)
        self._brief_series += self._limit.pings < BRIEF_PINGS
        outputs: list[Output] = []
        # A window that waits for a worker holds its series' buffers, so one for each ping would fill the memory.
        if self._brief_series > MAX_BRIEF_SERIES:
            self.problem = (
                f"{why}, over {MAX_BRIEF_SERIES} times running within {BRIEF_PINGS} pings, so there are no"
                f" windows: {remedy}"
            )
        else:
            outputs = self.series.finish()
        plan = self._plan_for(self._setup)
        self.series = Series(plan, cause, self._quiet_before_ns, self._store, self.series.emitted_end_ns)
        self._limit = RateLimit(self._setup, plan.window_ns / 1e9)
        return outputs

    def _fit_rare_pings(self, run: Run) -> None:
        """Where the stamps show that pings are rare, plan as if the instrument had stated that rate."""
        if self._setup.rate_hz or not run.spacing_ns:
            return
        period_s = round(run.spacing_ns / 1e9)
        rate_hz = 1 / period_s if period_s > RARE_PERIOD_S else None
        if rate_hz != self.series.plan.setup.rate_hz:
            self.series.replan(self._plan_for(replace(self._setup, rate_hz=rate_hz)))

    def _within_limit(self, pings: Pings) -> Pings:
        kept = self._limit.admit(pings)
        if len(kept) < len(pings):
            self._counters.bad_times += len(pings) - len(kept)
            self.refusal = self._limit.last_excess
        if self._limit.pings >= BRIEF_PINGS:
            self._brief_series = 0
        if self._limit.is_refusing:
            self.problem = self._limit.last_excess
        elif self._brief_series <= MAX_BRIEF_SERIES:
            self.problem = None
        return kept
