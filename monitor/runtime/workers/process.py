"""Works on windows in a process of its own, where they hold no GIL against `flow` or each other.

The process keeps nothing and writes nothing: a window brings all that it needs, and what it has learnt comes
back with its messages. So the process may die at any moment, and the window is simply done here.
"""

import logging
import math
import os
import pickle
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from threading import Lock, Thread, Timer
from typing import IO, Any, Self

from drivers.links import Link
from monitor.pipeline.window import Memory, Window
from monitor.stats.window import encoded_messages
from streaming import Message

log = logging.getLogger(__name__)

# The process is started for so many live instruments, or after so much work on recordings.
_FROM_INSTRUMENTS, _FROM_WORK_S = 4, 0.3
_RESTART_AFTER_S, _STARVED_AFTER_S = 60.0, 5.0
_PIPE_BYTES = 1 << 20
# This protocol of pickle writes arrays to the pipe without a copy.
_PROTOCOL = 5


@dataclass(frozen=True)
class Answer:
    messages: list[Message]
    memory: Memory
    logged: list[logging.LogRecord]


class WorkerProcess:
    """A context manager. `messages` blocks, so call it off the event loop.

    If `is_live`, the process gets every window, and runs at a low priority. For recordings it is a second
    worker, which gets a window only when it is free. It starts once `after_s` of work has been done here.
    If `is_crowded`, on Linux it runs only on a core that is idle, for as long as it finds one.
    """

    def __init__(self, is_live: bool, after_s: float = 0.0, is_crowded: bool = False) -> None:
        self._is_live, self._owed_s = is_live, after_s
        self._may_idle = is_live and is_crowded
        self._is_idling = False
        self._process: subprocess.Popen[bytes] | None = None
        self._started_s = -math.inf
        self._in_use = Lock()

    def __enter__(self) -> Self:
        self._start_if_due()
        return self

    def __exit__(self, *_: object) -> None:
        self._owed_s = math.inf
        self._end()

    def messages(self, window: Window) -> list[Message]:
        """What `encoded_messages` gives, with the same effect on the window's memory."""
        self._start_if_due()
        answer = None
        if self._in_use.acquire(blocking=self._is_live):
            try:
                answer = self._ask(window)
            finally:
                self._in_use.release()
        if answer is None:
            began_s = time.thread_time()
            messages = encoded_messages(window)
            self._owed_s -= time.thread_time() - began_s
            return messages
        for record in answer.logged:
            if (logger := logging.getLogger(record.name)).isEnabledFor(record.levelno):
                logger.handle(record)
        window.memory.follow(answer.memory)
        return answer.messages

    def _ask(self, window: Window | None) -> Answer | None:
        if not (process := self._process):
            return None
        assert process.stdin
        assert process.stdout
        # Replace a process that gets no idle core, since it is not allowed to raise its priority again.
        starved = Timer(_STARVED_AFTER_S, self._replace_starved, [process])
        if self._is_idling:
            starved.start()
        try:
            send(window, process.stdin)
            answer: Answer | None = pickle.load(process.stdout)
        except Exception as error:
            if process is self._process:  # If not, it was ended on purpose.
                self._give_up(error)
            return None
        finally:
            starved.cancel()
        # Lower its priority only after its first window, which may have to compile.
        if answer and self._may_idle and not self._is_idling and sys.platform == "linux":
            self._is_idling = True
            with suppress(OSError):
                os.sched_setscheduler(process.pid, os.SCHED_IDLE, os.sched_param(0))
        return answer

    def _replace_starved(self, process: subprocess.Popen[bytes]) -> None:
        log.warning(
            "windows have found no idle core for %g s, and will now compete for one", _STARVED_AFTER_S
        )
        self._may_idle, self._started_s = False, -math.inf
        process.kill()

    def _start_if_due(self) -> None:
        is_due = self._owed_s <= 0 and time.monotonic() - self._started_s > _RESTART_AFTER_S
        if is_due and not self._process and self._in_use.acquire(blocking=False):
            self._start()
            Thread(target=self._await_start, name="worker-start", daemon=True).start()

    def _await_start(self) -> None:
        self._ask(None)
        self._in_use.release()

    def _start(self) -> None:
        self._started_s, self._is_idling = time.monotonic(), False
        # Give the process its own group, so that Ctrl+C reaches only the monitor, which then ends it.
        apart: dict[str, Any] = {"process_group": 0}
        if sys.platform == "win32":
            priority = subprocess.BELOW_NORMAL_PRIORITY_CLASS * self._is_live
            apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | priority}
        try:
            self._process = subprocess.Popen(
                [
                    sys.executable,
                    "-P",
                    "-m",
                    "monitor.runtime.workers.process_main",
                    *["--nice"] * self._is_live,
                ],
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
            "the process for windows has failed (%s); none is lost, and it will be started again",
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


def maybe_worker_process(links: Sequence[Link], is_crowded: bool) -> WorkerProcess | None:
    """None where a second process would not be worth its start and its memory."""
    live = sum(link.live for link in links)
    # A frozen program has no Python to start.
    if hasattr(sys, "frozen"):
        return None
    if live:
        return WorkerProcess(is_live=True, is_crowded=is_crowded) if live >= _FROM_INSTRUMENTS else None
    # One recording gains nothing from it, since its windows must be done in order.
    is_parallel = len(links) > 1 and (os.cpu_count() or 1) > 1
    return WorkerProcess(is_live=False, after_s=_FROM_WORK_S) if is_parallel else None


def send(value: Window | Answer | None, pipe: IO[bytes]) -> None:
    pickle.dump(value, pipe, _PROTOCOL)
    pipe.flush()
