"""Tracks the states that a hook has received, so that after a missed event it gets the present state."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from monitor.alerts.reasons import STARTED
from streaming import Message, rfc3339
from streaming.events import moment_s

# Stored after a failed delivery, when the event may or may not have arrived.
_UNSURE = "unsure"


def _key(instrument: str, rule: str) -> str:
    return f"{instrument}/{rule}"


class HookMemory:
    """`states` holds the last state of each rule that the hook received. A missing rule counts as resolved."""

    def __init__(self, changed: Callable[[], None]) -> None:
        self.states: dict[str, str] = {}
        self._changed = changed
        self._present: dict[str, Message] = {}
        # The state and the id of each rule's last event.
        self._events: dict[str, tuple[str, str]] = {}

    def note_event(self, event: dict[str, Any]) -> None:
        self._events[_key(event["instrument"], event["name"])] = (event["state"], event["id"])

    def note(self, message: Message) -> None:
        """Record an `alert` or a `state` message as its rule's present state."""
        key, body = _key(message.instrument, message.body["name"]), message.body
        if message.kind == "alert":
            self._events[key] = (body["state"], body["id"])
        # Ignore the state published at start-up: it is provisional until data arrive or time out.
        if body["reason"] != STARTED:
            self._present[key] = message

    def settle(self, event: dict[str, Any], is_delivered: bool) -> None:
        key, state = _key(event["instrument"], event["name"]), event["state"] if is_delivered else _UNSURE
        # Move the rule to the back, so that an event which always fails does not block other reminders.
        if key in self._present:
            self._present[key] = self._present.pop(key)
        if self.states.get(key) != state:
            self.states[key] = state
            self._changed()

    def maybe_reminder(self) -> bytes | None:
        for key, message in self._present.items():
            body = message.body
            life_s = (moment_s(body, "expires") or 0) - (moment_s(body, "raised") or 0)
            # Skip a state that a backlog had already expired. The engine sends it again on fresh data.
            if self.states.get(key, "resolved") != body["state"] and life_s > 0:
                now_ns, (state, event_id) = time.time_ns(), self._events.get(key, ("", ""))
                fresh = {
                    "id": event_id if state == body["state"] else body["id"],
                    "raised": rfc3339(now_ns),
                    "expires": rfc3339(now_ns + round(life_s * 1e9)),
                }
                return replace(message, kind="alert", body=body | fresh).payload
        return None
