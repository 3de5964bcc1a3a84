"""What travels between edge and shore: frames of numbered chunks, and requests for them."""

import struct
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, NamedTuple, Self

import msgspec

FORMAT_VERSION = 1
MAGIC = b"EDDYRAW"
# A frame is closed once it has this many bytes, so that a slow link still acknowledges one in time.
FRAME_BYTES = 64 << 10
DATA, LATE_DATA, CUT, OPENING = range(4)
# Magic, format version, stream, number of the first chunk, flags.
_HEADER = struct.Struct("<7sB8sQB")
# Arrival in nanoseconds since 1970, number of bytes, event.
_RECORD = struct.Struct("<qIB")
_CRC_BYTES = 4


class FrameError(ValueError):
    """The text completes the sentence "a message on TOPIC is ..."."""


class Chunk(NamedTuple):
    time_ns: int
    data: bytes = b""
    event: int = DATA


@dataclass(frozen=True)
class Frame:
    """Chunks with consecutive numbers from `first`. The last two fields are for an answer to a request."""

    stream: str
    first: int
    chunks: tuple[Chunk, ...] = ()
    # True if the first chunk directly follows the chunk at the request's `after_ns`.
    continues: bool = False
    # The first bytes of earlier connections, oldest first. They may hold the instrument's configuration.
    openings: tuple[bytes, ...] = ()

    @property
    def end(self) -> int:
        return self.first + len(self.chunks)

    @property
    def size_bytes(self) -> int:
        return sum(size_of(chunk) for chunk in self.chunks)

    def between(self, first: int, end: int | None = None) -> "Frame":
        first = max(first, self.first)
        stop = None if end is None else max(0, end - self.first)
        return Frame(self.stream, first, self.chunks[first - self.first : stop])

    def encode(self) -> bytes:
        parts = [_HEADER.pack(MAGIC, FORMAT_VERSION, bytes.fromhex(self.stream), self.first, self.continues)]
        for chunk in (*(Chunk(0, data, OPENING) for data in self.openings), *self.chunks):
            parts += _RECORD.pack(chunk.time_ns, len(chunk.data), chunk.event), chunk.data
        body = b"".join(parts)
        return body + zlib.crc32(body).to_bytes(_CRC_BYTES, "little")

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        body, crc = payload[:-_CRC_BYTES], payload[-_CRC_BYTES:]
        if len(body) < _HEADER.size or not body.startswith(MAGIC):
            raise FrameError("not from `eddywatch forward`: check who publishes there")
        _, version, stream, first, flags = _HEADER.unpack_from(body)
        if version > FORMAT_VERSION:
            raise FrameError(
                f"of format {version}, and this release reads {FORMAT_VERSION}: upgrade Eddywatch"
            )
        damaged = FrameError("damaged: check who publishes there")
        if zlib.crc32(body) != int.from_bytes(crc, "little"):
            raise damaged
        records, at = [], _HEADER.size
        while at + _RECORD.size <= len(body):
            time_ns, size, event = _RECORD.unpack_from(body, at)
            at += _RECORD.size + size
            records.append(Chunk(time_ns, body[at - size : at], event))
        if at != len(body) or any(record.event > OPENING for record in records):
            raise damaged
        chunks = tuple(record for record in records if record.event != OPENING)
        openings = tuple(record.data for record in records if record.event == OPENING)
        return cls(stream.hex(), first, chunks, bool(flags & 1), openings)


def size_of(chunk: Chunk) -> int:
    return _RECORD.size + len(chunk.data)


def joined(frames: Iterable[Frame], first: int) -> Frame | None:
    """Join `frames` into one, from chunk `first` or the next that exists, up to a gap or the size limit."""
    found: Frame | None = None
    chunks: list[Chunk] = []
    size = 0
    for frame in frames:
        if frame.end <= first:
            continue
        part = frame.between(first)
        found = found or part
        if part.first != found.first + len(chunks) or size >= FRAME_BYTES:
            break
        chunks += part.chunks
        size += part.size_bytes
    return found and Frame(found.stream, found.first, tuple(chunks))


_Number = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]


class Request(msgspec.Struct, frozen=True, omit_defaults=True):
    """Asks for chunks from number `first`, or else after the time `after_ns`, or else from `back_s` ago."""

    # The end of the topic on which to answer.
    reply: Annotated[str, msgspec.Meta(pattern=r"\A[0-9a-z]{1,32}(/[0-9]{1,20})?\Z")]
    stream: str | None = None
    first: _Number | None = None
    end: _Number | None = None
    after_ns: _Number | None = None
    back_s: Annotated[float, msgspec.Meta(ge=0, le=1e9)] = 0.0


class EdgeStatus(msgspec.Struct, frozen=True):
    """What the shore reads of an `edge` message."""

    link: str
    error: str | None = None
    stream: str | None = None
    # The broker has confirmed every chunk before this one.
    sent: _Number = 0
