"""Keeps a live link open for good: reconnects with back-off, logs in, notices silence, and sends commands."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

from drivers.commands import Commander, CommandError, SinglePing
from drivers.commands.login import MAX_LOGIN_TEXT_BYTES, PASSWORD_VARIABLE, Login
from drivers.links import Link, LinkError
from monitor.archive.segments import Arrival, Event
from monitor.config.destinations import secret
from monitor.config.site import Commands, Instrument
from monitor.errors import InputError
from monitor.pipeline.counters import Counters
from monitor.runtime.links.factory import as_relay

log = logging.getLogger(__name__)

_FIRST_RETRY_S, _LAST_RETRY_S = 0.1, 5.0
_SILENT_S, _SILENT_PERIODS = 10.0, 3
# An instrument that rests between bursts is reconnected ever more rarely, up to this interval.
_LONGEST_SILENCE_S = 120.0
_COMMAND_RETRY_S = 60.0
# A new connection is listened to for this long before a break, in case the instrument is measuring after all.
_LISTEN_FIRST_S = 3.0


def make_login(link: Link, config: Instrument) -> Login:
    """Make the login for one connection. It sends nothing yet, and raises `InputError` for a bad password."""
    commands = config.commands
    variable = config.password_env or (commands.password_env if commands else None)
    try:
        is_signature = commands is not None and commands.family == "signature"
        return Login(link, secret(variable, None, PASSWORD_VARIABLE), is_signature)
    except CommandError as error:
        raise InputError(f"{link.name}: {error}") from None


def make_commander(
    name: str, link: Link, commands: Commands, on_arrival: Callable[[bytes], None], login: Login | None = None
) -> tuple[Commander, SinglePing | None]:
    """Make the commander for one connection. It sends nothing yet, and raises `InputError` for a bad command."""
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
                record=wanted.record,
            )
        password = secret(commands.password_env, None)
        commander = Commander(link, commands.family, on_arrival, password=password, login=login)
        commander.check(set_clock=commands.set_clock, single_ping=single_ping is not None)
    except (CommandError, ValueError) as error:
        raise InputError(f"instruments.{name}.commands: {error}") from None
    return commander, single_ping


class Connection:
    """Call `note_life` whenever the bytes have given a frame: a greeting, a prompt or noise is no sign of life."""

    def __init__(
        self,
        name: str,
        link: Link,
        config: Instrument,
        on_arrival: Callable[[Arrival], None],
        is_full: Callable[[], bool],
    ) -> None:
        """Reading pauses while `is_full`."""
        self.state = "connecting"
        self.error: str | None = None
        self.drops = 0
        self.silence = f"{link.name} has fallen silent: check that the instrument is measuring"
        self.between_reads: Callable[[], Awaitable[None]] | None = None
        self._name, self._link, self._config, self._on_arrival, self._is_full = (
            name,
            link,
            config,
            on_arrival,
            is_full,
        )
        self._is_open = False
        self._last_byte_s = self._alive_s = self._opened_s = self._checked_s = time.monotonic()
        # How long the link has been open and without a frame, since the last frame or command.
        self._unanswered_s = 0.0
        self._silence_factor = 1
        self._reading: asyncio.Timeout | None = None
        self._commander: Commander | None = None
        self._was_commanded = self._command_failed = False
        # Why the instrument sends nothing, if it has said so.
        self._refusal: str | None = None
        self._single_ping: SinglePing | None = None
        self._relay = as_relay(link)
        self._renew_dialogue()

    def report_to(self, counters: Counters, recall: Callable[[bytes], None]) -> None:
        """Have a relayed link count its gaps in `counters`, and give `recall` the instrument's configuration."""
        if self._relay:
            self._relay.report_to(counters, recall)

    @property
    def is_past_greeting(self) -> bool:
        """Whether this connection has sent more than a few lines of text: the best sign of life without a decoder."""
        return self._text_bytes > MAX_LOGIN_TEXT_BYTES

    def note_life(self) -> None:
        self._alive_s, self._unanswered_s, self._silence_factor = time.monotonic(), 0.0, 1
        if self._is_open:
            self.state, self.error, self._refusal = "up", None, None

    async def open(self) -> None:
        await self._link.open()
        self._renew_dialogue()
        self._is_open, self._opened_s = True, time.monotonic()
        if self.state != "silent":
            self.state, self.error = "up", None
            self._alive_s = self._opened_s

    async def run(self) -> None:
        """Until cancelled."""
        if self._relay:
            # A relayed link reconnects by itself, and passes on the edge box's cuts in place of its own.
            self._relay.start()
            while True:
                self._on_arrival(await self._relay.arrival())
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
                # Retry quickly only if this connection gave data; otherwise go on backing off.
                if self._is_open and self._alive_s > self._opened_s:
                    retry_s = _FIRST_RETRY_S
                self._change("down", self._refusal or str(error))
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
            self._on_arrival(Arrival(time.time_ns(), event=Event.CUT))

    def check_silence(self, period_s: float | None, is_behind: bool = False) -> None:
        """Call about once a second. `is_behind` while bytes wait to be decoded, which may hold frames."""
        if self._relay:
            state, error = self._relay.health()
            self.drops += state == "down" and self.state in ("up", "silent")
            self._change(state, error)
            return
        now_s, checked_s = time.monotonic(), self._checked_s
        self._checked_s = now_s
        if self._reading is None or is_behind or self._is_full():
            return
        self._unanswered_s += now_s - max(checked_s, self._opened_s, self._alive_s)
        limit_s = self._config.timeout or max(_SILENT_S, _SILENT_PERIODS * (period_s or 0))
        if now_s - self._alive_s > limit_s:
            self._change("silent", self._refusal or self.silence)
        # Reconnect after a long silence: nothing else tells a half-open link from a resting instrument.
        quiet_s = now_s - max(self._last_byte_s, self._opened_s)
        is_stale = quiet_s > max(limit_s, min(limit_s * self._silence_factor, _LONGEST_SILENCE_S))
        if (is_stale and self._link.reopen_when_silent) or self._commands_are_due():
            self._silence_factor = min(2 * self._silence_factor, 1024)
            self._reading.reschedule(0)
            self._reading = None

    async def _read_until_interrupted(self) -> None:
        with suppress(TimeoutError):
            try:
                async with asyncio.timeout(None) as self._reading:
                    while True:
                        self._receive(data := await self._link.read())
                        try:
                            await self._login.hear(data)
                        except CommandError as error:
                            self._refusal = str(error)
                            self._change("silent", self._refusal)
                        if self.between_reads:
                            await self.between_reads()
                        while self._is_full():
                            await asyncio.sleep(0.05)
            finally:
                self._reading = None

    def _receive(self, data: bytes) -> None:
        self._last_byte_s = time.monotonic()
        if not self.is_past_greeting:
            self._text_bytes += len(data) if data.isascii() else MAX_LOGIN_TEXT_BYTES + 1
        self._on_arrival(Arrival(time.time_ns(), data, Event.DATA if self._link.prompt else Event.LATE_DATA))

    async def _drop(self) -> None:
        if self._is_open:
            self._is_open = False
            self.drops += 1
            self._on_arrival(Arrival(time.time_ns(), event=Event.CUT))
        await self._link.close()

    def _renew_dialogue(self) -> None:
        self._login, self._text_bytes = make_login(self._link, self._config), 0
        if commands := self._config.commands:
            self._commander, self._single_ping = make_commander(
                self._name, self._link, commands, self._receive, self._login
            )

    def _commands_are_due(self) -> bool:
        """True at the start, and later only in silence, since a break would interrupt the measuring."""
        if not self._config.commands:
            return False
        if not self._was_commanded:
            return True
        wait_s = _COMMAND_RETRY_S if self._command_failed else self._config.commands.restart_after
        if wait_s is None or time.monotonic() - self._opened_s < min(wait_s, _LISTEN_FIRST_S):
            return False
        return self._unanswered_s > wait_s

    async def _bring_up(self) -> None:
        assert self._commander
        assert self._config.commands
        try:
            await self._commander.bring_up(self._config.commands.set_clock, self._single_ping)
            self._command_failed, self._refusal = False, None
            log.info("%s: started the instrument", self._name)
            self._alive_s = time.monotonic() if self.state == "up" else self._alive_s
        except CommandError as error:
            self._command_failed = not error.started
            self._refusal = None if error.started else str(error)
            self._change(self.state, str(error))
        self._was_commanded, self._unanswered_s, self._checked_s = True, 0.0, time.monotonic()

    def _change(self, state: str, error: str | None) -> None:
        if error and error != self.error:
            log.warning("%s: %s", self._name, error)
        self.state, self.error = state, error
