"""Keeps a live link open for good: reconnects with back-off, notices silence, and sends commands if told to."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

from drivers.commands import Commander, CommandError, SinglePing
from drivers.links import Link, LinkError
from monitor.archive.segments import Arrival, Event
from monitor.config.destinations import secret
from monitor.config.site import Commands, Instrument
from monitor.errors import InputError
from monitor.farm.sources import as_relay
from monitor.pipeline.counters import Counters

log = logging.getLogger(__name__)

_FIRST_RETRY_S, _LAST_RETRY_S = 0.1, 5.0
_SILENT_S, _SILENT_PERIODS = 10.0, 3
# An instrument that rests between bursts is reconnected ever more rarely, up to this interval.
_LONGEST_SILENCE_S = 120.0
_COMMAND_RETRY_S = 60.0


def make_commander(
    name: str, link: Link, commands: Commands, heard: Callable[[bytes], None]
) -> tuple[Commander, SinglePing | None]:
    """Good for one connection. Sends nothing; raises `InputError` for what the instrument cannot be asked."""
    if link.relayed:
        raise InputError(f"instruments.{name}.commands: {link.name} carries none: give them to the edge box")
    try:
        single_ping = None
        if wanted := commands.single_ping:
            single_ping = SinglePing(
                cells=wanted.cells,
                cell_size_m=wanted.cell_size,
                blank_m=wanted.blanking,
                ambiguity_m_s=wanted.ambiguity,
                rate_hz=wanted.rate,
            )
        commander = Commander(link, commands.family, heard, password=secret(commands.password_env, None))
        commander.check(set_clock=commands.set_clock, single_ping=single_ping is not None)
    except (CommandError, ValueError) as error:
        raise InputError(f"instruments.{name}.commands: {error}") from None
    return commander, single_ping


class Connection:
    def __init__(
        self,
        name: str,
        link: Link,
        config: Instrument,
        heard: Callable[[Arrival], None],
        is_full: Callable[[], bool],
    ) -> None:
        """Reading pauses while `is_full`."""
        self.state = "connecting"
        self.error: str | None = None
        self.drops = 0
        self.between_reads: Callable[[], Awaitable[None]] | None = None
        self._name, self._link, self._config, self._heard, self._is_full = name, link, config, heard, is_full
        self._is_open = False
        self._last_byte_s = self._opened_s = time.monotonic()
        self._patience = 1
        self._reading: asyncio.Timeout | None = None
        self._commander: Commander | None = None
        self._commanded_s: float | None = None
        self._command_failed = False
        self._single_ping: SinglePing | None = None
        self._relay = as_relay(link)
        self._renew_commander()

    def report_to(self, counters: Counters, recall: Callable[[bytes], None]) -> None:
        """Where a relayed link counts its gaps, and leaves the configuration of a stream joined midway."""
        if self._relay:
            self._relay.report_to(counters, recall)

    async def open(self) -> None:
        await self._link.open()
        self._renew_commander()
        self._is_open, self._opened_s = True, time.monotonic()
        if self.state != "silent":
            self.state, self.error = "up", None

    async def run(self) -> None:
        """Until cancelled."""
        if self._relay:
            # It reconnects by itself, and only the edge knows where the instrument's stream was cut.
            self._relay.start()
            while True:
                self._heard(await self._relay.arrival())
                if self.state != "up":
                    self.check_silence(None)
                while self._is_full():
                    await asyncio.sleep(0.05)
        retry_s = _FIRST_RETRY_S
        while True:
            try:
                if not self._is_open:
                    await self.open()
                if self._commands_are_due():
                    await self._bring_up()
                await self._read_until_interrupted()
                if not self._commands_are_due():
                    await self._drop()
            except LinkError as error:
                # Only a link that has been giving data earns a quick retry.
                if self._is_open and self._last_byte_s > self._opened_s:
                    retry_s = _FIRST_RETRY_S
                self._change("down", str(error))
                await self._drop()
                await asyncio.sleep(retry_s)
                retry_s = min(2 * retry_s, _LAST_RETRY_S)

    async def close(self) -> None:
        if self._commander and self._is_open and self._config.commands and self._config.commands.stop_on_exit:
            try:
                await self._commander.stop()
            except (CommandError, LinkError) as error:
                log.warning("%s: was not stopped: %s", self._name, error)
        await self._link.close()
        if not self._relay:
            self._heard(Arrival(time.time_ns(), event=Event.CUT))

    def check_silence(self, period_s: float | None) -> None:
        """Call about once a second."""
        if self._relay:
            state, error = self._relay.health()
            self.drops += state == "down" and self.state in ("up", "silent")
            self._change(state, error)
            return
        now_s = time.monotonic()
        limit_s = self._config.timeout or max(_SILENT_S, _SILENT_PERIODS * (period_s or 0))
        if self._reading is None or self._is_full():
            return
        quiet_s = now_s - max(self._last_byte_s, self._opened_s)
        if quiet_s > limit_s:
            self._change(
                "silent", f"{self._link.name} has fallen silent: check that the instrument is measuring"
            )
        # A half-open link looks like a resting instrument; only a new connection tells them apart.
        is_stale = quiet_s > max(limit_s, min(limit_s * self._patience, _LONGEST_SILENCE_S))
        if (is_stale and self._link.reopen_when_silent) or self._commands_are_due():
            self._patience = min(2 * self._patience, 1024)
            self._reading.reschedule(0)
            self._reading = None

    async def _read_until_interrupted(self) -> None:
        with suppress(TimeoutError):
            try:
                async with asyncio.timeout(None) as self._reading:
                    while True:
                        self._note(await self._link.read())
                        if self.between_reads:
                            await self.between_reads()
                        while self._is_full():
                            await asyncio.sleep(0.05)
            finally:
                self._reading = None

    def _note(self, data: bytes) -> None:
        self._last_byte_s, self._patience = time.monotonic(), 1
        self.state, self.error = "up", None
        self._heard(Arrival(time.time_ns(), data, Event.DATA if self._link.prompt else Event.LATE_DATA))

    async def _drop(self) -> None:
        if self._is_open:
            self._is_open = False
            self.drops += 1
            self._heard(Arrival(time.time_ns(), event=Event.CUT))
        await self._link.close()

    def _renew_commander(self) -> None:
        if commands := self._config.commands:
            self._commander, self._single_ping = make_commander(self._name, self._link, commands, self._note)

    def _commands_are_due(self) -> bool:
        """Once at the start. Again only in silence: a break would interrupt an instrument that is measuring."""
        if not self._config.commands:
            return False
        if self._commanded_s is None:
            return True
        wait_s = _COMMAND_RETRY_S if self._command_failed else self._config.commands.restart_after
        return wait_s is not None and time.monotonic() - max(self._last_byte_s, self._commanded_s) > wait_s

    async def _bring_up(self) -> None:
        assert self._commander
        assert self._config.commands
        try:
            await self._commander.bring_up(self._config.commands.set_clock, self._single_ping)
            self._command_failed = False
            log.info("%s: started the instrument", self._name)
        except CommandError as error:
            self._command_failed = not error.started
            self._change(self.state, str(error))
        self._commanded_s = time.monotonic()

    def _change(self, state: str, error: str | None) -> None:
        if error and error != self.error:
            log.warning("%s: %s", self._name, error)
        self.state, self.error = state, error
