"""Talking over a link: the one place that writes to an instrument, and what all families share."""

import asyncio
import re
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from datetime import UTC, datetime

from drivers.commands.allowed import permit, permit_login
from drivers.commands.errors import CommandError
from drivers.commands.single_ping import SinglePing
from drivers.links import Link

# A silence this long ends a reply. It also tells a prompt from the same bytes inside a frame.
QUIET_S = 0.15
BREAK_S = 0.5
_KEPT_BYTES = 64 << 10
_CLOCK_TOLERANCE_S = 2.0


class Dialogue:
    def __init__(self, link: Link, family: str, heard: Callable[[bytes], object], timeout_s: float) -> None:
        self._link, self._family, self._heard = link, family, heard
        self.name, self.carries_break, self.timeout_s = link.name, link.carries_break, timeout_s
        # What has come since the last thing was sent.
        self.reply = b""

    @property
    def is_serial(self) -> bool:
        return self._link.baud is not None

    async def send(self, command: str, *, line: bool = False, clock: bytes = b"") -> None:
        await self._write(permit(self._family, command, line=line, clock=clock))

    async def send_login(self, answer: str) -> None:
        await self._write(permit_login(self._family, answer))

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

    async def settle(self, quiet_s: float = QUIET_S) -> bool:
        """Wait for silence. False if none comes."""
        deadline = time.monotonic() + self.timeout_s
        while await self._read(quiet_s):
            if time.monotonic() > deadline:
                return False
        return True

    async def prompted(self, pattern: bytes, seconds: float | None = None) -> bool:
        """Whether `pattern` comes, and still holds once the instrument has fallen silent."""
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

    async def _write(self, data: bytes) -> None:
        self.reply = b""
        await self._link.write(data)

    async def _read(self, seconds: float) -> bool:
        if seconds <= 0:
            return False
        try:
            async with asyncio.timeout(seconds):
                data = await self._link.read()
        except TimeoutError:
            return False
        self._heard(data)
        self.reply = (self.reply + data)[-_KEPT_BYTES:]
        return True


class Family(ABC):
    """One maker's commands. All but `wake` need an instrument that is in command mode."""

    has_clock = True
    has_single_ping = False

    def __init__(self, dialogue: Dialogue, password: str) -> None:
        self._dialogue, self._password = dialogue, password

    @abstractmethod
    async def wake(self) -> None: ...

    @abstractmethod
    async def read_configuration(self) -> bytes: ...

    @abstractmethod
    async def start(self) -> None: ...

    @abstractmethod
    async def _write_clock(self, now: datetime) -> None: ...

    @abstractmethod
    async def _read_clock(self) -> list[int]:
        """Year, month, day, hour, minute and second."""

    async def set_up_single_ping(self, wanted: SinglePing) -> None:
        raise CommandError(ONLY_RDI)

    async def set_clock(self) -> None:
        # Clocks take whole seconds, so the command goes out on one.
        await self._dialogue.pause(1 - time.time() % 1)
        await self._write_clock(datetime.fromtimestamp(round(time.time()), UTC))
        asked_s = time.time()
        year, month, day, hour, minute, second = fields = await self._read_clock()
        try:
            read_s = datetime(year, month, day, hour, minute, second, tzinfo=UTC).timestamp()
        except ValueError:
            read_s = 0.0
        if not asked_s - _CLOCK_TOLERANCE_S <= read_s <= time.time() + _CLOCK_TOLERANCE_S:
            shown = "{}-{:02}-{:02} {:02}:{:02}:{:02}".format(*fields)
            raise CommandError(
                f"the clock on {self._dialogue.name} reads {shown} after being set to UTC; "
                'set it with the maker\'s program, or use clock = "auto"'
            )


ONLY_RDI = "single-ping set-up is for RDI profilers only; set a Nortek instrument up with the maker's program"
