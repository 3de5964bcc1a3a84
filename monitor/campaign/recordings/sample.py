"""What the two ends of a file show of it, without reading what lies between them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from drivers import Decoded, Hints, Incomplete, Pings, Setup, Skipped, StreamDecoder
from drivers.recording import read_recording
from monitor.pipeline.decoding import describe_missing, why_no_pings

END_BYTES = 128 << 10
# A file is given up after so many bytes of no known format. A tail is searched back no further than this.
_MOST_BYTES = 8 << 20
_STEP_BYTES = 32 << 10


@dataclass
class Stretch:
    """The pings of one series in a sample."""

    first_ns: int
    last_ns: int
    pings: int = 0
    setups: set[Setup] = field(default_factory=set)

    @property
    def step_ns(self) -> float:
        return (self.last_ns - self.first_ns) / max(self.pings - 1, 1)


class Sample:
    """Decodes some of a file's bytes. With `is_head`, it stops at the first few pings."""

    def __init__(self, chunks: Iterable[bytes], hints: Hints, recalled: bytes = b"", is_head: bool = False):
        self.series: dict[str, Stretch] = {}
        self._bytes = self.skipped_bytes = 0
        self._problem: str | None = None
        self._last_skip: str | None = None
        decoder = StreamDecoder(hints)
        decoder.recall(recalled)
        for chunk in chunks:
            self._bytes += len(chunk)
            self._note(decoder.feed(chunk))
            is_hopeless = self._bytes >= _MOST_BYTES and (not decoder.format or self._problem)
            if is_head and (self.pings > 2 or is_hopeless):
                break
        else:
            self._note(decoder.finish())
        self.format, self.configuration = decoder.format, decoder.configuration

    @property
    def pings(self) -> int:
        return sum(each.pings for each in self.series.values())

    @property
    def setups(self) -> frozenset[Setup]:
        return frozenset(setup for each in self.series.values() for setup in each.setups)

    @property
    def first_ns(self) -> int:
        return min(each.first_ns for each in self.series.values())

    @property
    def last_ns(self) -> int:
        return max(each.last_ns for each in self.series.values())

    @property
    def is_profiler(self) -> bool:
        """Whether it has a profiler's pings, with times by which files can be put in order."""
        return bool(self.series) and all(each.kind == "profiler" and each.has_clock for each in self.setups)

    def why_no_pings(self, name: str) -> str:
        return why_no_pings(name, self._bytes, self.format, self._problem, self._last_skip)

    def _note(self, events: list[Decoded]) -> None:
        for event in events:
            if isinstance(event, Incomplete):
                self._problem = describe_missing(event)
            elif isinstance(event, Skipped):
                self.skipped_bytes += event.n_bytes
                self._last_skip = event.reason
            elif len(event):
                self._add(event)

    def _add(self, pings: Pings) -> None:
        setup, time_ns = pings.setup, pings.time_ns
        if pings.time_suspect is not None and not np.all(pings.time_suspect):
            time_ns = time_ns[~pings.time_suspect]
        stretch = self.series.setdefault(setup.series, Stretch(int(time_ns[0]), 0))
        stretch.last_ns = int(time_ns[-1])
        stretch.pings += len(pings)
        stretch.setups.add(replace(setup, range_m=(), cell_size_m=0.0) if setup.adapts_cells else setup)


def head_of(paths: Iterable[str], hints: Hints, recalled: bytes = b"") -> Sample:
    """The start of these files, read as one. Raises `OSError`."""
    return Sample(_steps(paths), hints, recalled, is_head=True)


def tail_of(path: str, hints: Hints, recalled: bytes) -> Sample:
    """The end of a file, back to where it has pings. Raises `OSError`."""
    n_bytes = END_BYTES
    while True:
        data = last_bytes(path, n_bytes)
        sample = Sample([data], hints, recalled)
        if sample.series or len(data) < n_bytes or n_bytes >= _MOST_BYTES:
            return sample
        n_bytes *= 4


def first_bytes(path: str) -> bytes:
    with Path(path).open("rb") as file:
        return file.read(END_BYTES)


def last_bytes(path: str, n_bytes: int = END_BYTES) -> bytes:
    with Path(path).open("rb") as file:
        file.seek(max(0, file.seek(0, 2) - n_bytes))
        return file.read(n_bytes)


def _steps(paths: Iterable[str]) -> Iterator[bytes]:
    for path in paths:
        for chunk in read_recording(path):
            for start in range(0, len(chunk), _STEP_BYTES):
                yield chunk[start : start + _STEP_BYTES]
