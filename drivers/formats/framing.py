"""Finding valid frames in a damaged stream, for every binary format.

A format supplies a *probe*, a kernel that judges one position. After any failure the search moves on
by one byte, never by a length that the damage may have written.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from itertools import accumulate
from typing import ClassVar

import numpy as np

from drivers.compiled import inlined
from drivers.formats.base import BaseDecoder
from drivers.formats.fields import Bytes, Integers
from drivers.formats.hints import NO_HINTS, Hints
from drivers.pings import Decoded, Skipped

# The longest frame met is a raw echosounder record of 82 kB.
MAX_FRAME_BYTES = 256 * 1024
# What a probe returns in place of a valid frame's length.
NO_FRAME, NEEDS_MORE = 0, -1
# Slots of the scan's state: how far the pending bytes are accounted for, and searched for inner frames.
_ACCOUNTED, _SEARCHED = range(2)

# (data, at, stop): judges data[at:stop], of which the first byte is the sync byte.
Probe = Callable[[Bytes, int, int], int]
# (data, state, final): frames as rows of start and stop, bytes to drop, bytes skipped.
Scan = Callable[[Bytes, Integers, bool], tuple[Integers, int, int]]


@inlined
def scan_with(
    probe: Probe, sync: int, shortest: int, data: Bytes, state: Integers, final: bool
) -> tuple[Integers, int, int]:
    """The body of each format's `Scan`."""
    size = len(data)
    frames = np.empty((size // (shortest - 1) + 1, 2), np.int64)
    count = skipped = at = 0
    accounted, searched = state[_ACCOUNTED], state[_SEARCHED]
    while at < size:
        length = probe(data, at, size) if data[at] == sync else NO_FRAME
        if length == NO_FRAME or (length == NEEDS_MORE and final):
            at += 1
            continue
        # Reject a candidate that has a whole frame inside it. A damaged length then delays a live stream
        # only until the next frame arrives, and a file decodes just as the stream did.
        stop = size if length == NEEDS_MORE else at + length - 1
        inner = max(at + 1, searched if at == 0 else 0)
        undecided = stop
        while inner < stop:
            if data[inner] == sync:
                verdict = probe(data, inner, stop)
                if verdict > 0:
                    break
                if verdict == NEEDS_MORE:
                    undecided = min(undecided, inner)
            inner += 1
        if inner < stop:
            at += 1
        elif length == NEEDS_MORE:
            state[_SEARCHED] = undecided - at
            break
        else:
            frames[count, 0], frames[count, 1] = at, at + length
            count += 1
            skipped += max(0, at - accounted)
            accounted = at + length
            # Resume one byte early: a frame that lost its last byte can pass with the next frame's first.
            at = accounted - 1
    if at == size:
        state[_SEARCHED] = 0
    state[_ACCOUNTED] = max(0, accounted - at)
    return frames[:count], at, skipped + max(0, at - accounted)


def join_frames(frames: list[bytes]) -> tuple[Bytes, Integers]:
    """Join buffered frames into the bytes and bounds that `Framer.split` would give."""
    stops = list(accumulate(map(len, frames)))
    bounds = np.array(list(zip([0, *stops], stops, strict=False)), np.int64).reshape(-1, 2)
    return np.frombuffer(b"".join(frames), np.uint8), bounds


class Framer:
    """Splits a stream into frames, keeping at most one unfinished frame between chunks."""

    def __init__(self, scan: Scan) -> None:
        self._scan = scan
        self._pending = b""
        self._state = np.zeros(2, np.int64)

    def split(self, chunk: bytes, *, final: bool = False) -> tuple[Bytes, Integers, int]:
        """Bytes, the start and stop of each valid frame in them, and the number of bytes skipped."""
        buffer = self._pending + chunk
        data = np.frombuffer(buffer, np.uint8)
        frames, used, skipped = self._scan(data, self._state, final)
        self._pending = buffer[used:]
        return data, frames, skipped


class FramedDecoder(BaseDecoder, ABC):
    """A `Decoder` for a checksummed format. A subclass gives its scan, and turns frames into pings."""

    scan: ClassVar[Scan]

    def __init__(self, hints: Hints = NO_HINTS) -> None:
        super().__init__(hints)
        self._framer = Framer(type(self).scan)

    def feed(self, chunk: bytes) -> list[Decoded]:
        return self._advance(chunk, False, "bytes outside any frame with a sound checksum")

    def finish(self) -> list[Decoded]:
        return self._advance(b"", True, "the stream ended inside a frame")

    @staticmethod
    def evidence(frame: Bytes) -> float:
        """How far one valid frame goes to prove that a stream has this format; 1 is proof."""
        return 1.0

    @abstractmethod
    def _decode(self, data: Bytes, frames: Integers, out: list[Decoded]) -> None:
        """Decode one or more frames, and append the results to `out`."""

    def _advance(self, chunk: bytes, final: bool, reason: str) -> list[Decoded]:
        data, frames, skipped = self._framer.split(chunk, final=final)
        out: list[Decoded] = [Skipped(skipped, reason)] if skipped else []
        if len(frames):
            self._decode(data, frames, out)
        return out
