"""A gauge's pipeline. Its data pass once through the reader, the stamper, the clock and the windowing."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dsp.compiled import Integers
from dsp.flags import Flag
from monitor.archive.segments import Arrival, Event
from monitor.archive.state import StateStore
from monitor.archive.tail import Tail
from monitor.config.load_checks import MAX_SAMPLES
from monitor.config.loads import Load
from monitor.pipeline.base import Pipeline
from monitor.pipeline.clock import Clock, Stamps
from monitor.pipeline.counters import Counters
from monitor.signals.readings import Reader, Reading, Tally
from monitor.signals.stamps import FIRST_DATE_NS, LEAST_STEP_NS, Run, Stamper, is_past_date
from monitor.signals.windows import LoadWindow, LoadWindowing

# With more samples than this, and this share of the rest, lost to shared stamps, the cycles are not the gauge's.
_MOST_SHARED, _MOST_SHARED_SHARE = 10, 0.05
_TOO_COARSE = (
    "several samples share each time, so most would be lost: save the times with their seconds and"
    " fractions, or give `rate` in place of the time"
)
_UNDATED = "the file's earlier lines are skipped: stamp them with the date, in UTC or with a zone"
_NOT_RISING = "the times do not rise: check the gauge's clock, or time the samples by `rate`"


@dataclass
class GaugeCounters(Counters):
    bad_lines: int = 0


class GaugePipeline(Pipeline[LoadWindow]):
    window_kind = "load"
    counters: GaugeCounters

    def __init__(self, site: str, name: str, config: Load, store: StateStore) -> None:
        super().__init__(name, config.window, GaugeCounters(damaged_states=store.damaged))
        self.config, self._site, self._store = config, site, store
        self.reset(b"")

    def reset(self, configuration: bytes) -> None:
        self.reader, self._stamper = Reader(self.config), Stamper(self.config)
        # A time of arrival is on the host's clock already.
        mode = self.config.clock if self._stamper.is_stamped else "instrument"
        self._clock = Clock(mode, Stamps(not self._stamper.is_counted, self._stamper.is_counted))
        self._windowing = LoadWindowing(self._site, self.name, self.config, self._store)
        self.refusal = None
        self._problem: str | None = None
        # A new connection may begin in mid-line, and a followed file with lines from before this run.
        self._is_new_connection = True
        self._is_resuming = self._is_recording = False
        # What is added to the stamps of a recording whose stopwatch was restarted.
        self._shift_ns = 0

    @property
    def problem(self) -> str | None:
        return self._problem

    @property
    def identity(self) -> tuple[str | None, str | None]:
        return "measured load", None

    @property
    def last_ns(self) -> int | None:
        return self._windowing.last_ns

    @property
    def period_s(self) -> float | None:
        return self._windowing.period_s

    @property
    def hop_s(self) -> float:
        return self._windowing.hop_s

    @property
    def assumed_rate_hz(self) -> float | None:
        return self.config.rate if self._stamper.is_counted else None

    @property
    def clock_offset_s(self) -> float | None:
        return self._clock.offset_s if self._stamper.is_stamped else None

    def due_ns(self, name: str, time_ns: int) -> int:
        return self._clock.due_ns(time_ns)

    def is_window_due(self, now_ns: int) -> bool:
        """Whether the open window has ended by the host's clock, though no sample has come to close it."""
        return self._windowing.end_ns is not None and self._clock.due_ns(self._windowing.end_ns) <= now_ns

    def feed(self, chunk: bytes, arrival_ns: int | None = None, is_prompt: bool = True) -> list[LoadWindow]:
        """An empty prompt chunk says that the rest of a followed file was written during this run."""
        self.counters.bytes += len(chunk)
        self._is_recording = arrival_ns is None
        if self._is_new_connection and is_prompt:
            self._is_new_connection = False
            if chunk and arrival_ns is not None and not self.config.topic:
                self.reader.join_midway()
        return self._add(chunk, arrival_ns, is_prompt)

    def take(self, arrival: Arrival) -> list[LoadWindow]:
        if arrival.event < Event.MARK:
            return super().take(arrival)
        # Totals tell new samples from counted ones by their times, so these must be the earlier run's.
        if self._stamper.last_ns is not None:
            self._clock.resume(self._stamper.last_ns, arrival)
        return []

    def cut(self, is_end: bool = False) -> list[LoadWindow]:
        # Only a file's last line is whole without its ending. Part of a number would count as a huge cycle.
        windows = self._add(b"", None, True, is_last=True) if is_end and self._is_recording else []
        self.reader.drop_partial_line()
        self._is_new_connection = True
        self._clock.cut()
        return windows + self.flush()

    def flush(self) -> list[LoadWindow]:
        return self._windowing.flush()

    def mark(self) -> Arrival | None:
        return None if self._stamper.last_ns is None else self._clock.mark(self._stamper.last_ns)

    def resume(self, tail: Tail, configuration: bytes, goes_on: bool) -> Iterator[LoadWindow]:
        self._is_resuming = True
        if tail.mark:
            # The lead-in only prepares the reader and the stamper, since its samples' times are not known.
            self.reader.join_midway()
            self._is_new_connection = False
            for arrival in tail.lead_in:
                self.take(arrival)
            self._clock = Clock(self._clock.mode, self._clock.stamps)
            self._windowing = LoadWindowing(self._site, self.name, self.config, self._store)
            self.take(tail.mark)
        for arrival in tail.rest:
            yield from self.take(arrival)
        yield from self.cut()
        self._is_resuming = False
        self._problem = self.refusal = None
        self.reader.tally, self._stamper.shared_stamps = Tally(), 0

    def why_empty(self, source: str) -> str:
        return self.refusal or f"{self.name}: {source} gave no sample ({self._problem or 'it is empty'})"

    def warnings(self) -> list[str]:
        found = []
        if self.counters.bad_lines:
            found.append(f"skipped {self.counters.bad_lines} line(s); the last: {self.reader.tally.reason}")
        if self.counters.bad_times:
            found.append(f"skipped {self.counters.bad_times} sample(s) whose times do not rise")
        return found

    def _add(
        self, chunk: bytes, arrival_ns: int | None, is_prompt: bool, is_last: bool = False
    ) -> list[LoadWindow]:
        counters, stamper, tally = self.counters, self._stamper, self.reader.tally
        bad_times, pings = stamper.bad_times, counters.pings
        readings = self.reader.read(chunk, is_last)
        problem = tally.reason if tally.bad_lines > counters.bad_lines else self._problem
        counters.bad_lines, counters.skipped_bytes = tally.bad_lines, tally.skipped_bytes
        dated = self._dated(readings, arrival_ns) if self._is_new_connection else readings
        excess = self._windowing.excess
        windows = [
            window for run in stamper.runs(dated, arrival_ns) for window in self._window(run, is_prompt)
        ]
        # The lines that a followed file had before this run may be in the archive twice, which is no fault.
        bad_times = 0 if self._is_new_connection else stamper.bad_times - bad_times
        excess, undated = self._windowing.excess - excess, len(readings) - len(dated)
        counters.bad_times += bad_times + undated + excess
        counters.pings -= excess
        is_coarse = stamper.shared_stamps > max(_MOST_SHARED, _MOST_SHARED_SHARE * counters.pings)
        fault = tally.ambiguity or (_TOO_COARSE if is_coarse else None)
        self.refusal = fault and f"{self.name}: {fault}"
        if counters.pings > pings:
            self._problem = fault
        elif bad_times:
            self._problem = fault or _NOT_RISING
        elif excess:
            self._problem = f"a window is full at {MAX_SAMPLES} samples: shorten it"
        else:
            self._problem = _UNDATED if undated else problem
        return windows

    @staticmethod
    def _dated(readings: list[Reading], arrival_ns: int | None) -> list[Reading]:
        """Of a followed file's earlier lines, only those with a date can be told from ones counted before."""
        assert arrival_ns is not None
        return [each for each in readings if each.stamp_ns is None or is_past_date(each.stamp_ns, arrival_ns)]

    def _window(self, run: Run, is_prompt: bool) -> list[LoadWindow]:
        is_date = bool(run.stamps_ns[-1] >= FIRST_DATE_NS)
        time_ns, is_known = self._times(run, is_prompt, is_date), ~np.isnan(run.loads)
        if not (count := int(is_known.sum())):
            return []
        self.decoded_blocks += 1
        self.counters.pings += count
        self.newest_due_ns = self._clock.due_ns(int(time_ns[-1]))
        flags = Flag.NO_CLOCK if run.arrival_ns is None and not is_date else Flag(0)
        is_reread = self._is_resuming or self._is_new_connection
        return self._windowing.add(time_ns[is_known], run.loads[is_known], flags, is_reread)

    def _times(self, run: Run, is_prompt: bool, is_date: bool) -> Integers:
        stamps_ns, newest_ns = run.stamps_ns, int(run.stamps_ns[-1])
        if run.arrival_ns is None:
            if self.last_ns is not None:
                self._shift_ns = max(self._shift_ns, self.last_ns + LEAST_STEP_NS - int(stamps_ns[0]))
            return stamps_ns + self._shift_ns
        self._clock.stamps = Stamps(is_date, self._stamper.is_counted)
        # A followed file's dates stay as they are, so that the next run gives the same lines the same times.
        is_prompt = is_prompt or not is_past_date(newest_ns, run.arrival_ns)
        period_ns = round(1e9 * (self.period_s or 0))
        return self._clock.place(
            stamps_ns, run.is_after_break, newest_ns, run.arrival_ns, is_prompt, period_ns
        )
