"""A serial server's port over Telnet (RFC 2217), which carries the baud rate and a break.

pyserial's client is not used: it queues without limit, a byte at a time, and fails on ports with no
modem lines.
"""

import asyncio

from drivers.links.address import parse_address, url_of
from drivers.links.link import Link, LinkError
from drivers.links.serial_port import parse_baud
from drivers.links.tcp import BUFFER_BYTES, TcpLink

EXAMPLE = "rfc2217://192.168.0.2:4001?baud=115200"
NEGOTIATION_S = 5.0

_SE, _SB, _WILL, _WONT, _DO, _DONT, _IAC = 240, 250, 251, 252, 253, 254, 255
_BINARY, _NO_GO_AHEAD, _COM_PORT = 0, 3, 44
_OPTIONS = (_BINARY, _NO_GO_AHEAD, _COM_PORT)
_BAUD, _DATA_BITS, _PARITY, _STOP_BITS, _CONTROL = range(1, 6)
_NO_PARITY = _NO_FLOW_CONTROL = 1
_BREAK_ON, _BREAK_OFF = 5, 6
# A server answers a request with its number plus this.
_ANSWER = 100
_LONGEST_COMMAND_BYTES = 512


def parse(target: str, baud: str | None = None) -> Link:
    host, port = parse_address("rfc2217", target, EXAMPLE)
    return Rfc2217Link(host, port, None if baud is None else parse_baud(baud, EXAMPLE))


class Rfc2217Link(TcpLink):
    """Without a baud rate, the server's own is kept, and `baud` shows it once the link is open."""

    carries_break = True

    def __init__(self, host: str, port: int, baud: int | None) -> None:
        super().__init__(host, port)
        self.name = url_of("rfc2217", host, port) + (f"?baud={baud}" if baud else "")
        self.baud = self._wanted_baud = baud
        self._telnet = _Telnet()

    async def open(self) -> None:
        await super().open()
        self._telnet = _Telnet()
        try:
            async with asyncio.timeout(NEGOTIATION_S):
                await self._negotiate()
        except TimeoutError:
            await self.close()
            raise self._not_rfc2217() from None
        except BaseException:
            await self.close()
            raise

    async def read(self) -> bytes:
        self._require_open(self._streams)
        while not self._telnet.data:
            await self._receive()
        data = bytes(self._telnet.data)
        self._telnet.data.clear()
        return data

    async def write(self, data: bytes) -> None:
        await super().write(_escaped(data))

    async def send_break(self, seconds: float) -> None:
        try:
            await super().write(_request(_CONTROL, _BREAK_ON))
            await asyncio.sleep(seconds)
        finally:
            self._send_now(_request(_CONTROL, _BREAK_OFF))

    async def _negotiate(self) -> None:
        telnet = self._telnet
        await super().write(telnet.offers())
        while telnet.has_com_port is None and len(telnet.data) < BUFFER_BYTES:
            await self._receive()
        if not telnet.has_com_port:
            raise self._not_rfc2217()
        # A rate of zero asks for the present one.
        await super().write(
            _request(_DATA_BITS, 8)
            + _request(_PARITY, _NO_PARITY)
            + _request(_STOP_BITS, 1)
            + _request(_CONTROL, _NO_FLOW_CONTROL)
            + _request(_BAUD, *(self._wanted_baud or 0).to_bytes(4))
        )
        while telnet.baud is None and len(telnet.data) < BUFFER_BYTES:
            await self._receive()
        # Allow 3 %, since a UART's divider may miss the rate by a little.
        if self._wanted_baud and abs((telnet.baud or 0) / self._wanted_baud - 1) > 0.03:
            raise LinkError(f"{self.name} stays at {telnet.baud} baud; give a rate that the server supports")
        self.baud = self._wanted_baud or telnet.baud or None

    async def _receive(self) -> None:
        self._send_now(self._telnet.feed(await super().read()))

    def _send_now(self, data: bytes) -> None:
        """Write without awaiting, so that a cancellation loses neither `data` nor the bytes just read."""
        if data and self._streams is not None and not self._streams[1].is_closing():
            self._streams[1].write(data)

    def _not_rfc2217(self) -> LinkError:
        return LinkError(
            f"{self.name} does not answer in RFC 2217; switch that on in the serial server, or use tcp://"
        )


def _escaped(data: bytes) -> bytes:
    return data.replace(b"\xff", b"\xff\xff")


def _request(number: int, *value: int) -> bytes:
    return bytes([_IAC, _SB, _COM_PORT, number]) + _escaped(bytes(value)) + bytes([_IAC, _SE])


class _Telnet:
    """Separates one connection's data from its Telnet commands."""

    def __init__(self) -> None:
        self.data = bytearray()
        self.has_com_port: bool | None = None
        self.baud: int | None = None
        self._unfinished = b""
        # Each negotiation message is sent once, so that the two ends cannot answer each other for ever.
        self._sent: set[tuple[int, int]] = set()

    def offers(self) -> bytes:
        offers = [(_WILL, option) for option in _OPTIONS] + [(_DO, _BINARY), (_DO, _NO_GO_AHEAD)]
        return b"".join(self._encode_once(*offer) for offer in offers)

    def feed(self, chunk: bytes) -> bytes:
        """Add to `data`, and return what must be answered."""
        chunk, at, answers = self._unfinished + chunk, 0, b""
        while (mark := chunk.find(_IAC, at)) >= 0:
            self.data += chunk[at:mark]
            if (at := _end_of_command(chunk, mark)) > len(chunk):
                self._unfinished = chunk[mark:]
                return answers
            answers += self._handle_command(chunk[mark + 1], chunk[mark + 2 : at])
        self.data += chunk[at:]
        self._unfinished = b""
        return answers

    def _handle_command(self, verb: int, rest: bytes) -> bytes:
        if verb == _IAC:
            self.data.append(_IAC)
        elif verb == _SB and rest.startswith(bytes([_COM_PORT, _ANSWER + _BAUD])):
            self.baud = int.from_bytes(rest[2:-2].replace(b"\xff\xff", b"\xff")[:4])
        elif verb in (_DO, _DONT) and rest[0] == _COM_PORT:
            self.has_com_port = verb == _DO
        elif verb == _DO:
            return self._encode_once(_WILL if rest[0] in _OPTIONS else _WONT, rest[0])
        elif verb == _WILL:
            return self._encode_once(_DO if rest[0] in _OPTIONS else _DONT, rest[0])
        return b""

    def _encode_once(self, verb: int, option: int) -> bytes:
        if (verb, option) in self._sent:
            return b""
        self._sent.add((verb, option))
        return bytes([_IAC, verb, option])


def _end_of_command(chunk: bytes, start: int) -> int:
    """Return the end of the Telnet command at `start`, which is past `chunk` if more must come."""
    verb = chunk[start + 1] if start + 1 < len(chunk) else None
    if verb != _SB:
        return start + (3 if verb in (_WILL, _WONT, _DO, _DONT) else 2)
    at, limit = start + 2, start + _LONGEST_COMMAND_BYTES
    while 0 <= (at := chunk.find(_IAC, at, limit - 1)) < len(chunk) - 1:
        at += 2
        if chunk[at - 1] == _SE:
            return at
    # Treat an overlong subnegotiation as damage: what follows its first two bytes is data.
    return start + 2 if len(chunk) >= limit else len(chunk) + 1
