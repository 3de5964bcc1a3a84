"""Puts a stream's chunks in order on the shore, and knows what to ask the edge for. Does no I/O."""

import math
from collections import deque
from dataclasses import dataclass

from streaming.relay.frames import CUT, Chunk, Frame, Request, size_of

# Frames beyond this limit are dropped and requested again later, so no data is lost.
MAX_HELD_BYTES = 4 << 20
MAX_READY_BYTES = 4 << 20


@dataclass
class Tally:
    repeated_chunks: int = 0
    gaps: int = 0
    lost_chunks: int = 0


class ReorderBuffer:
    def __init__(self, after_ns: int | None, back_s: float) -> None:
        """Goes on after the chunk that arrived at `after_ns`; without one, begins `back_s` ago."""
        self.tally = Tally()
        self.openings: tuple[bytes, ...] = ()
        self._last_ns, self._back_s = after_ns, back_s
        self._stream: str | None = None
        self._retired: deque[str] = deque(maxlen=16)
        # The next chunk's number. It is None until the edge has said where to begin.
        self._next: int | None = None
        self._known_end = 0
        self._is_cut = after_ns is None
        self._held: dict[int, Frame] = {}
        self._ready: deque[Chunk] = deque()
        self._held_bytes = self._ready_bytes = 0

    @property
    def has_chunks_after_gap(self) -> bool:
        return bool(self._held)

    def pop(self) -> Chunk | None:
        if not self._ready:
            self._advance()
        if not self._ready:
            return None
        self._ready_bytes -= size_of(self._ready[0])
        return self._ready.popleft()

    def next_request(self, reply: str) -> Request | None:
        if self._next is None:
            return Request(reply, after_ns=self._last_ns, back_s=self._back_s)
        self._advance()
        if self._next >= self._known_end or self._ready_bytes > MAX_READY_BYTES:
            return None
        return Request(reply, self._stream, self._next, min(self._held, default=self._known_end))

    def announce(self, stream: str, end: int) -> None:
        """Note that the edge has published every chunk before `end`."""
        if self._follow(stream):
            self._known_end = max(self._known_end, end)

    def add(self, frame: Frame) -> None:
        """Take a frame from the live topic, `raw`."""
        if not self._follow(frame.stream):
            self.tally.repeated_chunks += len(frame.chunks)
            return
        is_later = bool(frame.chunks) and frame.chunks[0].time_ns > (self._last_ns or math.inf)
        if is_later and frame.first < (self._next or 0):
            # Resume by time: an old number on a new chunk means that the edge's store was restored.
            self._forget_place()
        self._hold(frame)

    def answer(self, request: Request, frame: Frame) -> None:
        """Take the edge's answer to `request`, which is what `next_request` last returned."""
        if not self._follow(frame.stream):
            return
        if self._next is None and request.first is None:
            if request.after_ns is not None and not frame.continues:
                self._gap(0)
            self._next, self.openings = frame.first, frame.openings
        elif request.stream == frame.stream and self._next is not None:
            self._advance()
            # Resume at a held frame if that is older than anything that the edge still has.
            resumed = min(frame.first, min(self._held, default=frame.first))
            if resumed > self._next:
                self._skip_to(resumed)
        self._hold(frame)

    def skip_gap(self) -> None:
        """Give up on the missing chunks, and go on from the first frame that is held."""
        if not self._held:
            return
        first = min(self._held)
        if self._next is None:
            self._next = first
            if self._last_ns is not None:
                self._gap(0)
                # Skip the chunks that an earlier run has already received.
                times = ((n, c.time_ns) for f in self._held.values() for n, c in enumerate(f.chunks, f.first))
                self._next = next((n + 1 for n, time_ns in times if time_ns == self._last_ns), first)
        elif first > self._next:
            self._skip_to(first)
        self._advance()

    def _follow(self, stream: str) -> bool:
        """Switch to `stream` if it is new. Return False if a newer stream has already replaced it."""
        if stream in self._retired:
            return False
        if self._stream not in (None, stream):
            has_begun = self._next is not None
            while has_begun and self._held:
                self.skip_gap()
                self._advance(math.inf)
            if self._next is not None and (self._known_end > self._next or not self._is_cut):
                self._gap(max(0, self._known_end - self._next))
            self._forget_place()
            if has_begun:
                self._retired.append(str(self._stream))
                self._next = 0
        self._stream = stream
        return True

    def _forget_place(self) -> None:
        self._next, self._known_end, self._held, self._held_bytes = None, 0, {}, 0

    def _hold(self, frame: Frame) -> None:
        self._known_end = max(self._known_end, frame.end)
        if (twin := self._held.get(frame.first)) is not None:
            self.tally.repeated_chunks += min(len(twin.chunks), len(frame.chunks))
            if twin.end >= frame.end:
                return
            self._unhold(frame.first)
        if frame.chunks:
            self._held[frame.first] = frame
            self._held_bytes += frame.size_bytes
        self._advance()
        while self._held_bytes > MAX_HELD_BYTES:
            self._unhold(min(self._held))

    def _unhold(self, first: int) -> Frame:
        frame = self._held.pop(first)
        self._held_bytes -= frame.size_bytes
        return frame

    def _advance(self, most_ready_bytes: float = MAX_READY_BYTES) -> None:
        if self._next is None:
            return
        for first in sorted(self._held):
            if first > self._next or self._ready_bytes > most_ready_bytes:
                return
            frame = self._unhold(first)
            fresh = frame.between(self._next).chunks
            self.tally.repeated_chunks += len(frame.chunks) - len(fresh)
            self._next = max(self._next, frame.end)
            for chunk in fresh:
                self._emit(chunk)

    def _skip_to(self, number: int) -> None:
        self._gap(number - (self._next or 0))
        self._next = number

    def _gap(self, lost_chunks: int) -> None:
        self.tally.gaps += 1
        self.tally.lost_chunks += lost_chunks
        if not self._is_cut:
            # Give the cut the previous chunk's time, by which a later run finds its place.
            self._emit(Chunk(self._last_ns or 0, event=CUT))

    def _emit(self, chunk: Chunk) -> None:
        self._ready.append(chunk)
        self._ready_bytes += size_of(chunk)
        self._last_ns, self._is_cut = chunk.time_ns, chunk.event == CUT
