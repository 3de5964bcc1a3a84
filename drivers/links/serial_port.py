"""A serial port. A thread empties it, so a busy event loop loses no bytes, on Windows too."""

import asyncio
import errno
import re
from contextlib import suppress

import serial

from drivers.links.link import Link, LinkError, SourceError, system_message
from drivers.links.reader_thread import READ_BYTES, ReaderThread

EXAMPLE = "serial:///dev/ttyUSB0?baud=115200"
DEFAULT_BAUD = 115200
# Six minutes at 115200 baud. Past it the port is left unread.
BUFFER_BYTES = 4 << 20
WRITE_TIMEOUT_S = 5.0
_POLL_S = 0.2


def parse(target: str, baud: str = str(DEFAULT_BAUD)) -> Link:
    if not target.strip("/") or "@" in target:
        raise SourceError(f"serial:// needs a port; write it as {EXAMPLE} or serial://COM3?baud=115200")
    # Correct an extra slash before COM3 or a missing one before dev, since neither is ambiguous.
    if windows_port := re.fullmatch(r"(?i)/?(COM\d+)/?", target):
        target = windows_port[1].upper()
    elif target.startswith("dev/"):
        target = "/" + target
    return SerialLink(target, parse_baud(baud, EXAMPLE))


def parse_baud(baud: str, example: str) -> int:
    if not re.fullmatch(r"[0-9]{2,8}", baud) or int(baud) < 50:
        raise SourceError(f"{baud!r} is not a baud rate; give a whole number, as in {example}")
    return int(baud)


class SerialLink(Link):
    local = True
    carries_break = True

    def __init__(self, device: str, baud: int) -> None:
        self.name = f"serial://{device}?baud={baud}"
        self._device = device
        self.baud = self._baud = baud
        self._reader: _Reader | None = None

    async def open(self) -> None:
        await self.close()
        opening = asyncio.get_running_loop().run_in_executor(None, self._open_port)
        try:
            port = await asyncio.shield(opening)
        except asyncio.CancelledError:
            # Close the port once it opens: it is exclusive, and would otherwise refuse the next try.
            opening.add_done_callback(lambda done: None if done.exception() else done.result().close())
            raise
        self._reader = _Reader(port)

    async def read(self) -> bytes:
        try:
            return await self._require_open(self._reader).take()
        except OSError as error:
            raise self._broken(error) from error

    async def write(self, data: bytes) -> None:
        port = self._require_open(self._reader).port
        # About a second's worth at a time, so that the timeout holds at any baud rate.
        step = min(self._baud // 10, READ_BYTES)
        try:
            for start in range(0, len(data), step):
                await asyncio.to_thread(port.write, data[start : start + step])
        except OSError as error:
            raise self._broken(error) from error

    async def send_break(self, seconds: float) -> None:
        port = self._require_open(self._reader).port
        # pyserial's own send_break does not keep to the duration on Linux.
        try:
            port.break_condition = True
            try:
                await asyncio.sleep(seconds)
            finally:
                port.break_condition = False
        except OSError as error:
            raise LinkError(
                f"cannot send a break on {self.name}: {system_message(error)}; check the adapter, or try another"
            ) from error

    async def close(self) -> None:
        reader, self._reader = self._reader, None
        if reader is not None:
            await asyncio.shield(asyncio.to_thread(reader.stop))

    def _open_port(self) -> serial.Serial:
        try:
            port = serial.Serial(
                self._device, self._baud, timeout=_POLL_S, write_timeout=WRITE_TIMEOUT_S, exclusive=True
            )
        # Catch everything: a refused setting raises termios.error, which is not an OSError.
        except Exception as error:
            raise self._open_error(error) from error
        # Enlarge the receive buffer on Windows, where the default is 4096 bytes. Other systems lack the call.
        if hasattr(port, "set_buffer_size"):
            port.set_buffer_size(rx_size=1 << 20)
        return port

    def _open_error(self, error: Exception) -> LinkError:
        # On Windows pyserial gives no number, only the name of the error in its text.
        number, text = getattr(error, "errno", None), str(error)
        port = f"the serial port {self._device}"
        if number in (errno.ENOENT, errno.ENODEV, errno.ENXIO) or "FileNotFoundError" in text:
            from serial.tools.list_ports import comports

            present = ", ".join(sorted(found.device for found in comports()))
            remedy = f"plug it in or use one of {present}" if present else "no port was found, so plug it in"
            return LinkError(f"{port} does not exist; {remedy}", missing=True)
        if number in (errno.EAGAIN, errno.EBUSY) or "PermissionError" in text:
            return LinkError(f"{port} is in use; close the other program that has it open")
        if number == errno.EACCES:
            return LinkError(f"no permission to open {port}; join the group that owns it, often dialout")
        return LinkError(
            f"cannot open {port}: {system_message(error)}; check that it is a port fit for {self._baud} baud"
        )

    def _broken(self, error: OSError) -> LinkError:
        return LinkError(f"lost {self.name}: {system_message(error)}; check the cable and the adapter")


class _Reader(ReaderThread):
    """Reads one open serial port."""

    def __init__(self, port: serial.Serial) -> None:
        self.port = port
        super().__init__(f"serial {port.port}", BUFFER_BYTES)

    def _receive(self) -> bytes:
        return self.port.read(max(1, min(self.port.in_waiting, READ_BYTES)))

    def _interrupt(self) -> None:
        with suppress(OSError):
            self.port.cancel_read()
            self.port.cancel_write()

    def _close_device(self) -> None:
        self.port.close()
