"""The Nortek Signature: lines of text, answered by OK or ERROR."""

import re
from datetime import datetime

from drivers.commands.errors import CommandError
from drivers.commands.family import Family

_VERDICT = rb"(?:\A|\n)(OK|ERROR)\r*\n"
_MODE_OR_LOGIN = rb"(?:\A|\n)(00\d\d)\r*\n|(Username|Password): ?\Z"
_COMMAND_MODE, _MEASURING = b"0002", b"0001"
_LOGIN_WAIT_S = 0.5
_TRIES = 4


class Signature(Family):
    _logged_in = False

    async def wake(self) -> None:
        talk = self._dialogue
        if not (talk.is_serial or self._logged_in) and await talk.look_for(rb"Username: ?", _LOGIN_WAIT_S):
            await self._log_in()
        needs_break = True
        for _ in range(_TRIES):
            if needs_break:
                await self._send_break()
            # The words of the prompt are not documented, but the mode's number is.
            if not talk.reply.rstrip().endswith(b"Username:"):
                await talk.send("INQ", line=True)
            found = await talk.look_for(_MODE_OR_LOGIN)
            if found is None:
                remedy = "" if talk.is_serial else "check the family, and use port 9001: 9002 only sends"
                raise talk.unanswered("a break", remedy)
            mode, prompt = found.groups()
            needs_break = mode in (None, _MEASURING)
            if prompt:
                await self._log_in_late(prompt)
            elif not needs_break:
                await talk.settle()
                if mode == _COMMAND_MODE:
                    return
                await self._order("MC")
        raise CommandError(
            f"the Signature on {talk.name} does not enter command mode; try the maker's program"
        )

    async def read_configuration(self) -> bytes:
        talk = self._dialogue
        await talk.send("GETALL", line=True)
        # Several kilobytes, perhaps at 9600 baud. An option that is not fitted puts an ERROR among them.
        await talk.expect(_VERDICT, "GETALL", 3 * talk.timeout_s)
        if not await talk.prompted(rb"(?:\A|\n)(OK|ERROR)\r*\n\Z", 3 * talk.timeout_s):
            raise talk.unanswered("GETALL")
        lines = [line for line in talk.reply.splitlines() if b"=" in line and b"LICENSE" not in line]
        if not lines:
            raise talk.refused("GETALL")
        return b"".join(line + b"\r\n" for line in lines)

    async def start(self) -> None:
        await self._order("START")

    async def _write_clock(self, now: datetime) -> None:
        await self._order(
            f"SETCLOCK,YEAR={now.year},MONTH={now.month},DAY={now.day},"
            f"HOUR={now.hour},MINUTE={now.minute},SECOND={now.second}"
        )

    async def _read_clock(self) -> list[int]:
        found = re.search(rb"(\d{4})" + rb"\D{1,8}(\d\d?)" * 5, await self._order("GETCLOCKSTR"))
        if found is None:
            raise self._dialogue.unanswered("GETCLOCKSTR", "check the clock with the maker's program")
        return [int(field) for field in found.groups()]

    async def _order(self, command: str) -> bytes:
        talk, name = self._dialogue, command.partition(",")[0]
        await talk.send(command, line=True)
        found = await talk.expect(_VERDICT, name)
        if found[1] == b"OK":
            return talk.reply[: found.start()]
        await talk.send("GETERROR", line=True)
        why = await talk.look_for(_VERDICT)
        raise talk.refused(name, talk.reply[: why.start()] if why else b"")

    async def _send_break(self) -> None:
        talk = self._dialogue
        if self._logged_in:
            await talk.send("BBPWAKEUP", line=True)
        else:
            # With no login this is a serial line, even if TCP leads to it.
            await talk.send("@@@@@@")
            await talk.pause(0.15)
            await talk.send("K1W%!Q")
        await talk.pause(0.3)
        await talk.send("K1W%!Q", line=True)
        await talk.pause(0.3)

    async def _log_in_late(self, prompt: bytes) -> None:
        """The prompt came after a break had gone out, which was then taken for the user's name."""
        if prompt == b"Password":
            await self._dialogue.send("", line=True)
            await self._dialogue.expect(rb"Username: ?", "the login")
        await self._log_in()

    async def _log_in(self) -> None:
        talk = self._dialogue
        await talk.send_login("nortek")
        await talk.expect(rb"Password: ?", "the user name")
        await talk.send_login(self._password)
        found = await talk.look_for(rb"(Command Interface)|Username|Password|(?i:failed|incorrect)")
        if not (found and found[1]):
            raise CommandError(
                f"the Signature on {talk.name} refused the login; give the password set on its web page"
            )
        self._logged_in = True
