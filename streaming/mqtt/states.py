"""The retained state of each rule of one instrument."""

import asyncio
import time
from contextlib import suppress
from functools import partial

import orjson

from streaming.events import moment_s
from streaming.message import Message, rfc3339
from streaming.mqtt.client import Client, Confirmation

# How long to listen for retained messages, which a broker sends right after a subscription.
_RETAINED_WITHIN_S = 10.0


class RetainedStates:
    def __init__(self, topic_prefix: str, has_all_states: asyncio.Event) -> None:
        self._prefix, self._has_all_states = topic_prefix, has_all_states
        # The topics of rules that are known to be gone, until they have been cleared.
        self.retired: list[str] = []
        self._latest: dict[str, Message] = {}
        self._unconfirmed: dict[str, Message] = {}

    @property
    def backlog(self) -> int:
        return len(self._unconfirmed)

    def post(self, client: Client | None, message: Message) -> None:
        topic = message.topic
        self._latest[topic] = self._unconfirmed[topic] = message
        if client:
            confirmed = client.publish_confirmed(topic, message.payload, retain=True)
            confirmed.add_done_callback(partial(self._note_confirmed, message))

    def republish(self, client: Client) -> None:
        """Publish every state again, since a broker that was restarted may have lost them."""
        for message in list(self._latest.values()):
            self.post(client, message)

    def mark_stopped(self, client: Client) -> None:
        """Set every state to `unknown`, since nothing will update it after the monitor stops."""
        for message in list(self._latest.values()):
            self.post(client, _stopped(message))

    async def prune(self, client: Client) -> None:
        """Delete the retained states of rules that no longer exist, which a killed monitor leaves behind."""
        await self._has_all_states.wait()
        # The connection reports its own loss, and a broker may refuse the subscription.
        with suppress(Exception):
            while self.retired:
                await client.publish_confirmed(self.retired[-1], None, retain=True)
                self.retired.pop()
            await client.subscribe([f"{self._prefix}+"], 0)
            with suppress(TimeoutError):
                async with asyncio.timeout(_RETAINED_WITHIN_S):
                    while found := await client.receive():
                        is_state = found.payload and found.retain and found.topic.startswith(self._prefix)
                        if is_state and found.topic not in self._latest:
                            await client.publish_confirmed(found.topic, None, retain=True)
            await client.unsubscribe(f"{self._prefix}+")

    def _note_confirmed(self, message: Message, confirmed: Confirmation) -> None:
        if not confirmed.exception() and self._unconfirmed.get(message.topic) is message:
            del self._unconfirmed[message.topic]


def _stopped(last: Message) -> Message:
    body, now_ns = orjson.loads(last.payload), time.time_ns()
    del body["time"]
    raised_s, expires_s = moment_s(body, "raised"), moment_s(body, "expires")
    if raised_s and expires_s:
        body["expires"] = rfc3339(now_ns + round((expires_s - raised_s) * 1e9))
    if body.get("id"):
        body["id"] = f"{body['id']}-stopped"  # a new id, or a subscriber would drop this as a repeat
    body |= {"state": "unknown", "reason": "the monitor has stopped", "value": None}
    body |= {"raised": rfc3339(now_ns), "late": False}
    return Message("state", last.site, last.instrument, now_ns, body)
