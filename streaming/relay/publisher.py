"""One instrument at the edge: numbers its chunks, publishes them in order, and answers requests."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import msgspec

from streaming.message import Message
from streaming.mqtt.client import Client, Confirmation
from streaming.relay.frames import CUT, FRAME_BYTES, Chunk, Frame, Request, joined, size_of
from streaming.relay.session import stay_connected
from streaming.relay.store import Entry, Store
from streaming.settings import MqttSettings
from streaming.tasks import run_until_error

log = logging.getLogger(__name__)

_STATUS_EVERY_S = 1.0
_IN_FLIGHT = 16
_MAX_REQUESTS = 64
_OPENING_BYTES = 32 << 10
# Keep a new opening after a pause this long: the instrument may have restarted and sent its configuration.
_PAUSE_NS = 30 * 10**9


class Publisher:
    def __init__(self, site: str, name: str, store: Store, on_added: Callable[[], None]) -> None:
        # Gives `link` and `error` for the status.
        self.link_status: Callable[[], dict[str, Any]] = lambda: {"link": "connecting"}
        self.waiting_bytes = 0
        self.is_connected = False
        self._site, self._name, self._store, self._on_added = site, name, store, on_added
        self._topic = f"eddywatch/{site}/{name}"
        self._saved = store.progress(name)
        self._progress = replace(self._saved)
        self._waiting: list[Chunk] = []
        self._recent: deque[Frame] = deque(maxlen=_IN_FLIGHT)
        self._saved_end = self._progress.end
        self._has_more = asyncio.Event()
        self._opening: tuple[int, bytes] = (0, b"")
        self._last_ns = self._dropped = 0
        self._error: str | None = None
        if not self._progress.is_cut:
            # Mark the break in the stream, which the last run could not do because it was killed.
            self.add(Chunk(time.time_ns(), event=CUT))

    @property
    def backlog(self) -> int:
        return self._progress.end + len(self._waiting) - self._progress.sent

    def add(self, chunk: Chunk) -> None:
        # Keep times unique even on a coarse clock, since a shore finds its place again by a chunk's time.
        last_ns = self._waiting[-1].time_ns if self._waiting else self._last_ns
        if 0 <= last_ns - chunk.time_ns < 10**6:
            chunk = chunk._replace(time_ns=last_ns + 1)
        self._waiting.append(chunk)
        self.waiting_bytes += size_of(chunk)
        self._on_added()

    def take_batch(self) -> Entry | None:
        """Number the waiting chunks and pack them into frames. Save the result, then call `mark_saved`."""
        progress, frames, openings = self._progress, [], {}
        chunks: list[Chunk] = []
        size = 0
        for count, chunk in enumerate(self._waiting, 1):
            if chunk.data and (progress.is_cut or chunk.time_ns - self._last_ns > _PAUSE_NS):
                self._opening = (progress.end, b"")
            number, opening = self._opening
            if chunk.data and len(opening) < _OPENING_BYTES:
                openings[number] = (opening + chunk.data)[:_OPENING_BYTES]
                self._opening = (number, openings[number])
            progress.end, progress.is_cut, self._last_ns = progress.end + 1, chunk.event == CUT, chunk.time_ns
            chunks.append(chunk)
            size += size_of(chunk)
            if size >= FRAME_BYTES or count == len(self._waiting):
                frames.append(Frame(progress.stream, progress.end - len(chunks), tuple(chunks)))
                chunks, size = [], 0
        self._waiting, self.waiting_bytes = [], 0
        if progress == self._saved:
            return None
        self._saved = replace(progress)
        return Entry(self._saved, frames, openings)

    def mark_saved(self, entry: Entry) -> None:
        self._recent += entry.frames
        self._saved_end = entry.progress.end
        self._has_more.set()

    async def run(self, settings: MqttSettings) -> None:
        """Publish and answer requests until cancelled."""

        def lost(reason: str) -> None:
            if reason != self._error:
                log.warning("%s: cannot reach %s (%s); its bytes are kept", self._name, settings.url, reason)
            self.is_connected, self._error = False, reason

        await stay_connected(settings, self._serve, lost, lambda: self._status({"link": "offline"}))

    async def _serve(self, client: Client) -> None:
        await client.subscribe([f"{self._topic}/resend"], 1)
        log.info("%s: forwarding to %s/raw", self._name, self._topic)
        self.is_connected, self._error = True, None
        in_flight: asyncio.Queue[tuple[Frame, Confirmation]] = asyncio.Queue()
        free_slots = asyncio.Semaphore(_IN_FLIGHT)

        async def send() -> None:
            number = self._progress.sent
            while True:
                await free_slots.acquire()
                frame = await self._next_frame(number)
                confirmed = client.publish_confirmed(f"{self._topic}/raw", frame.encode())
                in_flight.put_nowait((frame, confirmed))
                number = frame.end

        async def confirm() -> None:
            while True:
                frame, confirmed = await in_flight.get()
                await confirmed
                self._dropped += frame.first - self._progress.sent
                self._progress.sent = frame.end
                free_slots.release()

        await run_until_error(client.watch(), send(), confirm(), self._report(client), self._answer(client))

    async def _next_frame(self, number: int) -> Frame:
        while number >= self._saved_end:
            self._has_more.clear()
            await self._has_more.wait()
        return await self._read(number)

    async def _read(self, number: int) -> Frame:
        """Return the chunks from `number` on. If none is kept, return an empty frame at the next number."""
        saved_end = self._saved_end
        if self._recent and self._recent[0].first <= number:
            frame = joined(self._recent, number)
        else:
            frame = await asyncio.to_thread(self._store.read, self._name, number)
        return frame or Frame(self._progress.stream, max(number, saved_end))

    async def _report(self, client: Client) -> None:
        while True:
            counts = {"stream": self._progress.stream, "sent": self._progress.sent, "backlog": self.backlog}
            counts |= {"dropped": self._dropped, "store_error": self._store.error}
            status = self._status(self.link_status() | counts)
            await client.publish_confirmed(status.topic, status.payload, retain=True)
            await asyncio.sleep(_STATUS_EVERY_S)

    def _status(self, body: dict[str, Any]) -> Message:
        return Message("edge", self._site, self._name, time.time_ns(), body)

    async def _answer(self, client: Client) -> None:
        while message := await client.receive():
            # Drop requests while too many are queued: a shore repeats one that gets no answer.
            if message.topic == f"{self._topic}/resend" and client.unread < _MAX_REQUESTS:
                with suppress(msgspec.DecodeError, UnicodeError):
                    request = msgspec.json.decode(message.payload, type=Request)
                    frame = await self._look_up(request)
                    await client.publish_confirmed(f"{self._topic}/resent/{request.reply}", frame.encode())

    async def _look_up(self, request: Request) -> Frame:
        if request.first is not None:
            if request.stream != self._progress.stream:
                return Frame(self._progress.stream, 0)
            return (await self._read(min(request.first, self._saved_end))).between(0, request.end)
        saved_end, is_new = self._saved_end, request.after_ns is None
        after_ns = request.after_ns or time.time_ns() - round(request.back_s * 1e9)
        number, continues = await asyncio.to_thread(self._store.number_after, self._name, after_ns)
        frame = await self._read(saved_end if number is None else number)
        openings = await asyncio.to_thread(self._store.openings, self._name, frame.first) if is_new else ()
        return replace(frame, continues=continues and frame.first == number, openings=openings)
