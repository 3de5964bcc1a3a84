"""Messages to post, and waiting without blocking the loop that delivers them."""

import asyncio

from streaming import Message
from tests.support.servers import wait_until

START_NS = 1_700_000_000_000_000_000
SECOND_NS = 1_000_000_000


def message(kind, second=0, instrument="up", **body):
    return Message(kind, "bay", instrument, START_NS + second * SECOND_NS, body or {"n": second})


async def eventually(predicate):
    return await asyncio.to_thread(wait_until, predicate)


def warnings(caplog):
    return [record.getMessage() for record in caplog.records if record.levelname in ("WARNING", "ERROR")]
