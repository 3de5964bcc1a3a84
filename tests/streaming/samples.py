"""Messages to post, and waiting without blocking the loop that delivers them."""

import asyncio
import time

from streaming import Message, rfc3339
from tests.support.servers import wait_until

START_NS = 1_700_000_000_000_000_000
SECOND_NS = 1_000_000_000


def message(kind, second=0, instrument="up", **body):
    return Message(kind, "bay", instrument, START_NS + second * SECOND_NS, body or {"n": second})


async def eventually(predicate):
    return await asyncio.to_thread(wait_until, predicate)


def warnings(caplog):
    return [record.getMessage() for record in caplog.records if record.levelname in ("WARNING", "ERROR")]


def event(n=0, kind="alert", age_s=0.0, life_s=60.0, **changes):
    raised_ns = time.time_ns() - round(age_s * SECOND_NS)
    body = {"name": "fast", "state": "firing", "value": n, "id": f"e{n}", "replayed": False, "late": False}
    times = {"raised": rfc3339(raised_ns), "expires": rfc3339(raised_ns + round(life_s * SECOND_NS))}
    return message(kind, n, **body | times | changes)


def values(events):
    return [each["value"] for each in events]
