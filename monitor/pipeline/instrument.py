"""One instrument's way from bytes to messages. A live link and a recording both go through `feed`."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import replace

from drivers import Decoded, Hints, Incomplete, Pings, Setup, Skipped, StreamDecoder
from dsp.flags import Flag
from monitor.archive.segments import Arrival, Event
from monitor.archive.state import StateStore
from monitor.catalogue import KINDS
from monitor.catalogue.series import series_name
from monitor.config.site import Instrument, Site
from monitor.pipeline.cadence import Cadence, Run
from monitor.pipeline.clock import Clock
from monitor.pipeline.counters import Counters
from monitor.pipeline.limits import BRIEF_PINGS, MAX_BRIEF_SERIES, Pace, excess
from monitor.pipeline.mounting import lacking_keys
from monitor.pipeline.plan import RARE_PERIOD_S, Plan, make_plan, window_and_hop_s
from monitor.pipeline.series import Output, Series
from monitor.pipeline.setups import CellPadding, describe_change

log = logging.getLogger(__name__)

_STUCK_REPEATS = 4
_JUMPED_BACK = ("its time jumped back", "check that the link carries one instrument, and its clock")


def hints_of(config: Instrument) -> Hints:
    return Hints(
        beam_angle_deg=config.beam_angle,
        rate_hz=config.rate,
        coordinates=config.coordinates,
        beams=config.beams,
        cell_size_m=config.cell_size,
        blanking_m=config.blanking,
        beam_matrix=config.beam_matrix,
        date_order=config.date_order,
    )


def describe_missing(incomplete: Incomplete) -> str:
    if not incomplete.keys:
        return incomplete.reason
    return f"{incomplete.reason}: set {' and '.join(incomplete.keys)} for this instrument in a site file"


def describe_lacking(setup: Setup, config: Instrument) -> str | None:
    """Why pings of this set-up give no velocities, if they do not."""
    keys = lacking_keys(setup, config)
    return (
        describe_missing(Incomplete(keys, "the stream does not say which way its velocities point"))
        if keys
        else None
    )


class InstrumentPipeline:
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
        self.name = name
        self.config = config = site.instruments[name]
        self.counters = Counters(damaged_states=store.damaged if store else 0)
        self.decoder = StreamDecoder(hints_of(config))
        # The limit that pings were last refused for, even if others have been taken since.
        self.refusal: str | None = None
        self._lack: str | None = None
        # By series, for as long as they last.
        self._troubles: dict[str, str] = {}
        # Whether a test point wants its pings.
        self.is_tapped = False
        self.last_skip: str | None = None
        # Blocks of pings that were decoded, whatever became of them.
        self.decoded_blocks = 0
        # By the host's clock, when the newest ping that was no repeat would have arrived without a backlog.
        self.newest_due_ns: int | None = None
        self._site, self._qc, self._kinds, self._quiet_before_ns = site, qc, kinds, quiet_before_ns
        self._tracks: dict[str, _Track] = {}
        self._logs_restarts = logs_restarts
        self._padding = CellPadding()
        self._arrival_ns: int | None = None
        self._is_prompt = False
        self._store = store or StateStore()
        self._resumed: tuple[int, Arrival] | None = None

    @property
    def problem(self) -> str | None:
        """Why sound frames give no results, if they do not."""
        return next(iter(self._troubles.copy().values()), self._lack)

    @property
    def is_stuck(self) -> bool:
        """Whether the instrument repeats its last ping, under the same stamp or new ones."""
        return any(
            track.series.stuck_since_ns is not None or track.cadence.repeats > _STUCK_REPEATS
            for track in self._tracks.values()
        )

    @property
    def setup(self) -> Setup | None:
        return self._main.setup if self._main else None

    @property
    def setups(self) -> dict[str, Setup]:
        """Of each series, by the name that it is published under."""
        return {track.series.plan.name: track.setup for track in self._tracks.values()}

    @property
    def last_ns(self) -> int | None:
        return self._main.series.last_ns if self._main else None

    @property
    def hop_s(self) -> float:
        return self._main.series.plan.hop_ns / 1e9 if self._main else max(self.config.hop or 0, 5.0)

    @property
    def period_s(self) -> float | None:
        period_ns = self._main.cadence.period_ns if self._main else None
        return period_ns / 1e9 if period_ns else None

    @property
    def clock_offset_s(self) -> float | None:
        return self._main.clock.offset_s if self._main and self.setup and self.setup.has_clock else None

    def due_ns(self, name: str, time_ns: int) -> int:
        """By the host's clock, when the newest water in a message of this series and time was due to arrive."""
        track = self._tracks.get(name.removeprefix(self.name).removeprefix("-"))
        if track is None:
            return time_ns
        return track.clock.due_ns(min(time_ns, track.series.stuck_since_ns or time_ns))

    def feed(self, chunk: bytes, arrival_ns: int | None = None, is_prompt: bool = True) -> list[Output]:
        """`arrival_ns` is the host's time when a live link gave the chunk. A followed file is not prompt."""
        self.counters.bytes += len(chunk)
        self._arrival_ns, self._is_prompt = arrival_ns, is_prompt and arrival_ns is not None
        return self.accept(self.decoder.feed(chunk))

    def take(self, arrival: Arrival) -> list[Output]:
        """What a live link gave, now or from the archive."""
        if arrival.event == Event.CUT:
            return self.cut()
        return self.feed(arrival.data, arrival.time_ns, arrival.event == Event.DATA)

    def mark(self) -> Arrival | None:
        """For the archive: the time of the last ping decoded. None while that ping is still in doubt."""
        return self._main.clock.mark(self._main.stamp_ns) if self._main else None

    def resume(self, lead_in: bytes, mark: Arrival) -> None:
        """Before any other bytes: take up the stream at a `mark`, given the bytes that led up to it."""
        blocks = [each for each in self.decoder.feed(lead_in) if isinstance(each, Pings) and len(each)]
        for last in ([each for each in blocks if not each.setup.series] or blocks)[-1:]:
            self._resumed = (int(last.time_ns[-1]), mark)

    def forget(self, configuration: bytes) -> None:
        """Be as before the first bytes, knowing only the instrument's `configuration`."""
        self.decoder = StreamDecoder(hints_of(self.config))
        self.decoder.recall(configuration)
        self._tracks, self._troubles, self._padding = {}, {}, CellPadding()
        self.refusal = self._lack = self._resumed = None

    def cut(self, is_end: bool = False) -> list[Output]:
        """The link has dropped, or with `is_end` the recording is over: give up what was held back."""
        outputs = self.accept(self.decoder.finish())
        for track in self._tracks.values():
            outputs += self._place(track, track.cadence.finish())
            track.clock.cut()
            outputs += track.series.finish() if is_end else []
        return outputs + self.flush()

    def flush(self) -> list[Output]:
        """The open windows, without waiting for the ping that would close them."""
        return [output for track in self._tracks.values() for output in track.series.flush()]

    def release(self) -> list[Output]:
        """The closed windows that wait to be told from parts of a burst."""
        return [output for track in self._tracks.values() for output in track.series.release()]

    @property
    def _main(self) -> "_Track | None":
        return self._tracks.get("") or next(iter(self._tracks.values()), None)

    def accept(self, events: Sequence[Decoded]) -> list[Output]:
        """What a decoder, or a group's merger, has made."""
        outputs: list[Output] = []
        for event in events:
            if isinstance(event, Skipped):
                self.counters.skipped_bytes += event.n_bytes
                self.last_skip = event.reason
            elif isinstance(event, Incomplete):
                self._lack = describe_missing(event)
            elif len(event):
                self.decoded_blocks += 1
                self._lack = describe_lacking(event.setup, self.config)
                outputs += self._add(self._padding.apply(event))
        return outputs

    def _add(self, pings: Pings) -> list[Output]:
        setup, outputs = pings.setup, []
        track = self._tracks.get(setup.series)
        is_new = track is None or setup is not track.setup
        if is_new and (refusal := excess(setup, window_and_hop_s(self.config, setup)[0], setup.rate_hz)):
            self.refusal = self._troubles[setup.series] = refusal
            return []
        self.counters.pings += len(pings)
        if pings.time_suspect is not None:
            self.counters.bad_times += int(pings.time_suspect.sum())
        if track is None:
            track = self._tracks[setup.series] = _Track(
                Cadence(setup.rate_hz, self.counters),
                Clock(self.config.clock),
                Series(self._plan(setup), Flag(0), self._quiet_before_ns, self._store),
            )
            if self._resumed:
                track.clock.resume(*self._resumed)
        elif setup is not track.setup and setup != track.setup:
            outputs += self._place(track, track.cadence.finish())
            track.cadence = Cadence(setup.rate_hz, self.counters)
            if setup.has_clock != track.setup.has_clock:
                track.clock = Clock(self.config.clock)
            # A stream that only confirms what was remembered, or gains a clock, measures as before.
            confirmed = replace(track.setup, remembered=setup.remembered, has_clock=setup.has_clock)
            if not confirmed.burst_pings:
                confirmed = replace(
                    confirmed, burst_pings=setup.burst_pings, burst_interval_s=setup.burst_interval_s
                )
            if setup != replace(confirmed, rate_hz=confirmed.rate_hz or setup.rate_hz):
                outputs += self._restart(track, setup, Flag.SETUP_CHANGED, *describe_change(confirmed, setup))
        track.setup, track.stamp_ns = setup, int(pings.time_ns[-1])
        return outputs + self._place(track, track.cadence.admit(pings))

    def _place(self, track: "_Track", runs: list[Run]) -> list[Output]:
        outputs: list[Output] = []
        for index, run in enumerate(runs):
            pings = track.clock.place(
                run, self._arrival_ns, self._is_prompt, _newest_ns(runs, index), track.cadence.period_ns
            )
            if track.series.last_ns is not None and pings.time_ns[0] <= track.series.last_ns:
                outputs += self._restart(track, pings.setup, Flag.CLOCK_JUMP, *_JUMPED_BACK)
            self._fit(track, run)
            if not len(pings := self._paced(track, pings)):
                continue
            timeless = not self._is_prompt and not pings.setup.has_clock
            outputs += track.series.add(pings, Flag.NO_CLOCK.value * timeless, self.is_tapped, run.period_ns)
            if track.series.stuck_since_ns is None:
                self.newest_due_ns = track.clock.due_ns(int(pings.time_ns[-1]))
        return outputs

    def _fit(self, track: "_Track", run: Run) -> None:
        """Where the stamps show that pings are rare, plan as if the instrument had stated that rate."""
        setup = run.pings.setup
        if setup.rate_hz or not run.spacing_ns:
            return
        period_s = round(run.spacing_ns / 1e9)
        rate_hz = 1 / period_s if period_s > RARE_PERIOD_S else None
        if rate_hz != track.series.plan.setup.rate_hz:
            track.series.replan(self._plan(replace(setup, rate_hz=rate_hz)))

    def _paced(self, track: "_Track", pings: Pings) -> Pings:
        kept, name = track.pace.admit(pings), pings.setup.series
        if len(kept) < len(pings):
            self.counters.bad_times += len(pings) - len(kept)
            self.refusal = track.pace.last_excess
        if track.pace.pings >= BRIEF_PINGS:
            track.brief_series = 0
        if track.pace.is_refusing:
            self._troubles[name] = track.pace.last_excess
        elif self._troubles and track.brief_series <= MAX_BRIEF_SERIES:
            self._troubles.pop(name, None)
        return kept

    def _restart(self, track: "_Track", setup: Setup, cause: Flag, why: str, remedy: str) -> list[Output]:
        self.counters.restarts += 1
        # A stream that does this at every ping must not flood the log.
        if self._logs_restarts and self.counters.restarts.bit_count() == 1:
            log.warning(
                "%s: %s, so its windows start again (time %d)", self.name, why, self.counters.restarts
            )
        track.brief_series += track.pace.pings < BRIEF_PINGS
        # Each window waiting to be worked on holds its series' buffers, and these come with every ping.
        is_restless = track.brief_series > MAX_BRIEF_SERIES
        if is_restless:
            self._troubles[setup.series] = (
                f"{why}, over {MAX_BRIEF_SERIES} times running within {BRIEF_PINGS} pings, so there are no"
                f" windows: {remedy}"
            )
        outputs = [] if is_restless else track.series.finish()
        after_ns = track.series.given_end_ns
        track.begin(Series(self._plan(setup), cause, self._quiet_before_ns, self._store, after_ns))
        return outputs

    def _plan(self, setup: Setup) -> Plan:
        name = series_name(self.name, setup.series)
        return make_plan(self._site, name, self.config, setup, self._qc, self._kinds)


class _Track:
    """One of a stream's series, such as its bursts or its averages."""

    def __init__(self, cadence: Cadence, clock: Clock, series: Series) -> None:
        self.cadence, self.clock = cadence, clock
        self.begin(series)
        self.setup = series.plan.setup
        # Of the last ping decoded.
        self.stamp_ns = 0
        self.brief_series = 0

    def begin(self, series: Series) -> None:
        self.series, self.pace = series, Pace(series.plan.setup, series.plan.window_ns / 1e9)


def _newest_ns(runs: list[Run], index: int) -> int:
    """The last stamp that follows run `index` without a break: the nearest to the chunk's arrival."""
    while index + 1 < len(runs) and not runs[index + 1].broken:
        index += 1
    return int(runs[index].pings.time_ns[-1])
