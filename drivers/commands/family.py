"""The base class for the commands of each instrument family."""

import time
from abc import ABC, abstractmethod
from datetime import UTC, datetime

from drivers.commands.dialogue import Dialogue
from drivers.commands.errors import CommandError

_CLOCK_TOLERANCE_S = 2.0


class Family(ABC):
    """One maker's commands. All but `wake` need an instrument that is in command mode."""

    has_clock = True

    def __init__(self, dialogue: Dialogue) -> None:
        self._dialogue = dialogue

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
        """Return the clock's year, month, day, hour, minute and second."""

    async def set_clock(self) -> None:
        # Wait for the next whole second, since the clocks cannot be set to a fraction of one.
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
