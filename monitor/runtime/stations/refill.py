"""After a restart: fills an instrument's windows from its archive, and finds those that were never published."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from dsp.flags import Flag
from monitor.archive.segments import Arrival, Segment
from monitor.archive.tail import last_times_ns, tail_from
from monitor.pipeline.instrument import Processor
from monitor.pipeline.series import Output
from monitor.results.separate import SAME_BURST_NS, is_burst, start_ns_of, time_ns_of
from monitor.stats.window import Window
from streaming import Journal, Message

_S = 10**9
# After a clean stop this long ago, and more than a window, nothing in the archive is of use.
_RECENT_S = 600
# Bursts to go back, and the messages to look through for them.
_BURSTS_TO_LEARN, _MOST_LOOKED_AT = 3, 1000


@dataclass(frozen=True)
class Published:
    """The last window in the journal."""

    end_ns: int = 0
    pings: int = 0
    window_s: float = 0.0

    @classmethod
    def of(cls, journal_path: Path, name: str) -> "Published":
        with Journal(journal_path, read_only=True) as journal:
            for last in journal.history("stats", name, limit=1):
                return cls(time_ns_of(last), last["pings"], last["window_s"])
        return cls()

    def lacks(self, window: Window) -> bool:
        """The last one may have been published early, or from bytes that the archive never got."""
        # A burst's time is that of its pings, which a clock that is being corrected gives a little differently.
        is_same_burst = window.flags & Flag.BURST and abs(window.end_ns - self.end_ns) < SAME_BURST_NS
        return (self.end_ns if is_same_burst else window.end_ns, len(window.time_ns)) > (
            self.end_ns,
            self.pings,
        )


def _bursts_since_ns(journal_path: Path, name: str) -> int | None:
    """If the journal ends in bursts, the start of the last few: enough to learn their length again."""
    starts_ns: list[int] = []
    before_ns = None
    with Journal(journal_path, read_only=True) as journal:
        for _ in range(_MOST_LOOKED_AT):
            found = journal.history("stats", name, end_ns=before_ns, limit=1)
            if not found or len(starts_ns) == _BURSTS_TO_LEARN:
                break
            before_ns = time_ns_of(last := found[0])
            if is_burst(last):
                before_ns = start_ns_of(last)
                starts_ns.append(before_ns)
            elif not starts_ns and "filling" not in last["flags"]:
                break
    return min(starts_ns, default=None)


def refill(
    processor: Processor,
    chain: list[Segment],
    configuration: bytes,
    journal_path: Path,
    goes_on: bool = False,
) -> list[Output]:
    """Blocks. Returns no `flow`: it is old. `goes_on` if the link will continue where the archive ends."""
    published = Published.of(journal_path, processor.name)
    window_ns = round((processor.config.window or published.window_s or 300) * _S)
    arrival_ns, mark_ns = last_times_ns(chain)
    is_over = time.time_ns() - arrival_ns > max(window_ns, _RECENT_S * _S) and published.end_ns >= mark_ns
    if is_over and not goes_on:
        return []
    # The journal's last window may lie ahead of the pings, if their clock was set back since.
    starts_ns = [min(published.end_ns, mark_ns) - window_ns - _S, mark_ns - window_ns]
    if (since_ns := _bursts_since_ns(journal_path, processor.name)) is not None:
        starts_ns.insert(0, min(since_ns - _S, starts_ns[0]))
    tail = next(filter(None, (tail_from(chain, start_ns) for start_ns in starts_ns)), None)
    if tail is None:
        return []
    if tail.mark:
        processor.resume(configuration + tail.lead_in, tail.mark)
    counters = replace(processor.counters)
    by_name = {processor.name: published}
    outputs: list[Output] = []
    for output in _replayed(processor, tail.rest, goes_on):
        if isinstance(output, Window):
            name = output.plan.name
            if name not in by_name:
                by_name[name] = Published.of(journal_path, name)
            if by_name[name].lacks(output):
                outputs.append(output)
        elif not isinstance(output, Message):
            outputs.append(output.as_old())
    # They count what this run receives.
    vars(processor.counters).update(vars(counters))
    return outputs


def _replayed(processor: Processor, arrivals: Iterator[Arrival], goes_on: bool) -> Iterator[Output]:
    for arrival in arrivals:
        yield from processor.take(arrival)
    # No closed window may be left waiting, or it would later be published whether or not the journal has it.
    yield from processor.release() if goes_on else processor.cut()
