"""After a restart: fills an instrument's windows from its archive, and finds those that were never published."""

import time
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from monitor.archive.segments import Arrival, Event, Segment
from monitor.archive.tail import last_times_ns, tail_from
from monitor.pipeline.instrument import Processor
from monitor.pipeline.series import Output
from monitor.stats.window import Window
from streaming import Journal, Message

_S = 10**9
# After a clean stop this long ago, and more than a window, nothing in the archive is of use.
_RECENT_S = 600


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
                end_ns = round(datetime.fromisoformat(last["time"]).timestamp() * 1e6) * 1000
                return cls(end_ns, last["pings"], last["window_s"])
        return cls()

    def lacks(self, window: Window) -> bool:
        """The last one may have been published early, or from bytes that the archive never got."""
        return (window.end_ns, len(window.time_ns)) > (self.end_ns, self.pings)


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
    tail = tail_from(chain, min(published.end_ns, mark_ns) - window_ns - _S) or tail_from(
        chain, mark_ns - window_ns
    )
    if tail is None:
        return []
    if tail.mark:
        processor.resume(configuration + tail.lead_in, tail.mark)
    counters = replace(processor.counters)
    by_name = {processor.name: published}
    outputs: list[Output] = []
    for arrival in tail.rest if goes_on else (*tail.rest, Arrival(0, event=Event.CUT)):
        for output in processor.take(arrival):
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
