"""The end of a source's archive, from which its windows are filled again after a restart."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from monitor.archive.reader import arrivals, index_of, records
from monitor.archive.segments import Arrival, Event, Segment

# So many bytes before a mark are decoded too, to find the frames and the marked sample.
_LEAD_IN_BYTES = 64 << 10
_MOST_BYTES, _MOST_SEGMENTS = 128 << 20, 16
_MERGED_NS = 500_000_000


@dataclass(frozen=True)
class Tail:
    """`lead_in` ends with the sample that `mark` gives the time of, and `rest` holds the later marks too.

    With no mark, `rest` is the whole archive.
    """

    lead_in: list[Arrival]
    mark: Arrival | None
    rest: Iterator[Arrival]


def last_times_ns(chain: list[Segment]) -> tuple[int, int]:
    """The last arrival by the host's clock and the last mark by the pings'; 0 for what there is none of."""
    arrival_ns = mark_ns = 0
    # Runs that were killed as they started leave segments without a mark.
    for segment in reversed(chain[-_MOST_SEGMENTS:]):
        if arrival_ns and mark_ns:
            break
        index = index_of(segment)
        is_mark = index["event"] >= Event.MARK
        arrival_ns = arrival_ns or int(index["time_ns"][~is_mark][-1:].sum())
        mark_ns = mark_ns or int(index["time_ns"][is_mark][-1:].sum())
    return arrival_ns, mark_ns


def tail_from(chain: list[Segment], time_ns: int) -> Tail | None:
    """From the last mark at or before `time_ns`. None if that is too far back to work through at a start."""
    n_bytes = 0
    for number in reversed(range(len(chain))):
        index = index_of(chain[number])
        marks = np.flatnonzero((index["event"] >= Event.MARK) & (index["time_ns"] <= time_ns))
        n_bytes += int(index["n_bytes"][marks[-1] if len(marks) else 0 :].sum())
        if n_bytes > _MOST_BYTES:
            return None
        if len(marks):
            at = int(marks[-1])
            mark = Arrival(int(index["time_ns"][at]), event=Event(index["event"][at]))
            return Tail(_lead_in(chain[: number + 1], at), mark, records(chain[number:], at + 1))
    return Tail([], None, records(chain))


def _lead_in(chain: list[Segment], end: int | None) -> list[Arrival]:
    """The arrivals before record `end` of the last segment."""
    lead_in: list[Arrival] = []
    for segment in reversed(chain):
        index = index_of(segment)[:end]
        first = max(0, len(index) - 1 - int(index["n_bytes"][::-1].cumsum().searchsorted(_LEAD_IN_BYTES)))
        chunks = int(np.count_nonzero(index["event"][first:] < Event.MARK))
        lead_in = [*islice(arrivals([segment], first), chunks), *lead_in]
        if sum(len(each.data) for each in lead_in) >= _LEAD_IN_BYTES:
            break
        end = None
    return lead_in


def merged(entries: Iterator[Arrival]) -> Iterator[Arrival]:
    """Leave out the marks, and join chunks that came within half a second, which decode far faster as one."""
    batch: list[Arrival] = []
    for entry in (each for each in entries if each.event < Event.MARK):
        if batch and (
            entry.event != batch[0].event or not 0 <= entry.time_ns - batch[0].time_ns < _MERGED_NS
        ):
            yield Arrival(batch[-1].time_ns, b"".join(each.data for each in batch), batch[0].event)
            batch = []
        batch.append(entry)
    if batch:
        yield Arrival(batch[-1].time_ns, b"".join(each.data for each in batch), batch[0].event)
