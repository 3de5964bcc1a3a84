"""The command interface of a Signature, optionally with the login of port 9001 or the greeting of 9002."""

import asyncio

from monitor.simulator.consoles.unit import Console, Unit

_MODES = {"measuring": "0001", "command": "0002", "confirming": "0005"}
_SET_CLOCK = "SETCLOCK,YEAR=%Y,MONTH=%m,DAY=%d,HOUR=%H,MINUTE=%M,SECOND=%S"
_ASK_NAME = "Signature Username: "
_GREETING = "\r\nNortek Signature Data Interface\r\n"
# A Signature takes this long to stop measuring and answer a break, and ignores input meanwhile.
WAKE_S = 0.5
# The offset of the configuration text, past the frame's header and the text's tag.
_TEXT_AT = 11


class SignatureConsole(Console):
    def __init__(self, unit: Unit, password: str | None, greets: bool) -> None:
        super().__init__(unit)
        self._password, self._greets = password, greets
        self._user: str | None = None
        self._error = "No error"
        self._is_waking = False
        self.gets_data = password is None

    def greeting(self) -> bytes:
        return (_GREETING * self._greets if self.gets_data else _ASK_NAME).encode()

    def _answer(self, typed: str) -> str | None:
        unit = self._unit
        if not self.gets_data:
            return self._log_in(typed.rstrip("\r\n")) if typed.endswith("\n") else None
        if self._is_waking:
            return ""
        if typed.endswith("K1W%!Q") or typed == "\x03":
            if unit.mode == "command":
                return "\r\nCOMMAND MODE\r\nOK\r\n"
            self._is_waking = unit.mode == "measuring"
            unit.enter("confirming")
            asyncio.get_running_loop().call_later(WAKE_S * self._is_waking, self._confirm)
            return ""
        if not typed.endswith("\n"):
            return None
        line = typed.strip("@\r\n ").upper()
        if line == "INQ":
            return _MODES[unit.mode] + "\r\n"
        if line in ("", "BBPWAKEUP") or unit.mode == "measuring":
            return ""
        if (lines := self._execute(line)) is None:
            self._error = "Invalid command"
            return "ERROR\r\n"
        return "".join(each + "\r\n" for each in [*lines, "OK"])

    def _confirm(self) -> None:
        self._is_waking = False
        self.send_later(b"\r\nCONFIRM\r\nOK\r\n")

    def _execute(self, line: str) -> list[str] | None:
        unit = self._unit
        if line == "GETERROR":
            return [f'1,"{self._error}",""']
        if line == "MC":
            unit.enter("command")
            return []
        if line == ("START" if unit.mode == "command" else "CO"):
            unit.enter("measuring")
            return []
        if unit.mode != "command":
            return None
        if line == "GETCLOCKSTR":
            return [unit.clock.text('GETCLOCKSTR,TIME="%Y-%m-%d %H:%M:%S"')]
        if line.startswith("SETCLOCK,"):
            return [] if unit.clock.set(line, _SET_CLOCK) else None
        settings = unit.preamble[_TEXT_AT:].partition(b"\0")[0].decode("latin-1").splitlines()
        return [each for each in settings if line in ("GETALL", each.partition(",")[0])] or None

    def _log_in(self, answer: str) -> str:
        if self._user is None:
            self._user = answer
            return "Password: "
        self.gets_data = self._user == "nortek" and self._password in ("", answer)
        self._user = None
        return "\r\nNortek Signature Command Interface\r\n" if self.gets_data else "\r\n" + _ASK_NAME
