"""An instrument's pipeline. Its data pass once through three stages: decoding, timing and windowing."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from drivers import Decoded, Pings, Setup, StreamDecoder
from monitor.archive.segments import Arrival
from monitor.archive.state import StateStore
from monitor.archive.tail import Tail, merged
from monitor.catalogue import KINDS
from monitor.catalogue.series import series_name
from monitor.config.site import Site
from monitor.pipeline.base import Pipeline
from monitor.pipeline.cadence import Run
from monitor.pipeline.counters import Counters
from monitor.pipeline.decoding import Decoding, why_no_pings
from monitor.pipeline.limits import excess
from monitor.pipeline.plan import Plan, make_plan, window_and_hop_s
from monitor.pipeline.series import Output
from monitor.pipeline.timing import Timing
from monitor.pipeline.windowing import Windowing

_STUCK_REPEATS = 4


class _Stages(NamedTuple):
    """Each of a stream's series, such as its bursts or its averages, has its own."""

    timing: Timing
    windowing: Windowing


class InstrumentPipeline(Pipeline[Output]):
    window_kind = "stats"

    def __init__(
        self,
        site: Site,
        name: str,
        qc: bool = True,
        kinds: Collection[str] = KINDS,
        quiet_before_ns: int = 0,
        store: StateStore | None = None,
        logs_restarts: bool = True,
    ) -> None:
        self.config, self._store = site.instruments[name], store or StateStore()
        super().__init__(name, self.config.window, Counters(damaged_states=self._store.damaged))
        # Whether a test point wants its pings.
        self.is_tapped = False
        self._site, self._qc, self._kinds, self._quiet_before_ns = site, qc, kinds, quiet_before_ns
        self._log_name = name if logs_restarts else None
        self._arrival_ns: int | None = None
        self._is_prompt = False
        self.reset(b"")

    def reset(self, configuration: bytes) -> None:
        self._decoding = Decoding(self.config, self.counters)
        self.decoder.recall(configuration)
        self.refusal = None
        # Both by the name of the series. A set-up that is over a limit gets no stages.
        self._stages: dict[str, _Stages] = {}
        self._over_limit: dict[str, str] = {}
        # The stamp and the mark at which `resume` took up the archive.
        self._resumed: tuple[int, Arrival] | None = None

    @property
    def decoder(self) -> StreamDecoder:
        return self._decoding.decoder

    @property
    def problem(self) -> str | None:
        of_series = [
            *self._over_limit.values(),
            *(each.windowing.problem for each in list(self._stages.values())),
        ]
        return next(filter(None, of_series), self._decoding.problem)

    @property
    def is_stuck(self) -> bool:
        """Whether the instrument repeats its last ping, under the same stamp or new ones."""
        return any(
            windowing.series.stuck_since_ns is not None or timing.cadence.repeats > _STUCK_REPEATS
            for timing, windowing in list(self._stages.values())
        )

    @property
    def setup(self) -> Setup | None:
        return self._main.timing.setup if self._main else None

    @property
    def setups(self) -> dict[str, Setup]:
        """The set-up of each series, by the name that it is published under."""
        return {windowing.series.plan.name: timing.setup for timing, windowing in self._stages.values()}

    @property
    def identity(self) -> tuple[str | None, str | None]:
        return (self.setup.model, self.setup.serial) if self.setup else (None, None)

    @property
    def last_ns(self) -> int | None:
        return self._main.windowing.series.last_ns if self._main else None

    @property
    def hop_s(self) -> float:
        return self._main.windowing.series.plan.hop_ns / 1e9 if self._main else max(self.config.hop or 0, 5.0)

    @property
    def period_s(self) -> float | None:
        period_ns = self._main.timing.cadence.period_ns if self._main else None
        return period_ns / 1e9 if period_ns else None

    @property
    def assumed_rate_hz(self) -> float | None:
        return self.setup.rate_hz if self.setup and (self.setup.remembered or self.config.rate) else None

    @property
    def clock_offset_s(self) -> float | None:
        return self._main.timing.clock.offset_s if self._main else None

    @property
    def _main(self) -> _Stages | None:
        return self._stages.get("") or next(iter(self._stages.values()), None)

    def due_ns(self, name: str, time_ns: int) -> int:
        for timing, windowing in list(self._stages.values()):
            if windowing.series.plan.name == name:
                return timing.clock.due_ns(min(time_ns, windowing.series.stuck_since_ns or time_ns))
        return time_ns

    def feed(self, chunk: bytes, arrival_ns: int | None = None, is_prompt: bool = True) -> list[Output]:
        self.counters.bytes += len(chunk)
        self._arrival_ns, self._is_prompt = arrival_ns, is_prompt and arrival_ns is not None
        return self.accept(self.decoder.feed(chunk))

    def accept(self, events: Sequence[Decoded]) -> list[Output]:
        """Process what a decoder, or a group's merger, has made."""
        outputs: list[Output] = []
        for pings in self._decoding.pings(events):
            self.decoded_blocks += 1
            if stages := self._maybe_stages(pings.setup):
                self._count(pings)
                outputs += self._window(stages, stages.timing.add(pings, self._arrival_ns, self._is_prompt))
        return outputs

    def cut(self, is_end: bool = False) -> list[Output]:
        outputs = self.accept(self.decoder.finish())
        for stages in self._stages.values():
            outputs += self._window(stages, stages.timing.finish(self._arrival_ns, self._is_prompt))
            stages.timing.clock.cut()
            outputs += stages.windowing.series.finish() if is_end else []
        outputs += self.flush()
        if is_end:
            for stages in self._stages.values():
                stages.windowing.series.free_pings()
        return outputs

    def flush(self) -> list[Output]:
        return [output for stages in self._stages.values() for output in stages.windowing.series.flush()]

    def mark(self) -> Arrival | None:
        return self._main.timing.clock.mark(self._main.timing.last_stamp_ns) if self._main else None

    def resume(self, tail: Tail, configuration: bytes, goes_on: bool) -> Iterator[Output]:
        if tail.mark:
            events = self.decoder.feed(configuration + b"".join(each.data for each in tail.lead_in))
            blocks = [each for each in events if isinstance(each, Pings) and len(each)]
            for last in ([each for each in blocks if not each.setup.series] or blocks)[-1:]:
                self._resumed = (int(last.time_ns[-1]), tail.mark)
        for arrival in merged(tail.rest):
            yield from self.take(arrival)
        if not goes_on:
            yield from self.cut()
        # A closed window that was left waiting would be published later, whether or not the journal has it.
        for stages in self._stages.values():
            yield from stages.windowing.series.release()

    def why_empty(self, source: str) -> str:
        return why_no_pings(
            source, self.counters.bytes, self.decoder.format, self.problem, self._decoding.last_skip
        )

    def _maybe_stages(self, setup: Setup) -> _Stages | None:
        """The stages for pings of this set-up; None if it is over a limit."""
        stages = self._stages.get(setup.series)
        is_new = stages is None or setup is not stages.timing.setup
        if is_new and (refusal := excess(setup, window_and_hop_s(self.config, setup)[0], setup.rate_hz)):
            self.refusal = self._over_limit[setup.series] = refusal
            return None
        self._over_limit.pop(setup.series, None)
        if stages is None:
            stages = self._stages[setup.series] = _Stages(
                Timing(setup, self.config.clock, self.counters),
                Windowing(
                    setup, self._plan, self.counters, self._store, self._quiet_before_ns, self._log_name
                ),
            )
            if self._resumed:
                stages.timing.clock.resume(*self._resumed)
        return stages

    def _count(self, pings: Pings) -> None:
        self.counters.pings += len(pings)
        if pings.time_suspect is not None:
            self.counters.bad_times += int(pings.time_suspect.sum())

    def _window(self, stages: _Stages, runs: list[Run]) -> list[Output]:
        timing, windowing = stages
        before_ns = windowing.measured_ns
        outputs = [output for run in runs for output in windowing.add(run, self._is_prompt, self.is_tapped)]
        if windowing.measured_ns is not None and windowing.measured_ns != before_ns:
            self.newest_due_ns = timing.clock.due_ns(windowing.measured_ns)
        self.refusal = windowing.refusal or self.refusal
        return outputs

    def _plan(self, setup: Setup) -> Plan:
        name = series_name(self.name, setup.series)
        return make_plan(self._site, name, self.config, setup, self._qc, self._kinds)
