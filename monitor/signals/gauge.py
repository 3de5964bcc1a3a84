"""One measured load, from bytes to messages. It does no waiting, and belongs on a worker thread."""

from array import array
from bisect import bisect_left

import numpy as np

from monitor.archive.state import StateStore
from monitor.config.load_checks import MAX_SAMPLES
from monitor.config.loads import Load
from monitor.pipeline.counters import Counters
from monitor.signals.readings import Reader, Reading
from monitor.signals.timing import Timer
from monitor.stats.fatigue import account, has_gaps
from streaming import Message

_USUAL_HOP_S, _SAMPLES_FOR_A_RATE = 5.0, 8
# With more samples than this, and this share of the rest, lost to shared stamps, the cycles are not the gauge's.
_MOST_CROWDED, _MOST_CROWDED_SHARE = 10, 0.05
_TOO_COARSE = (
    "several samples share each time, so most would be lost: save the times with their seconds and"
    " fractions, or give `rate` in place of the time"
)


class Gauge:
    def __init__(self, site: str, name: str, config: Load, store: StateStore) -> None:
        self.name, self.config = name, config
        self.hop_s = config.hop or min(_USUAL_HOP_S, config.window)
        self.reader, self.counters = Reader(config), Counters(damaged_states=store.damaged)
        self.period_s = 1 / config.rate if config.rate else None
        # Why the latest readings gave no sample.
        self.problem: str | None = None
        # How much of a followed file was there before this run.
        self.old_bytes = 0
        self._site, self._store, self._timer = site, store, Timer(config)
        self._window_ns, self._hop_ns = round(config.window * 1e9), round(self.hop_s * 1e9)
        self._times_ns, self._loads = array("q"), array("d")
        self._first_ns: int | None = None
        # The end of the window that holds samples not yet counted.
        self._due_ns: int | None = None
        self._excess = 0

    @property
    def fault(self) -> str | None:
        """What the user must settle before the results can be trusted."""
        is_coarse = self._timer.crowded > max(_MOST_CROWDED, _MOST_CROWDED_SHARE * self.counters.pings)
        return self.reader.tally.ambiguity or (_TOO_COARSE if is_coarse else None)

    def take(self, data: bytes, arrival_ns: int | None, final: bool = False) -> list[Message]:
        """A chunk of lines, or one payload of a topic."""
        is_old = self.counters.bytes < self.old_bytes
        self.counters.bytes += len(data)
        tally = self.reader.tally
        bad_before = tally.bad_lines
        readings = self.reader.payload(data) if self.config.topic else self.reader.lines(data, final)
        pings_before = self.counters.pings
        if tally.bad_lines > bad_before:
            self.problem = tally.reason
        messages = self._add(readings, arrival_ns, is_old)
        if self.counters.pings > pings_before:
            self.problem = self.fault
        self.counters.skipped_bytes = tally.skipped_bytes
        return messages

    def is_due(self, now_ns: int) -> bool:
        return self._due_ns is not None and self._due_ns <= now_ns

    def flush(self, save: bool = True) -> list[Message]:
        """The open window, as it is. `save` puts the totals on disk at once."""
        if self._due_ns is None:
            return []
        end_ns, self._due_ns = self._due_ns, None
        return [self._close(end_ns, save)]

    def _add(self, readings: list[Reading], arrival_ns: int | None, is_old: bool) -> list[Message]:
        timer = self._timer
        messages, bad_before, undated_before = [], timer.bad_times, timer.undated
        for time_ns, load in timer.timed(readings, arrival_ns, is_old):
            if self._due_ns is None or time_ns >= self._due_ns:
                messages += self.flush(save=False)
                self._open(time_ns)
            if len(self._loads) < MAX_SAMPLES:
                self._times_ns.append(time_ns)
                self._loads.append(load)
                self.counters.pings += 1
            else:
                self._excess += 1
                self.problem = f"a window is full at {MAX_SAMPLES} samples: shorten it"
        if timer.undated > undated_before:
            self.problem = (
                "the file's earlier lines are skipped: stamp them with the date, in UTC or with a zone"
            )
        if timer.bad_times > bad_before:
            self.problem = (
                self.fault or "the times do not rise: check the gauge's clock, or time the samples by `rate`"
            )
        self.counters.bad_times = timer.bad_times + timer.undated + self._excess
        return messages

    def _open(self, time_ns: int) -> None:
        self._due_ns = (time_ns // self._hop_ns + 1) * self._hop_ns
        old = bisect_left(self._times_ns, self._due_ns - self._window_ns)
        del self._times_ns[:old], self._loads[:old]
        if self._first_ns is None:
            self._first_ns = time_ns

    def _close(self, end_ns: int, save: bool) -> Message:
        config, start_ns = self.config, end_ns - self._window_ns
        time_ns, loads = np.array(self._times_ns, np.int64), np.array(self._loads)
        if len(time_ns) > 1:
            # A few samples on both sides of an outage do not show their own rate.
            found_s = float(np.median(np.diff(time_ns))) / 1e9
            self.period_s = (
                found_s if len(time_ns) >= _SAMPLES_FOR_A_RATE else min(found_s, self.period_s or found_s)
            )
        # Ranges in two scales cannot be added up.
        model = {"unit": config.unit, "scale": abs(config.scale)}
        table = account(
            self._store,
            "load",
            config.fatigue,
            time_ns,
            loads,
            start_ns,
            end_ns,
            model=model,
            save=save,
            period_ns=round(1e9 * (self.period_s or 0)),
        )
        is_filling = (self._first_ns or 0) > start_ns + 1e9 * (self.period_s or 0)
        flags = {
            "filling": is_filling,
            "load_gaps": has_gaps(table, (end_ns - max(start_ns, self._first_ns or 0)) / 1e9),
            "no_clock": not self._timer.has_clock,
        }
        body = {"unit": config.unit, "window_s": config.window, "samples": len(loads), **table}
        body["flags"] = [flag for flag, is_set in flags.items() if is_set]
        self.counters.windows += 1
        return Message("load", self._site, self.name, end_ns, body)
