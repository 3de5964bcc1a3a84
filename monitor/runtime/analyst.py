"""Works on live windows in a process of its own, where they cannot hold the GIL against `flow`.

The process keeps nothing and writes nothing: a window brings all that it needs, and what it has learnt comes
back with its messages. So the process may die at any moment, and the window is simply done here.
"""

import logging
import os
import pickle
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any, Self

from monitor.stats.data import Memory
from monitor.stats.window import Window, encoded_messages
from streaming import Message

log = logging.getLogger(__name__)

_RESTART_AFTER_S = 60.0
_PIPE_BYTES = 1 << 20
# Arrays go to the pipe without a copy.
_PROTOCOL = 5


@dataclass(frozen=True)
class Answer:
    messages: list[Message]
    memory: Memory
    logged: list[logging.LogRecord]


class Analyst:
    """A context manager. `messages` blocks, so call it off the event loop."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._started_s = 0.0
        self._in_use = threading.Lock()

    def __enter__(self) -> Self:
        self._start()
        return self

    def __exit__(self, *_: object) -> None:
        self._end()

    def messages(self, window: Window) -> list[Message]:
        """What `encoded_messages` gives, with the same effect on the window's memory."""
        with self._in_use:
            if not self._process and time.monotonic() - self._started_s > _RESTART_AFTER_S:
                self._start()
            answer = self._ask(window)
        if answer is None:
            return encoded_messages(window)
        for record in answer.logged:
            if (logger := logging.getLogger(record.name)).isEnabledFor(record.levelno):
                logger.handle(record)
        window.memory.follow(answer.memory)
        return answer.messages

    def _ask(self, window: Window) -> Answer | None:
        if not (process := self._process):
            return None
        assert process.stdin
        assert process.stdout
        try:
            send(window, process.stdin)
            answer: Answer | None = pickle.load(process.stdout)
        except Exception as error:
            self._give_up(error)
            return None
        return answer

    def _start(self) -> None:
        self._started_s = time.monotonic()
        # In a group of its own, so that Ctrl-C reaches the monitor alone, which then ends it.
        apart: dict[str, Any] = {"process_group": 0}
        if sys.platform == "win32":
            apart = {
                "creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.BELOW_NORMAL_PRIORITY_CLASS
            }
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "monitor.runtime.analyst_process"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                pipesize=_PIPE_BYTES,
                env={"OPENBLAS_NUM_THREADS": "1", **os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
                **apart,
            )
        except OSError as error:
            self._give_up(error)

    def _give_up(self, error: Exception) -> None:
        log.warning(
            "the process for windows has failed (%s); none is lost, but `flow` may be slower for a minute",
            str(error) or type(error).__name__,
        )
        self._end()

    def _end(self) -> None:
        if process := self._process:
            self._process = None
            process.kill()
            # Closes the pipes and waits.
            with suppress(OSError), process:
                pass


def send(value: Window | Answer | None, pipe: IO[bytes]) -> None:
    pickle.dump(value, pipe, _PROTOCOL)
    pipe.flush()
