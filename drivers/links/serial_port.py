"""A serial port. A thread empties it, so a busy event loop loses no bytes, on Windows too."""

import asyncio
import errno
import re
import threading
from contextlib import suppress

import serial

from drivers.links.link import Link, LinkError, SourceError, cause_of

EXAMPLE = "serial:///dev/ttyUSB0?baud=115200"
DEFAULT_BAUD = 115200
# Six minutes at 115200 baud. Past it the port is left unread.
BUFFER_BYTES = 4 << 20
READ_BYTES = 1 << 16
WRITE_TIMEOUT_S = 5.0
_POLL_S = 0.2


def parse(target: str, baud: str = str(DEFAULT_BAUD)) -> Link:
    if not target.strip("/") or "@" in target:
        raise SourceError(f"serial:// needs a port; write it as {EXAMPLE} or serial://COM3?baud=115200")
    if not re.fullmatch(r"[0-9]{2,8}", baud) or int(baud) < 50:
        raise SourceError(f"{baud!r} is not a baud rate; give a whole number, as in {EXAMPLE}")
    # One slash too many before COM3, or one too few before dev, can mean nothing else.
    if windows_port := re.fullmatch(r"(?i)/?(COM\d+)/?", target):
        target = windows_port[1].upper()
    elif target.startswith("dev/"):
        target = "/" + target
    return SerialLink(target, int(baud))


class SerialLink(Link):
    def __init__(self, device: str, baud: int) -> None:
        self.name = f"serial://{device}?baud={baud}"
        self._device = device
        self._baud = baud
        self._reader: _Reader | None = None

    async def open(self) -> None:
        await self.close()
        opening = asyncio.get_running_loop().run_in_executor(None, self._open_port)
        try:
            port = await asyncio.shield(opening)
        except asyncio.CancelledError:
            # The port is exclusive: left open, it would refuse the next try.
            opening.add_done_callback(lambda done: None if done.exception() else done.result().close())
            raise
        self._reader = _Reader(port)

    async def read(self) -> bytes:
        if self._reader is None:
            raise self._not_open()
        try:
            return await self._reader.take()
        except OSError as error:
            raise self._broken(error) from error

    async def write(self, data: bytes) -> None:
        if self._reader is None:
            raise self._not_open()
        port = self._reader.port
        # About a second's worth at a time, so that the timeout holds at any baud rate.
        step = min(self._baud // 10, READ_BYTES)
        try:
            for start in range(0, len(data), step):
                await asyncio.to_thread(port.write, data[start : start + step])
        except OSError as error:
            raise self._broken(error) from error

    async def close(self) -> None:
        reader, self._reader = self._reader, None
        if reader is not None:
            await asyncio.shield(asyncio.to_thread(reader.stop))

    def _open_port(self) -> serial.Serial:
        try:
            port = serial.Serial(
                self._device, self._baud, timeout=_POLL_S, write_timeout=WRITE_TIMEOUT_S, exclusive=True
            )
        # A refused setting comes as termios.error, which is no OSError.
        except Exception as error:
            raise self._refusal(error) from error
        # Windows alone has this, and its default is 4096 bytes.
        if hasattr(port, "set_buffer_size"):
            port.set_buffer_size(rx_size=1 << 20)
        return port

    def _refusal(self, error: Exception) -> LinkError:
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
            f"cannot open {port}: {cause_of(error)}; check that it is a port fit for {self._baud} baud"
        )

    def _broken(self, error: OSError) -> LinkError:
        return LinkError(f"lost {self.name}: {cause_of(error)}; check the cable and the adapter")


class _Reader:
    """The thread and the buffer of one opening of a port."""

    def __init__(self, port: serial.Serial) -> None:
        self.port = port
        self._buffer = bytearray()
        self._error: OSError | None = None
        self._stopping = False
        self._changed = threading.Condition()
        self._ready = asyncio.Event()
        self._loop = asyncio.get_running_loop()
        self._thread = threading.Thread(target=self._run, name=f"serial {port.port}", daemon=True)
        self._thread.start()

    async def take(self) -> bytes:
        """What has arrived. The error that ended the thread comes after its last bytes."""
        while True:
            self._ready.clear()
            with self._changed:
                if self._buffer:
                    data = bytes(self._buffer[:READ_BYTES])
                    del self._buffer[:READ_BYTES]
                    self._changed.notify()
                    return data
                if self._error is not None:
                    raise self._error
            await self._ready.wait()

    def stop(self) -> None:
        with self._changed:
            self._stopping = True
            self._changed.notify()
        with suppress(OSError):
            self.port.cancel_read()
            self.port.cancel_write()
        self._thread.join()
        with suppress(OSError):
            self.port.close()

    def _run(self) -> None:
        ending = OSError("the port was closed")
        try:
            while not self._stopping:
                if data := self.port.read(max(1, min(self.port.in_waiting, READ_BYTES))):
                    self._put(data)
        except OSError as error:
            ending = error
        finally:
            with self._changed:
                self._error = ending
            self._wake()

    def _put(self, data: bytes) -> None:
        with self._changed:
            if not self._buffer:
                self._wake()
            self._buffer += data
            self._changed.wait_for(lambda: self._stopping or len(self._buffer) < BUFFER_BYTES)

    def _wake(self) -> None:
        # The loop may have closed with the link still open.
        with suppress(RuntimeError):
            self._loop.call_soon_threadsafe(self._ready.set)
