"""A hook that runs a program. Threads do the waiting: Windows' selector loop has no subprocesses."""

import asyncio
import os
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import AsyncIterator, Collection, Sequence
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import IO

import orjson

from streaming.hooks.hook import Event, Failed, Hook, Send
from streaming.hooks.worker import Worker

_KEPT_BYTES = 1000
_LAST_OUTPUT_S = 0.2


class Command(Hook):
    """`argv` is the program and its arguments. The event is one JSON line on its standard input.

    It inherits the environment, except the variables in `hidden` and those that begin `EDDYWATCH_`.
    """

    def __init__(self, argv: Sequence[str | os.PathLike[str]], *, hidden: Collection[str] = ()) -> None:
        if isinstance(argv, str) or not argv or not all(isinstance(a, str | os.PathLike) for a in argv):
            raise ValueError('the command is not a list of texts: write it as ["program", "argument"]')
        name, *arguments = words = [os.fspath(each) for each in argv]
        if any("\0" in each for each in words):
            raise ValueError("the command holds a NUL character: remove it")
        if not (program := shutil.which(name)):
            raise ValueError(
                f"the program {name!r} was not found or is not executable: "
                "give its full path, and each argument as an item of its own"
            )
        self._argv = [str(Path(program).absolute()), *arguments]
        # Compare in upper case, since Windows ignores case in the names of variables.
        self._hidden = {name.upper() for name in hidden}

    def _environment(self) -> dict[str, str]:
        return {
            name: value
            for name, value in os.environ.items()
            if name.upper() not in self._hidden and not name.upper().startswith("EDDYWATCH_")
        }

    @asynccontextmanager
    async def _sender(self) -> AsyncIterator[Send]:
        async def send(event: Event, timeout_s: float) -> None:
            run = _Run(self._argv, self._environment(), orjson.dumps(event) + b"\n")
            try:
                # Use a thread for each run, so that a program which cannot be killed delays no other.
                with Worker("hook-command") as worker:
                    async with asyncio.timeout(timeout_s):
                        status = await worker.call(run.run_to_end)
            except TimeoutError:
                raise Failed(f"the command was killed after {timeout_s:g} s{run.output_note}") from None
            except OSError as error:
                raise Failed(f"the command could not be started ({error.strerror})") from None
            finally:
                run.kill()
            if status:
                raise Failed(f"the command ended with status {status}{run.output_note}")

        yield send


class _Run:
    def __init__(self, argv: list[str], environment: dict[str, str], line: bytes) -> None:
        self._argv, self._environment, self._line = argv, environment, line
        self._process: subprocess.Popen[bytes] | None = None
        self._killed = False
        self._output = b""

    @property
    def output_note(self) -> str:
        text = " ".join(self._output.decode(errors="replace").split())
        return f", saying {text!r}" if text else ""

    def run_to_end(self) -> int:
        self._process = process = subprocess.Popen(
            self._argv,
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=self._environment,
            start_new_session=True,  # so that its children can be killed with it
        )
        if self._killed:  # `kill` was called while the process was starting
            self.kill()
        reader = threading.Thread(target=self._keep_tail, args=(process.stdout,), daemon=True)
        reader.start()
        assert process.stdin
        with suppress(OSError), process.stdin:  # the program need not read its input
            process.stdin.write(self._line)
        if status := process.wait():
            reader.join(_LAST_OUTPUT_S)  # limited, since the program's child may hold the pipe open
        return status

    def kill(self) -> None:
        self._killed = True
        if self._process and self._process.returncode is None:
            with suppress(OSError):
                if sys.platform == "win32":
                    self._process.kill()
                else:
                    os.killpg(self._process.pid, signal.SIGKILL)

    def _keep_tail(self, pipe: IO[bytes]) -> None:
        with suppress(OSError), pipe:
            while chunk := pipe.read(65536):
                self._output = (self._output + chunk)[-_KEPT_BYTES:]
