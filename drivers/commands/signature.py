"""The Nortek Signature: lines of text, answered by OK or ERROR."""

import re
import time
from datetime import datetime

from drivers.commands.errors import CommandError
from drivers.commands.family import Family

_OK_OR_ERROR = rb"(?:\A|\n)(OK|ERROR)\r*\n"
_MODE = rb"(?:\A|\n)(00\d\d)\r*\n"
_PROMPT = rb"(?:Username|Password): ?\Z"
_COMMAND_MODE, _MEASURING = b"0002", b"0001"
_LOGIN_WAIT_S = 0.5
# A Signature may take a second or two to stop and answer a break, and ignores input meanwhile.
_BREAK_WAIT_S, _INQUIRY_WAIT_S, _INQUIRIES = 2.0, 1.0, 3
_TRIES = 4


class Signature(Family):
    async def wake(self) -> None:
        dialogue = self._dialogue
        if not (dialogue.is_serial or self._is_logged_in) and await dialogue.look_for(_PROMPT, _LOGIN_WAIT_S):
            await self._await_login()
        needs_break = True
        for _ in range(_TRIES):
            if needs_break:
                await self._send_break()
            mode = await self._query_mode()
            needs_break = mode in (None, _MEASURING)
            if not needs_break:
                await dialogue.wait_for_silence()
                if mode == _COMMAND_MODE:
                    return
                await self._run_command("MC")
        raise CommandError(
            f"the Signature on {dialogue.name} does not enter command mode; try the maker's program"
        )

    async def read_configuration(self) -> bytes:
        dialogue = self._dialogue
        await dialogue.send("GETALL", line=True)
        # Allow for several kilobytes at 9600 baud, and read past the ERROR of an option that is not fitted.
        await dialogue.expect(_OK_OR_ERROR, "GETALL", 3 * dialogue.timeout_s)
        if not await dialogue.wait_for_prompt(rb"(?:\A|\n)(OK|ERROR)\r*\n\Z", 3 * dialogue.timeout_s):
            raise dialogue.unanswered("GETALL")
        lines = [line for line in dialogue.reply.splitlines() if b"=" in line and b"LICENSE" not in line]
        if not lines:
            raise dialogue.refused("GETALL")
        return b"".join(line + b"\r\n" for line in lines)

    async def start(self) -> None:
        await self._run_command("START")

    async def _write_clock(self, now: datetime) -> None:
        await self._run_command(
            f"SETCLOCK,YEAR={now.year},MONTH={now.month},DAY={now.day},"
            f"HOUR={now.hour},MINUTE={now.minute},SECOND={now.second}"
        )

    async def _read_clock(self) -> list[int]:
        found = re.search(rb"(\d{4})" + rb"\D{1,8}(\d\d?)" * 5, await self._run_command("GETCLOCKSTR"))
        if found is None:
            raise self._dialogue.unanswered("GETCLOCKSTR", "check the clock with the maker's program")
        return [int(field) for field in found.groups()]

    async def _run_command(self, command: str) -> bytes:
        dialogue, name = self._dialogue, command.partition(",")[0]
        await dialogue.send(command, line=True)
        found = await dialogue.expect(_OK_OR_ERROR, name)
        if found[1] == b"OK":
            return dialogue.reply[: found.start()]
        await dialogue.send("GETERROR", line=True)
        why = await dialogue.look_for(_OK_OR_ERROR)
        raise dialogue.refused(name, dialogue.reply[: why.start()] if why else b"")

    @property
    def _is_logged_in(self) -> bool:
        return bool(self._dialogue.login and self._dialogue.login.is_done)

    async def _send_break(self) -> None:
        dialogue = self._dialogue
        if self._is_logged_in:
            await dialogue.send("BBPWAKEUP", line=True)
        else:
            # With no login this is a serial line, even if TCP leads to it.
            await dialogue.send("@@@@@@")
            await dialogue.pause(0.15)
            await dialogue.send("K1W%!Q")
        await dialogue.pause(0.3)
        await dialogue.send("K1W%!Q", line=True)
        await dialogue.look_for(_OK_OR_ERROR + b"|" + _PROMPT, min(_BREAK_WAIT_S, dialogue.timeout_s))
        await dialogue.pause(0.1)

    async def _query_mode(self) -> bytes | None:
        """Return INQ's mode number (the prompt's text is undocumented), or None if a login intervened."""
        dialogue, was_logged_in = self._dialogue, self._is_logged_in
        for left in reversed(range(_INQUIRIES)):
            if not re.search(_PROMPT, dialogue.reply):
                await dialogue.send("INQ", line=True)
            wait_s = min(_INQUIRY_WAIT_S, dialogue.timeout_s / _INQUIRIES) if left else dialogue.timeout_s
            found = await dialogue.look_for(_MODE + b"|" + _PROMPT, wait_s)
            if found and found[1]:
                return found[1]
            if found or self._is_logged_in != was_logged_in:
                await self._await_login()
                return None
        remedy = "" if dialogue.is_serial else "check the family, and use port 9001: 9002 only sends"
        raise dialogue.unanswered("a break", remedy)

    async def _await_login(self) -> None:
        dialogue = self._dialogue
        assert dialogue.login
        if not (dialogue.login.answers or dialogue.login.is_done):
            # Ask for a new prompt: the instrument took the break that was sent for the user name.
            await dialogue.send("", line=True)
        deadline_s = time.monotonic() + 2 * dialogue.timeout_s
        while not dialogue.login.is_done:
            if time.monotonic() > deadline_s:
                raise dialogue.unanswered("the login")
            await dialogue.pause(0.02)
