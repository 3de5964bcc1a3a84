"""Pseudo-terminals that stand in for serial ports."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager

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
