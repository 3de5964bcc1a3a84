"""Reads the archive back, chunk by chunk as the link gave it."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from monitor.archive import segments
from monitor.archive.segments import Arrival, Event, Segment, segment_number, segments_in
from monitor.errors import InputError

_RECORD = np.dtype([("time_ns", "<i8"), ("n_bytes", "<u4"), ("event", "<u4")])
_RECORDS_AT_ONCE = 4096


def archived(source: str) -> list[Segment]:
    """The segments that a source names, if any: an instrument's folder, FOLDER#FIRST-LAST, or one file."""
    # A URL names no archive, and one that lists many files is too long to be tried as a path.
    if "://" in source:
        return []
    path = Path(source)
    if (span := re.fullmatch(r"(.+)#(\d+)-(\d+)", source)) and not path.exists():
        return [each for each in segments_in(Path(span[1])) if int(span[2]) <= each.number <= int(span[3])]
    if path.is_dir():
        return segments_in(path)
    number = segment_number(path)
    return [each for each in segments_in(path.parent) if each.number == number and each.index.exists()]


def gather(paths: Sequence[str]) -> list[str]:
    """Sources for `replay`: a data folder becomes its instruments, and one instrument's segments become one."""
    sources: list[str] = []
    numbers: dict[Path, list[int]] = {}
    for given in paths:
        if "://" in given:
            sources.append(given)
            continue
        path = Path(given)
        try:
            inner = [
                folder
                for parent in (path / segments.RAW_FOLDER, path)
                for folder in sorted(parent.glob("*/"))
            ]
        except OSError as error:
            raise InputError(
                f"cannot read {given} ({error.strerror}): check the path and its permissions"
            ) from None
        if folders := [str(folder) for folder in inner if segments_in(folder)]:
            sources += folders
        elif path.is_file() and (found := archived(str(path))):
            numbers.setdefault(path.resolve().parent, []).append(found[0].number)
        else:
            sources.append(given)
    return sources + [f"{folder}#{min(each)}-{max(each)}" for folder, each in numbers.items()]


def configuration_before(segment: Segment) -> bytes:
    """What the monitor knew of the instrument when the segment began."""
    if not segment.index.exists():
        return b""
    with segment.index.open("rb") as index:
        return _header(index, segment)[1]


def index_of(segment: Segment) -> NDArray[np.void]:
    """The segment's records, with the fields time_ns, n_bytes and event."""
    if not segment.index.exists():
        return np.empty(0, _RECORD)
    with segment.index.open("rb") as index:
        _header(index, segment)
        content = index.read()
    found = np.frombuffer(content, _RECORD, len(content) // _RECORD.itemsize)
    # Drop impossible records: a power cut can leave zeros or garbage at the end.
    return found[(found["time_ns"] > 0) & (found["event"] <= max(Event)) & (found["n_bytes"] <= 64 << 20)]


def arrivals(chain: Sequence[Segment], first_record: int = 0) -> Iterator[Arrival]:
    """The chunks and cuts, from `first_record` of the first segment on."""
    return (each for each in records(chain, first_record) if each.event < Event.MARK)


def records(chain: Sequence[Segment], first_record: int = 0) -> Iterator[Arrival]:
    """As `arrivals`, with the marks among them."""
    last_number = None
    for segment in chain:
        if last_number is not None and segment.number != last_number + 1:
            yield Arrival(0, event=Event.CUT)
        last_number = segment.number
        # Look for a missing file again: a running monitor renames a segment on closing it, or deletes it.
        paths = [segment.data] if segment.data.exists() else [s.data for s in archived(str(segment.index))]
        for path in paths:
            with path.open("rb") as data:
                yield from _read(segment, data, first_record)
        first_record = 0


def _read(segment: Segment, data: BinaryIO, first_record: int) -> Iterator[Arrival]:
    time_ns, event, entries = 0, Event.LATE_DATA, index_of(segment)
    if segment.index.exists():
        with segment.index.open("rb") as index:
            data.seek(_header(index, segment)[0] + int(entries["n_bytes"][:first_record].sum()))
    for start in range(first_record, len(entries), _RECORDS_AT_ONCE):
        for arrival_ns, n_bytes, code in entries[start : start + _RECORDS_AT_ONCE].tolist():
            if code >= Event.MARK:
                yield Arrival(arrival_ns, event=Event(code))
            else:
                time_ns, event = arrival_ns, Event(code)
                yield Arrival(time_ns, data.read(n_bytes), event)
    # Bytes are written before their records, so after a kill the last may have none.
    while rest := data.read(1 << 20):
        yield Arrival(time_ns, rest, Event.DATA if event == Event.CUT else event)


def _header(index: BinaryIO, segment: Segment) -> tuple[int, bytes]:
    head = index.read(segments.HEADER.size)
    if not head.startswith(segments.MAGIC) or len(head) < segments.HEADER.size:
        index.seek(0, 2)
        return 0, b""
    _, version, prefix_bytes, configuration_bytes = segments.HEADER.unpack(head)
    if version > segments.FORMAT_VERSION:
        raise InputError(
            f"{segment.index} was written by a newer Eddywatch (format {version}): upgrade this one"
        )
    return prefix_bytes, index.read(configuration_bytes)
