"""Decodes a Modbus TCP request and encodes its response. Only this module imports pymodbus."""

import struct
from collections.abc import Callable

from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU
from pymodbus.pdu.register_message import ReadHoldingRegistersResponse, ReadInputRegistersResponse

_READS = {each.function_code: each for each in (ReadHoldingRegistersResponse, ReadInputRegistersResponse)}
_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS, _ILLEGAL_VALUE = 1, 2, 3
_MAX_COUNT = 125


class Responder:
    """Answers read requests from `read(address, count)`, for addresses below `n_registers`."""

    def __init__(self, read: Callable[[int, int], list[int]], n_registers: int) -> None:
        self._read, self._n_registers = read, n_registers
        self._framer = FramerSocket(DecodePDU(True))

    def answer(self, frame: bytes) -> bytes:
        _, unit, transaction, request = self._framer.decode(frame)
        response = self._respond(request[0], request[1:])
        response.dev_id, response.transaction_id = unit, transaction
        return self._framer.buildFrame(response)

    def _respond(self, function: int, arguments: bytes) -> ModbusPDU:
        if function not in _READS:
            return ExceptionResponse(function, _ILLEGAL_FUNCTION)
        address, count = struct.unpack(">2H", arguments) if len(arguments) == 4 else (0, 0)
        if not 1 <= count <= _MAX_COUNT:
            return ExceptionResponse(function, _ILLEGAL_VALUE)
        if address + count > self._n_registers:
            return ExceptionResponse(function, _ILLEGAL_ADDRESS)
        return _READS[function](registers=self._read(address, count))
