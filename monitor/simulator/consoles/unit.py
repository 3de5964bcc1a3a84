"""What a virtual instrument's connections share: its mode, its clock and its settings."""

import asyncio
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Literal

from monitor.simulator.instrument import VirtualInstrument

Mode = Literal["measuring", "confirming", "command"]
# A break that is not confirmed within this time is forgotten.
CONFIRM_S = 60.0


class Clock:
    """An instrument's clock. It runs at `pace` times the host's, from when it is first read or last set."""

    def __init__(self, offset_s: float, pace: float) -> None:
        self.pace = pace
        self._offset_ns = round(offset_s * 1e9)
        self._since: tuple[int, int] | None = None

    def now_ns(self) -> int:
        self._since = self._since or (time.time_ns() + self._offset_ns, time.monotonic_ns())
        return self._since[0] + round((time.monotonic_ns() - self._since[1]) * self.pace)

    def text(self, layout: str) -> str:
        return datetime.fromtimestamp(self.now_ns() // 10**9, UTC).strftime(layout)

    def set(self, text: str, layout: str) -> bool:
        """Set the clock. Return False if `text` is not a time in the years 2000 to 2099."""
        try:
            moment = datetime.strptime(text, layout).replace(tzinfo=UTC)
        except ValueError:
            return False
        if fits := 2000 <= moment.year < 2100:
            self._since = round(moment.timestamp()) * 10**9, time.monotonic_ns()
        return fits


class Unit:
    def __init__(
        self, instrument: VirtualInstrument, clock: Clock, idle: bool, is_recorder_full: bool = False
    ) -> None:
        self.is_recorder_full = is_recorder_full
        self.instrument, self.clock = instrument, clock
        # The set-up as commands have changed it. It takes effect at the next start.
        self.head = instrument.head
        self.settings: dict[str, str] = {}
        # Read the preamble now, since another thread uses the instrument while it measures.
        self.preamble = instrument.preamble()
        self.mode: Mode = "command" if idle else "measuring"
        self.started = asyncio.Event()
        # Stays set until the sender has seen it, so that a stop is not hidden by a quick start.
        self.interrupted = asyncio.Event()
        self._resuming: asyncio.TimerHandle | None = None
        (self.interrupted if idle else self.started).set()

    def enter(self, mode: Mode) -> None:
        self.mode = mode
        if self._resuming is not None:
            self._resuming.cancel()
        if mode == "measuring":
            self.started.set()
            return
        self.started.clear()
        self.interrupted.set()
        if mode == "confirming":
            self._resuming = asyncio.get_running_loop().call_later(CONFIRM_S, self.enter, "measuring")


class Console(ABC):
    """One connection to a unit."""

    # False until a login has succeeded.
    gets_data = True
    _LONGEST_LINE = 256

    def __init__(self, unit: Unit) -> None:
        self._unit = unit
        self._typed = ""
        # Sends a delayed reply. The connection replaces this default.
        self.send_later: Callable[[bytes], object] = lambda _: None

    def greeting(self) -> bytes:
        """What a TCP client is sent first."""
        return b""

    def opening(self, preamble: bytes) -> bytes:
        """The part of a recording's preamble that follows a start command."""
        return preamble

    def feed(self, data: bytes) -> bytes:
        """Return the reply to `data`. Commands may be split across calls."""
        answers = []
        for character in data.decode("latin-1"):
            self._typed = self._typed[-self._LONGEST_LINE :] + character
            if (answer := self._answer(self._typed)) is not None:
                self._typed = ""
                answers.append(answer)
        return "".join(answers).encode("latin-1")

    @abstractmethod
    def _answer(self, typed: str) -> str | None:
        """Return the reply, or None while `typed` is not a whole command. A character stands for a byte."""
