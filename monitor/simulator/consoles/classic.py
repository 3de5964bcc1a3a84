"""The command interface of a Vector, AWAC or Vectrino."""

from monitor.simulator.consoles.unit import Console

_ACK, _NAK = "\x06\x06", "\x15\x15"
_BREAK = "K1W%!Q"
_CLOCK = "%M%S%d%H%y%m"
_RECORDS = {"GP": slice(0, 48), "GH": slice(48, 272), "GC": slice(272, 784), "GA": slice(0, 784)}
_MODES = {"measuring": "\x01\0", "command": "\x02\0", "confirming": "\x05\0"}
_ARGUMENT_BYTES = {"SC": 6, "FO": 4, "MI": 2}
_VECTRINO_HEADER_BYTES = 42


class ClassicConsole(Console):
    def opening(self, preamble: bytes) -> bytes:
        rest = preamble[_RECORDS["GA"].stop :]
        # Send only a Vectrino's header: the time in its files comes from the maker's program.
        return rest[:_VECTRINO_HEADER_BYTES] if self._unit.instrument.model == "vectrino" else rest

    def _answer(self, typed: str) -> str | None:
        unit = self._unit
        if typed.endswith(_BREAK):
            if unit.mode == "command" or unit.instrument.model == "vectrino":
                unit.enter("command")
                return self._banner()
            unit.enter("confirming")
            return "\n\rConfirm:"
        if unit.mode == "measuring":
            return None
        if typed.endswith("@") and not typed.startswith("SC"):
            return ""
        if _BREAK.startswith(typed) or len(typed) < 2 + _ARGUMENT_BYTES.get(typed[:2], 0):
            return None
        reply = self._execute(typed[:2], typed[2:])
        return _NAK if reply is None else reply + _ACK

    def _execute(self, command: str, argument: str) -> str | None:
        unit = self._unit
        if command == "II":
            return _MODES[unit.mode]
        if command == "MC":
            unit.enter("command")
            return self._banner().removesuffix(_ACK)
        if unit.mode != "command":
            return None
        if command in _RECORDS:
            return unit.preamble[_RECORDS[command]].decode("latin-1")
        if command == "ID":
            return unit.preamble[4:12].decode("latin-1")
        if command == "ST":
            unit.enter("measuring")
            return ""
        if unit.instrument.model == "vectrino":
            return None
        if command == "RC":
            return bytes.fromhex(unit.clock.text(_CLOCK)).decode("latin-1")
        return "" if command == "SC" and unit.clock.set(argument.encode("latin-1").hex(), _CLOCK) else None

    def _banner(self) -> str:
        return f"\n\r{self._unit.instrument.model.upper()}\n\rCommand mode\n\r{_ACK}"
