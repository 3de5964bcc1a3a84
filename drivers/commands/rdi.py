"""Workhorse and Sentinel V: lines of text, echoed and answered by a prompt."""

import re
from datetime import datetime

from drivers.commands.errors import CommandError
from drivers.commands.family import Family
from drivers.commands.single_ping import SinglePing

_PROMPT = rb"[\r\n]> ?\Z"
_ERROR = re.compile(rb"\bERR(OR)?[ :][ -~]*")
_SETTINGS = ("CF", "EX", "WP", "WN", "WS", "WF", "WV", "TE", "TP")
_HARD_BREAK_WAIT_S = 1.0


class Rdi(Family):
    async def wake(self) -> None:
        dialogue = self._dialogue
        if dialogue.carries_break:
            await dialogue.send_break()
            if await dialogue.wait_for_prompt(_PROMPT, _HARD_BREAK_WAIT_S):
                return
        # Try a soft break, as some adapters drop a hard one. A late prompt for the hard one counts too.
        await dialogue.send("===")
        await dialogue.wait_for_prompt(_PROMPT, _HARD_BREAK_WAIT_S)
        # Send CR: some firmware needs it after the soft break, and elsewhere it clears the unknown command.
        await dialogue.send("", line=True)
        if not await dialogue.wait_for_prompt(_PROMPT):
            remedy = "check the family; older firmware needs a real break, so use serial:// or rfc2217://"
            raise dialogue.unanswered("a break", "" if dialogue.carries_break else remedy)

    async def read_configuration(self) -> bytes:
        return b"".join([await self._run_command(name + "?") + b"\r\n" for name in _SETTINGS])

    async def set_up_single_ping(self, wanted: SinglePing) -> None:
        # CF's digits: automatic ensembles and pings, binary, serial output, recorder, Ethernet (Sentinel V).
        serial, recorder, ethernet = await self._query("CF", rb"[01]{3}([01])([01])([01]?)")
        is_sentinel = bool(ethernet)
        if wanted.record is not None:
            recorder = str(int(wanted.record))
        if ethernet != "1" or self._dialogue.is_serial:
            serial = "1"
        # The values that may be refused go first, so that a refusal leaves the kind of data as it was.
        scaled = {"WS": wanted.cell_size_m, "WF": wanted.blank_m, "WV": wanted.ambiguity_m_s}
        commands = [] if wanted.cells is None else [f"WN{wanted.cells}"]
        commands += [f"{name}{round(value * 100)}" for name, value in scaled.items() if value is not None]
        if wanted.rate_hz is not None:
            minutes, hundredths = divmod(round(100 / wanted.rate_hz), 6000)
            commands += [f"TE00:{minutes:02}:{hundredths / 100:05.2f}", "TP00:00.00"]
        commands += [f"CF111{serial}{recorder}{ethernet}", "EX00000", "WP1"]
        if not is_sentinel:
            commands += ["WD111100000", "PD0", "CL0", "TC0"]
        else:
            commands.append("WD1111000011")
            # Set the vertical beam to one ping only if it is fitted and already on.
            if re.search(rb"ZP[ =]+0*[1-9]", await self._exchange("ZP?")):
                commands.append("ZP1")
        for command in commands:
            await self._run_command(command)

    async def start(self) -> None:
        dialogue = self._dialogue
        await dialogue.send("CS", line=True)
        # CS may get no prompt, so wait briefly after its echo and take the lack of an error as success.
        await dialogue.expect(rb".", "CS")
        await dialogue.pause(0.3)
        said = dialogue.reply.partition(b"\x7f\x7f")[0]
        if b"RECORDER NOT READY" in said:
            raise CommandError(
                f"the instrument on {dialogue.name} does not start, since its recorder is full or missing;"
                " switch it off with record = false under single_ping, or with single-ping --no-record, or"
                " empty it with the maker's program"
            )
        if error := _ERROR.search(said):
            raise dialogue.refused("CS", error[0])

    async def _write_clock(self, now: datetime) -> None:
        await self._run_command(now.strftime("TS%y/%m/%d,%H:%M:%S"))

    async def _read_clock(self) -> list[int]:
        year, *rest = map(int, await self._query("TS", rb"(?:20)?(\d\d)" + rb"\D{1,2}(\d\d)" * 5))
        return [2000 + year, *rest]

    async def _query(self, name: str, value: bytes) -> list[str]:
        found = re.search(name.encode() + rb"[ =]+" + value, await self._run_command(name + "?"))
        if found is None:
            raise self._dialogue.unanswered(name + "?", "check the setting with the maker's program")
        return [group.decode() for group in found.groups()]

    async def _run_command(self, command: str) -> bytes:
        reply = await self._exchange(command)
        if error := _ERROR.search(reply):
            raise self._dialogue.refused(command, error[0])
        return reply

    async def _exchange(self, command: str) -> bytes:
        """Send a command, and return the reply without echo and prompt."""
        dialogue = self._dialogue
        await dialogue.send(command, line=True)
        found = await dialogue.expect(_PROMPT, command)
        return dialogue.reply[: found.start()].strip().removeprefix(command.encode()).strip()
