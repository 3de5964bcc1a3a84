"""The age of an alert event, judged by the wall-clock times in it."""

import time
from datetime import datetime
from typing import Any

import orjson

LATE_S = 1.0


def moment_s(event: dict[str, Any], key: str) -> float | None:
    """Return the event's `raised` or `expires` as Unix time, or None if it is missing or malformed."""
    try:
        return datetime.fromisoformat(event[key]).timestamp()
    except (KeyError, TypeError, ValueError):
        return None


def with_age_flags(payload: bytes) -> dict[str, Any]:
    """Parse the event, and set `late` and `expired` if they apply at this moment."""
    event: dict[str, Any] = orjson.loads(payload)
    now_s = time.time()
    if (raised_s := moment_s(event, "raised")) is not None and now_s - raised_s > LATE_S:
        event["late"] = True
    if (expires_s := moment_s(event, "expires")) is not None and now_s >= expires_s:
        event["expired"] = True
    return event
