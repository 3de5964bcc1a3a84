"""Sends commands and reads replies. Apart from the login, only this module writes to an instrument."""

import asyncio
import re
import time
from collections.abc import Callable

from drivers.commands.allowed import permit
from drivers.commands.errors import CommandError
from drivers.commands.login import Login
from drivers.links import Link

# A silence this long ends a reply. It also tells a prompt from the same bytes inside a frame.
QUIET_S = 0.15
BREAK_S = 0.5
_MAX_REPLY_BYTES = 64 << 10


class Dialogue:
    def __init__(
        self, link: Link, family: str, heard: Callable[[bytes], object], timeout_s: float, login: Login | None
    ) -> None:
        """`login` is given every byte read, so that it can answer a login prompt at any time."""
        self.login = login
        self._link, self._family, self._on_bytes = link, family, heard
        self.name, self.carries_break, self.timeout_s = link.name, link.carries_break, timeout_s
        # The bytes received since the last command or break was sent.
        self.reply = b""

    @property
    def is_serial(self) -> bool:
        return self._link.baud is not None

    async def send(self, command: str, *, line: bool = False, clock: bytes = b"") -> None:
        data = permit(self._family, command, line=line, clock=clock)
        self.reply = b""
        await self._link.write(data)

    async def send_break(self) -> None:
        self.reply = b""
        await self._link.send_break(BREAK_S)

    async def look_for(self, pattern: bytes, seconds: float | None = None) -> re.Match[bytes] | None:
        deadline = time.monotonic() + (self.timeout_s if seconds is None else seconds)
        while not (found := re.search(pattern, self.reply, re.DOTALL)):
            if not await self._read(deadline - time.monotonic()):
                break
        return found

    async def expect(self, pattern: bytes, what: str, seconds: float | None = None) -> re.Match[bytes]:
        if found := await self.look_for(pattern, seconds):
            return found
        raise self.unanswered(what)

    async def pause(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while await self._read(deadline - time.monotonic()):
            pass

    async def wait_for_silence(self) -> None:
        """Read until the instrument falls silent, for at most `timeout_s`."""
        deadline = time.monotonic() + self.timeout_s
        while await self._read(QUIET_S):
            if time.monotonic() > deadline:
                break

    async def wait_for_prompt(self, pattern: bytes, seconds: float | None = None) -> bool:
        """Return whether the reply matches `pattern` and the instrument then falls silent."""
        deadline = time.monotonic() + (self.timeout_s if seconds is None else seconds)
        while await self.look_for(pattern, deadline - time.monotonic()):
            if not await self._read(QUIET_S):
                return True
            if time.monotonic() > deadline + self.timeout_s:
                break
        return False

    def unanswered(self, what: str, remedy: str = "") -> CommandError:
        came = "sent no answer that fits" if self.reply else "did not answer"
        return CommandError(
            f"the instrument on {self.name} {came} to {what}; "
            + (remedy or f"check that its family is {self._family}, the baud rate, and the wire towards it")
        )

    def refused(self, what: str, words: bytes = b"") -> CommandError:
        said = re.sub(rb"[^!-~]+", b" ", words).decode().strip()[:120]
        return CommandError(
            f"the instrument on {self.name} refused {what}{f' ({said})' if said else ''}; "
            "check its set-up and limits with the maker's program"
        )

    async def _read(self, seconds: float) -> bool:
        if seconds <= 0:
            return False
        try:
            async with asyncio.timeout(seconds):
                data = await self._link.read()
        except TimeoutError:
            return False
        self._on_bytes(data)
        self.reply = (self.reply + data)[-_MAX_REPLY_BYTES:]
        if self.login:
            await self.login.hear(data)
        return True
