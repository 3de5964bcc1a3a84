"""Answers reads on the monitor's own loop, so that a monitor that hangs answers none.

pymodbus codes the frames. The connections are kept here, because its server limits neither clients nor
their pace, and logs each bad frame.
"""

import asyncio
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Self

from drivers.links import SourceError
from drivers.links.address import parse_address
from drivers.links.link import system_message
from monitor.config.modbus import Modbus
from monitor.errors import InputError
from monitor.outputs.modbus.registers import BLOCK_REGISTERS, Block
from streaming import Message

MAX_CLIENTS = 16
# Shared among the clients.
_MAX_ANSWERS_PER_S = 500
# Transaction, protocol and length; then the unit and a request of up to 253 bytes.
_HEADER_BYTES, _MAX_REST_BYTES = 6, 254


class ModbusServer:
    """`rules` has each instrument's rule names, in the order of their bits, and `added_rules` those that follow.

    `async with` serves.
    """

    def __init__(
        self,
        config: Modbus,
        instruments: Sequence[str],
        rules: Mapping[str, Sequence[str]],
        added_rules: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        try:
            self._host, self._port = parse_address("tcp", config.listen, "")
        except SourceError:
            raise InputError(
                'modbus.listen must be HOST:PORT, with a port from 1 to 65535: write it as "127.0.0.1:5020"'
            ) from None
        try:
            from monitor.outputs.modbus.frames import Responder
        except ImportError:
            raise InputError(
                "[modbus] needs pymodbus: install it with `pip install 'eddywatch[modbus]'`"
            ) from None
        added = added_rules or {}
        self._blocks = {name: Block(name, rules.get(name, ()), added.get(name, ())) for name in instruments}
        self._responder = Responder(self._read, BLOCK_REGISTERS * len(self._blocks))
        self.address = self._host, self._port
        self._began_s = time.monotonic()
        # The time of each client's last request; zero if it has made none.
        self._clients: dict[asyncio.StreamWriter, float] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    async def __aenter__(self) -> Self:
        try:
            self._listener = await asyncio.start_server(
                self._admit, self._host, self._port, limit=4096, backlog=MAX_CLIENTS
            )
        except (OSError, UnicodeError) as error:
            raise InputError(
                f"Modbus cannot listen on {self._host}:{self._port}: {system_message(error)}; "
                "set modbus.listen to a free port and an address of this machine"
            ) from None
        return self

    async def __aexit__(self, *_: object) -> None:
        self._listener.close()
        for client in self._clients:
            client.transport.abort()
        await asyncio.gather(*self._tasks)

    def note(self, message: Message, lag_s: float = 0.0) -> None:
        """Call on the event loop with each message, and how long ago it was due."""
        if block := self._blocks.get(message.instrument):
            block.note(message, time.monotonic() - self._began_s, lag_s)

    def _read(self, address: int, count: int) -> list[int]:
        now_s = time.monotonic() - self._began_s
        first, offset = divmod(address, BLOCK_REGISTERS)
        blocks = list(self._blocks.values())[first : (address + count - 1) // BLOCK_REGISTERS + 1]
        return [register for block in blocks for register in block.registers(now_s)][offset : offset + count]

    def _admit(self, reader: asyncio.StreamReader, client: asyncio.StreamWriter) -> None:
        if not self._listener.is_serving():
            client.transport.abort()
            return
        # Drop the idlest client when full, or a restarted PLC would be locked out by its old connections.
        if len(self._clients) >= MAX_CLIENTS:
            idlest = min(self._clients, key=self._clients.__getitem__)
            del self._clients[idlest]
            idlest.transport.abort()
        self._clients[client] = 0.0
        task = asyncio.create_task(self._serve(reader, client))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _serve(self, reader: asyncio.StreamReader, client: asyncio.StreamWriter) -> None:
        try:
            with suppress(OSError, asyncio.IncompleteReadError):
                while (frame := await _next_frame(reader)) and not client.is_closing():
                    self._clients[client] = time.monotonic()
                    client.write(self._responder.answer(frame))
                    await client.drain()
                    await asyncio.sleep(len(self._clients) / _MAX_ANSWERS_PER_S)
        finally:
            self._clients.pop(client, None)
            client.transport.abort()


async def _next_frame(reader: asyncio.StreamReader) -> bytes | None:
    """Read one frame. Returns None for bytes that are not Modbus TCP, after which no frame can be found."""
    header = await reader.readexactly(_HEADER_BYTES)
    length = int.from_bytes(header[4:])
    if any(header[2:4]) or not 2 <= length <= _MAX_REST_BYTES:
        return None
    return header + await reader.readexactly(length)
