"""Classic Nortek instruments and the Vectrino: two letters, binary replies, then ACK or NAK."""

import struct
from datetime import datetime

from drivers.commands.errors import CommandError
from drivers.commands.family import Family

_ACK, _NAK = b"\x06\x06", b"\x15\x15"
_WAKE_REPLY = rb"Confirm:|Command mode|\x06\x06\Z"
# Lengths of the hardware, head and user configuration records.
_RECORD_BYTES = (48, 224, 512)


class Classic(Family):
    async def wake(self) -> None:
        dialogue = self._dialogue
        await dialogue.send("@@@@@@")
        await dialogue.pause(0.15)
        await dialogue.send("K1W%!Q")
        if not await dialogue.wait_for_prompt(_WAKE_REPLY):
            if not dialogue.carries_break:
                raise dialogue.unanswered("a break")
            await dialogue.send_break()
            if not await dialogue.wait_for_prompt(_WAKE_REPLY):
                raise dialogue.unanswered("a soft or a hard break")
        if b"Confirm:" in dialogue.reply:
            await self._run_command("MC")
            await dialogue.wait_for_silence()

    async def read_configuration(self) -> bytes:
        dialogue = self._dialogue
        await dialogue.send("GA")
        # Find the end of the reply by its length, since ACK and NAK bytes also occur inside records.
        found = await dialogue.expect(rb"\A\x15\x15|\xa5\x05\x18\x00.{%d}" % (sum(_RECORD_BYTES) - 4), "GA")
        await dialogue.wait_for_silence()
        if found[0] == _NAK:
            raise dialogue.refused("GA")
        at = 0
        for length in _RECORD_BYTES:
            *words, checksum = struct.unpack_from(f"<{length // 2}H", found[0], at)
            if (0xB58C + sum(words)) & 0xFFFF != checksum:
                raise CommandError(f"the configuration from {dialogue.name} came damaged; check the cable")
            at += length
        return found[0]

    async def start(self) -> None:
        await self._run_command("ST")

    async def _write_clock(self, now: datetime) -> None:
        await self._run_command("SC", bytes.fromhex(now.strftime("%M%S%d%H%y%m")))

    async def _read_clock(self) -> list[int]:
        dialogue = self._dialogue
        await dialogue.send("RC")
        # Wait for a whole reply before testing for NAK: minute 15, second 15 in BCD is the same two bytes.
        found = await dialogue.look_for(rb"\A(.{6})\x06\x06")
        if found is None or not found[1].hex().isdigit():
            raise dialogue.refused("RC") if dialogue.reply == _NAK else dialogue.unanswered("RC")
        minute, second, day, hour, year, month = map(int, found[1].hex(" ").split())
        return [2000 + year, month, day, hour, minute, second]

    async def _run_command(self, command: str, clock: bytes = b"") -> None:
        await self._dialogue.send(command, clock=clock)
        if (await self._dialogue.expect(_ACK + b"|" + _NAK, command))[0] == _NAK:
            raise self._dialogue.refused(command)


class Vectrino(Classic):
    has_clock = False
