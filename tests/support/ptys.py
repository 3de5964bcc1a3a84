"""Pseudo-terminals that stand in for serial ports."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from tests.support.needs import program


def _need_ptys():
    if sys.platform == "win32":
        pytest.skip("Windows has no pseudo-terminals")


class Pty:
    """A port for the product to open at `url`, whose far end the test holds.

    Opening a port empties it, so write only once the product has it open.
    `read` and `write` block: from a coroutine, call them through `asyncio.to_thread`.
    """

    def __init__(self):
        _need_ptys()
        import tty

        self._far, self._near = os.openpty()
        tty.setraw(self._near)
        os.set_blocking(self._far, False)
        self.path = os.ttyname(self._near)
        self.url = f"serial://{self.path}?baud=115200"

    def write(self, data, timeout_s=30):
        import select

        rest = memoryview(data)
        while rest:
            if not select.select([], [self._far], [], timeout_s)[1]:
                raise TimeoutError(f"nothing reads {self.path}")
            rest = rest[os.write(self._far, rest) :]

    def read(self, n_bytes, timeout_s=30):
        import select

        data = b""
        while len(data) < n_bytes:
            if not select.select([self._far], [], [], timeout_s)[0]:
                raise TimeoutError(f"{len(data)} of {n_bytes} bytes came from {self.path}")
            data += os.read(self._far, n_bytes - len(data))
        return data

    def unplug(self):
        if self._far is not None:
            os.close(self._far)
            os.close(self._near)
            self._far = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.unplug()


@contextmanager
def null_modem(folder):
    """The URLs of two ports joined by socat, for when the product holds both ends."""
    _need_ptys()
    ends = [folder / "tty-a", folder / "tty-b"]
    socat = subprocess.Popen([program("socat"), *(f"pty,raw,echo=0,link={end}" for end in ends)])
    try:
        deadline = time.monotonic() + 30
        while not all(end.exists() for end in ends):
            assert socat.poll() is None, "socat ended"
            assert time.monotonic() < deadline, "socat made no ports"
            time.sleep(0.01)
        yield tuple(f"serial://{end}?baud=115200" for end in ends)
    finally:
        socat.terminate()
        socat.wait()


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Ser2net:
    """ser2net serving a port (a path or a serial:// URL) on loopback at `url`, raw or by RFC 2217.

    `stop` cuts the link and `start` restores it at the same address. ser2net opens the port, and
    empties it, only once a client has connected: `wait_for_client` blocks until then.
    """

    def __init__(self, device, *, rfc2217=True, baud=115200):
        _need_ptys()
        self._device = str(device).removeprefix("serial://").partition("?")[0]
        self.port = free_port()
        address = f"127.0.0.1:{self.port}"
        self.url = f"rfc2217://{address}?baud={baud}" if rfc2217 else f"tcp://{address}"
        self._folder = tempfile.TemporaryDirectory(prefix="ser2net-")
        self._settings = Path(self._folder.name) / "ser2net.yaml"
        self._settings.write_text(
            "connection: &instrument\n"
            f"  accepter: {'telnet(rfc2217),' if rfc2217 else ''}tcp,127.0.0.1,{self.port}\n"
            f"  connector: serialdev,{self._device},{baud}n81,local\n"
            "  options:\n    kickolduser: true\n"
        )
        self._process = None

    def start(self):
        command = [program("ser2net"), "-n", "-u", "-c", str(self._settings)]
        self._process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        # Connecting to find out would make it open the port and swallow bytes.
        listening = f":{self.port:04X} 00000000:0000 0A"
        self._wait(lambda: listening in Path("/proc/net/tcp").read_text())

    def wait_for_client(self):
        def has_port():
            with suppress(OSError):
                files = Path(f"/proc/{self._process.pid}/fd").iterdir()
                return Path(self._device).resolve() in [file.readlink() for file in files]

        self._wait(has_port)
        time.sleep(0.1)

    def stop(self):
        if self._process is not None:
            self._process.kill()
            self._process.wait()
            self._process = None

    def _wait(self, condition):
        deadline = time.monotonic() + 30
        while not condition():
            assert self._process.poll() is None, "ser2net ended"
            assert time.monotonic() < deadline, "ser2net is not ready"
            time.sleep(0.01)

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.stop()
        self._folder.cleanup()
