"""One instrument's connection to the broker, which carries its will, `status`, states and `flow`."""

import asyncio
import secrets
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress

import orjson

from streaming.message import Message
from streaming.mqtt.client import Client
from streaming.mqtt.states import RetainedStates
from streaming.retry import Backoff, describe
from streaming.settings import MqttSettings
from streaming.tasks import cancel_until_done, run_until_error

MAX_UNSENT = 20_000
_FRESH_S = 1.0


class Connection:
    """Reconnects until closed, and calls `on_change` whenever `client` or `error` has changed."""

    def __init__(
        self,
        settings: MqttSettings,
        site: str,
        instrument: str,
        connect_limit: asyncio.Semaphore,
        on_change: Callable[[], None],
        has_all_states: asyncio.Event,
    ) -> None:
        self.client: Client | None = None
        self.error: str | None = None
        self.dropped = 0
        self.early_flow: deque[tuple[float, Message]] = deque()
        self.states = RetainedStates(f"eddywatch/{site}/{instrument}/state/", has_all_states)
        self._accepted = 0
        self._settings, self._site, self._instrument = settings, site, instrument
        self._connect_limit, self._on_change = connect_limit, on_change
        # Keep the identifier across reconnections, so that the broker drops our half-open connection.
        # It is random, or a replay beside the live monitor would disconnect that monitor.
        self._identifier = f"eddywatch{secrets.token_hex(7)}"
        self._status: Message | None = None
        self._confirmed_status: Message | None = None
        self._status_posted = asyncio.Event()
        self._task = asyncio.create_task(self._stay_connected())

    @property
    def unsent(self) -> int:
        return self.client.unsent if self.client else len(self.early_flow)

    @property
    def backlog(self) -> int:
        return self.unsent + self.states.backlog + (self._status is not self._confirmed_status)

    @property
    def progress(self) -> int:
        return self._accepted - self.unsent if self.client else 0

    def post_flow(self, message: Message, *, may_wait: bool = True) -> None:
        if self.unsent >= MAX_UNSENT or self.error or not (self.client or may_wait):
            self.dropped += 1
        elif self.client is None:
            # Buffer the message while the first connection is made, which as a rule takes milliseconds.
            self.early_flow.append((time.monotonic(), message))
        elif self.client.publish_now(message.topic, message.payload):
            self._accepted += 1
        else:
            self.dropped += 1

    def post_status(self, message: Message) -> None:
        self._status = message
        self._status_posted.set()

    async def close(self) -> None:
        await cancel_until_done(self._task)

    def _offline(self, last: Message | None = None) -> Message:
        body = orjson.loads(last.payload) if last else {}
        body.pop("time", None)
        return Message("status", self._site, self._instrument, time.time_ns(), body | {"link": "offline"})

    async def _stay_connected(self) -> None:
        backoff = Backoff()
        while True:
            start_s = time.monotonic()
            try:
                await self._connect_and_serve()
            except Exception as error:
                was_up = self.error is None
                self.error = describe(error)
                self.dropped += len(self.early_flow)
                self.early_flow.clear()
                self._on_change()
                if was_up and time.monotonic() - start_s > Backoff.LONGEST_S:
                    backoff.reset()
            await asyncio.sleep(backoff.next_s())

    async def _connect_and_serve(self) -> None:
        async with self._connect_limit:
            client = await Client.connect(self._settings, self._identifier, self._offline())
        try:
            await self._serve(client)
        finally:
            self.client = None
            self.dropped += client.unsent
            client.abort()

    async def _serve(self, client: Client) -> None:
        self.client, self.error = client, None
        self.states.republish(client)
        self._on_change()
        while self.early_flow:
            posted_s, message = self.early_flow.popleft()
            if time.monotonic() - posted_s < _FRESH_S:
                self.post_flow(message)
            else:
                self.dropped += 1
        try:
            await run_until_error(client.watch(), self._publish_status(client), self.states.prune(client))
        except asyncio.CancelledError:
            self.states.mark_stopped(client)
            await client.disconnect(self._offline(self._status))
            raise

    async def _publish_status(self, client: Client) -> None:
        # On a new connection the last status goes out again, since the will has replaced it.
        self._confirmed_status = None
        with suppress(Exception):  # `watch` reports a lost link
            while True:
                self._status_posted.clear()
                if status := self._status:
                    await client.publish_confirmed(status.topic, status.payload, retain=True)
                    self._confirmed_status = status
                await self._status_posted.wait()
