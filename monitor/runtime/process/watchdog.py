"""Tells systemd that the event loop is alive (sd_notify). Does nothing outside systemd."""

import asyncio
import os
import socket
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

_LONGEST_INTERVAL_S = 5.0


@asynccontextmanager
async def notifying() -> AsyncIterator[None]:
    address = os.environ.get("NOTIFY_SOCKET")
    if not address or sys.platform == "win32":
        yield
        return
    limit_us = os.environ.get("WATCHDOG_USEC", "")
    interval_s = min(_LONGEST_INTERVAL_S, int(limit_us) / 3e6) if limit_us.isdigit() else _LONGEST_INTERVAL_S
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.setblocking(False)

        def say(text: bytes) -> None:
            with suppress(OSError):
                channel.sendto(text, "\0" + address[1:] if address.startswith("@") else address)

        async def beat() -> None:
            while True:
                say(b"WATCHDOG=1")
                await asyncio.sleep(interval_s)

        say(b"READY=1")
        beating = asyncio.create_task(beat())
        try:
            yield
        finally:
            beating.cancel()
            say(b"STOPPING=1")
