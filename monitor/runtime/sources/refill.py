"""After a restart: fills a source's windows from its archive, and finds those that were never published."""

import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from drivers.links import Link
from dsp.flags import Flag
from monitor.archive.segments import Segment
from monitor.archive.separate import SAME_BURST_NS, is_burst, start_ns_of, time_ns_of
from monitor.archive.tail import Tail, last_times_ns, tail_from
from monitor.errors import InputError
from monitor.pipeline.base import Pipeline
from monitor.pipeline.group import Screened
from monitor.pipeline.window import Window
from monitor.runtime.sources.source import AnyOutput
from monitor.signals.windows import LoadWindow
from streaming import Journal, JournalError

log = logging.getLogger(__name__)

_S = 10**9
# After a stop this long ago, and more than a window, the pipeline starts afresh.
_RECENT_S = 600
# The refill begins this much before the last published window, so that the clock has settled by then.
_CLOCK_SETTLING_S = 10
# How many bursts are replayed to learn their length again, and how many messages are searched for them.
_BURSTS_TO_LEARN, _MOST_LOOKED_AT = 3, 1000


@dataclass(frozen=True)
class Published:
    """The last window in the journal."""

    end_ns: int = 0
    pings: int = 0
    window_s: float = 0.0

    @classmethod
    def of(cls, journal_path: Path, name: str, kind: str = "stats") -> "Published":
        with Journal(journal_path, read_only=True) as journal:
            for last in journal.history(kind, name, limit=1):
                return cls(
                    time_ns_of(last), last["pings" if kind == "stats" else "samples"], last["window_s"]
                )
        return cls()

    def is_last(self, window: Window | LoadWindow) -> bool:
        # A burst ends at its last ping, whose time differs a little between runs if the clock is being corrected.
        return abs(window.end_ns - self.end_ns) < (SAME_BURST_NS if window.flags & Flag.BURST else 1)

    def lacks(self, window: Window | LoadWindow) -> bool:
        """Whether the window is newer than the last published, or is that one with more samples."""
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
    pipeline: Pipeline[Any], chain: list[Segment], configuration: bytes, journal_path: Path, link: Link
) -> list[AnyOutput]:
    """Return the outputs that are still owed, which never include `flow`. It blocks.

    What a damaged archive gave before it failed is kept. After that, or a long stop, the pipeline starts afresh.
    """
    counters = replace(pipeline.counters)
    outputs: list[AnyOutput] = []
    is_stale = False
    try:
        arrival_ns, mark_ns = last_times_ns(chain)
        published = Published.of(journal_path, pipeline.name, pipeline.window_kind)
        window_ns = round((pipeline.window_s or published.window_s or 300) * _S)
        # A followed file is read from its start anyway, and only has marks if its times came from the host.
        if (link.prompt or mark_ns) and (
            tail := _maybe_tail(chain, journal_path, pipeline.name, published.end_ns, mark_ns, window_ns)
        ):
            replayed = pipeline.resume(tail, configuration, goes_on=link.relayed)
            for output in _owed(replayed, journal_path, {pipeline.name: published}):
                outputs.append(output)
            is_stale = time.time_ns() - arrival_ns > max(window_ns, _RECENT_S * _S) and not link.relayed
    except (OSError, InputError, JournalError) as error:
        log.warning(
            "%s: its windows cannot be refilled from the archive (%s), so they start empty",
            pipeline.name,
            error,
        )
        is_stale = True
    finally:
        # Put the counters back, since they count only what this run receives.
        vars(pipeline.counters).update(vars(counters))
    if is_stale:
        pipeline.reset(configuration)
    return outputs


def _maybe_tail(
    chain: list[Segment], journal_path: Path, name: str, published_ns: int, mark_ns: int, window_ns: int
) -> Tail | None:
    """From before the last published window if that is not too far back, or else from before the last mark."""
    # The journal's last window may lie ahead of the samples, if their clock was set back since.
    starts_ns = [min(published_ns, mark_ns) - window_ns - _CLOCK_SETTLING_S * _S, mark_ns - window_ns]
    if (since_ns := _bursts_since_ns(journal_path, name)) is not None:
        starts_ns.insert(0, min(since_ns - _S, starts_ns[0]))
    return next(filter(None, (tail_from(chain, start_ns) for start_ns in starts_ns)), None)


def _owed(
    outputs: Iterator[AnyOutput], journal_path: Path, published: dict[str, Published]
) -> Iterator[AnyOutput]:
    """`published` is by name, and gains an instrument's further series as they show."""
    for output in outputs:
        if isinstance(output, Screened):
            yield output.as_old()
        elif isinstance(output, LoadWindow) and published[output.name].lacks(output):
            yield output
        elif isinstance(output, Window):
            name = output.plan.name
            if name not in published:
                published[name] = Published.of(journal_path, name)
            if published[name].lacks(output):
                yield output
            elif output.loads and published[name].is_last(output):
                yield replace(output, is_published=True, is_early=True)
