"""After a restart: fills an instrument's windows from its archive, and finds those that were never published."""

import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from dsp.flags import Flag
from monitor.archive.segments import Arrival, Segment
from monitor.archive.separate import SAME_BURST_NS, is_burst, start_ns_of, time_ns_of
from monitor.archive.tail import last_times_ns, tail_from
from monitor.errors import InputError
from monitor.pipeline.instrument import InstrumentPipeline
from monitor.pipeline.series import Output
from monitor.pipeline.window import Window
from streaming import Journal, JournalError, Message

log = logging.getLogger(__name__)

_S = 10**9
# After a stop this long ago, and more than a window, the instrument is taken up as a new one.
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

    def is_last(self, window: Window) -> bool:
        # A burst's time is that of its pings, which a clock that is being corrected gives a little differently.
        return abs(window.end_ns - self.end_ns) < (SAME_BURST_NS if window.flags & Flag.BURST else 1)

    def lacks(self, window: Window) -> bool:
        """The last one may have been published early, or from bytes that the archive never got."""
        return len(window.time_ns) > self.pings if self.is_last(window) else window.end_ns > self.end_ns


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
    processor: InstrumentPipeline,
    chain: list[Segment],
    configuration: bytes,
    journal_path: Path,
    goes_on: bool = False,
) -> list[Output]:
    """Blocks. Returns no `flow`: it is old. `goes_on` if the link will continue where the archive ends.

    What a damaged archive gave before it failed is kept. After that, or a long stop, the processor starts afresh.
    """
    counters = replace(processor.counters)
    outputs: list[Output] = []
    try:
        is_over = _gather(processor, chain, configuration, journal_path, goes_on, outputs) and not goes_on
    except (OSError, InputError, JournalError) as error:
        log.warning(
            "%s: its windows cannot be refilled from the archive (%s), so they start empty",
            processor.name,
            error,
        )
        is_over = True
    finally:
        # They count what this run receives.
        vars(processor.counters).update(vars(counters))
    if is_over:
        processor.forget(configuration)
    return outputs


def _gather(
    processor: InstrumentPipeline, chain: list[Segment], configuration: bytes, journal_path: Path, goes_on: bool,
    outputs: list[Output],
) -> bool:  # fmt: skip
    """Adds to `outputs`. True if the archive is too old to say anything of the pings to come."""
    published = Published.of(journal_path, processor.name)
    window_ns = round((processor.config.window or published.window_s or 300) * _S)
    arrival_ns, mark_ns = last_times_ns(chain)
    # The journal's last window may lie ahead of the pings, if their clock was set back since.
    starts_ns = [min(published.end_ns, mark_ns) - window_ns - _S, mark_ns - window_ns]
    if (since_ns := _bursts_since_ns(journal_path, processor.name)) is not None:
        starts_ns.insert(0, min(since_ns - _S, starts_ns[0]))
    tail = next(filter(None, (tail_from(chain, start_ns) for start_ns in starts_ns)), None)
    if tail is None:
        return False
    if tail.mark:
        processor.resume(configuration + tail.lead_in, tail.mark)
    by_name = {processor.name: published}
    for output in _replayed(processor, tail.rest, goes_on):
        if isinstance(output, Window):
            name = output.plan.name
            if name not in by_name:
                by_name[name] = Published.of(journal_path, name)
            if by_name[name].lacks(output):
                outputs.append(output)
            elif output.loads and by_name[name].is_last(output):
                outputs.append(replace(output, is_published=True, is_early=True))
        elif not isinstance(output, Message):
            outputs.append(output.as_old())
    return time.time_ns() - arrival_ns > max(window_ns, _RECENT_S * _S)


def _replayed(processor: InstrumentPipeline, arrivals: Iterator[Arrival], goes_on: bool) -> Iterator[Output]:
    for arrival in arrivals:
        yield from processor.take(arrival)
    # No closed window may be left waiting, or it would later be published whether or not the journal has it.
    yield from processor.release() if goes_on else processor.cut()
