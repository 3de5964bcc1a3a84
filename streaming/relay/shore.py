"""Takes one instrument's chunks from the broker, and asks the edge for those that did not come."""

import asyncio
import secrets
import time
from contextlib import suppress

import msgspec

from streaming.mqtt.client import Client
from streaming.relay.frames import Chunk, EdgeStatus, Frame, FrameError, Request
from streaming.relay.reorder import ReorderBuffer
from streaming.relay.session import stay_connected
from streaming.settings import MqttSettings
from streaming.tasks import run_until_error

# How long to wait for a running edge box to fill a gap, before the gap is skipped.
PATIENCE_S = 30.0
EDGE_SILENT_S = 10.0
_FIRST_ASK_AGAIN_S, _LAST_ASK_AGAIN_S = 1.0, 8.0
_POLL_S = 0.25


class Shore:
    def __init__(self, settings: MqttSettings, site: str, instrument: str, buffer: ReorderBuffer) -> None:
        self._buffer = buffer
        self.broker_error: str | None = None
        # Set once the first attempt to connect has ended, either way.
        self.tried = asyncio.Event()
        self._settings, self._topic = settings, f"eddywatch/{site}/{instrument}"
        self._reply = secrets.token_hex(6)
        self._edge: EdgeStatus | None = None
        self._bad_payload: str | None = None
        self._heard_s = self._connected_s = time.monotonic()
        self._changed = asyncio.Event()
        self._asked: Request | None = None
        self._asks = 0
        self._unsent, self._has_unsent = b"", asyncio.Event()
        self._asked_s = self._unanswered_s = 0.0
        self._ask_again_s = _FIRST_ASK_AGAIN_S

    async def run(self) -> None:
        """Receive chunks until cancelled."""
        await stay_connected(self._settings, self._serve, self._lost)

    async def take(self) -> Chunk:
        """Return the next chunk. Cancelling loses nothing."""
        while (chunk := self._buffer.pop()) is None:
            self._changed.clear()
            await self._changed.wait()
        return chunk

    def health(self) -> tuple[str, str | None]:
        """Return the worst state among broker, edge box and instrument, and its cause."""
        if self.broker_error:
            return "down", f"cannot reach the broker {self._settings.url}: {self.broker_error}"
        if self._bad_payload:
            return "down", f"a message on {self._topic}/raw is {self._bad_payload}"
        if self._edge and self._edge.link == "offline":
            return "down", f"the edge box of {self._topic} is offline: check its power and network"
        if time.monotonic() - self._heard_s > EDGE_SILENT_S:
            return (
                "down",
                f"no edge box is heard on {self._topic}: check the box, the names and the access list",
            )
        if self._edge is None:
            return "connecting", None
        if self._unanswered_s > EDGE_SILENT_S:
            return "down", f"the edge box does not answer on {self._topic}/resend: check the access list"
        link = self._edge.link if self._edge.link in ("connecting", "up", "silent") else "down"
        return link, self._edge.error and f"at the edge box: {self._edge.error}"

    def _lost(self, reason: str) -> None:
        if self._asked and self.broker_error is None and time.monotonic() - self._connected_s < 1:
            # mosquitto may hang up on a message that its access list denies.
            reason += f": check that the access list allows writing {self._topic}/resend"
        self.broker_error, self._edge = reason, None
        self.tried.set()

    async def _serve(self, client: Client) -> None:
        await client.subscribe(
            [f"{self._topic}/{end}" for end in ("raw", "edge", f"resent/{self._reply}/+")], 1
        )
        self.broker_error = self._asked = None
        self._heard_s = self._connected_s = time.monotonic()
        self.tried.set()
        await run_until_error(client.watch(), self._listen(client), self._keep_asking(), self._send(client))

    async def _listen(self, client: Client) -> None:
        while message := await client.receive():
            kind = message.topic.removeprefix(f"{self._topic}/")
            try:
                self._receive(kind, bytes(message.payload))
            except FrameError as error:
                self._bad_payload = str(error)
            self._changed.set()
            self._ask()

    def _receive(self, kind: str, payload: bytes) -> None:
        if kind == "edge":
            with suppress(msgspec.DecodeError, UnicodeError):
                was_up = self._edge is not None and self._edge.link != "offline"
                self._edge, self._heard_s = msgspec.json.decode(payload, type=EdgeStatus), time.monotonic()
                if self._edge.stream:
                    self._buffer.announce(self._edge.stream, self._edge.sent)
                if not was_up:
                    # Ask again at once: the edge box missed any request made while it was offline.
                    self._asked_s = 0.0
        elif kind == "raw":
            self._buffer.add(Frame.decode(payload))
            self._bad_payload, self._heard_s = None, time.monotonic()
        elif self._asked and kind == f"resent/{self._reply}/{self._asks}":
            self._buffer.answer(self._asked, Frame.decode(payload))
            self._asked, self._unanswered_s = None, 0.0

    async def _keep_asking(self) -> None:
        while True:
            self._ask()
            await asyncio.sleep(_POLL_S)
            # Never skip a gap while the edge box is offline: it sends nothing newer, and will fill the gap.
            is_up = self._edge is None or self._edge.link != "offline"
            if self._asked and self._buffer.has_chunks_after_gap and is_up:
                if time.monotonic() - self._heard_s < EDGE_SILENT_S:
                    self._unanswered_s += _POLL_S
                if self._unanswered_s > PATIENCE_S:
                    self._buffer.skip_gap()
                    self._asked, self._unanswered_s = None, 0.0
                    self._changed.set()

    def _ask(self) -> None:
        wanted, now_s = self._buffer.next_request(self._reply), time.monotonic()
        if wanted is None:
            self._asked, self._unanswered_s = None, 0.0
            return
        if self._asked and (self._asked.stream, self._asked.first) == (wanted.stream, wanted.first):
            if now_s - self._asked_s < self._ask_again_s:
                return
            self._ask_again_s = min(2 * self._ask_again_s, _LAST_ASK_AGAIN_S)
        else:
            # Number each new request, so that the answer's topic tells which one it is for.
            self._asks, self._ask_again_s = self._asks + 1, _FIRST_ASK_AGAIN_S
        self._asked, self._asked_s = wanted, now_s
        request = msgspec.structs.replace(wanted, reply=f"{self._reply}/{self._asks}")
        self._unsent = msgspec.json.encode(request)
        self._has_unsent.set()

    async def _send(self, client: Client) -> None:
        while await self._has_unsent.wait():
            self._has_unsent.clear()
            await client.publish_confirmed(f"{self._topic}/resend", self._unsent)
