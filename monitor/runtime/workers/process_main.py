"""The program that a `WorkerProcess` runs: windows from standard input, answers to standard output."""

import gc
import logging
import os
import pickle
import signal
import sys
from contextlib import suppress
from logging.handlers import QueueHandler
from queue import SimpleQueue

from monitor.pipeline.window import Window
from monitor.runtime.process.allocator import reuse_freed_memory
from monitor.runtime.process.compiling import load_kernels_without_the_compiler
from monitor.runtime.workers.process import Answer, send
from monitor.stats.window import encoded_messages

_NICENESS = 10


def _answer(window: Window, logged: SimpleQueue[logging.LogRecord]) -> Answer | None:
    """Return None if the window fails. The monitor then works on it itself, and reports the fault."""
    messages = None
    with suppress(Exception):
        messages = encoded_messages(window)
    records = [logged.get() for _ in range(logged.qsize())]
    return None if messages is None else Answer(messages, window.memory, records)


def main() -> None:
    # Ignore SIGTERM: a service manager sends it to all, but the monitor needs this process for its last windows.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    if sys.platform != "win32" and "--nice" in sys.argv:
        os.nice(_NICENESS)
    gc.freeze()
    reuse_freed_memory()
    load_kernels_without_the_compiler()
    logged: SimpleQueue[logging.LogRecord] = SimpleQueue()
    logging.getLogger().addHandler(QueueHandler(logged))
    logging.getLogger("monitor").setLevel(logging.INFO)
    # Send what libraries print to standard error, so that it cannot corrupt the answers.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    with suppress(EOFError, OSError, pickle.UnpicklingError), answers:
        while True:
            # The monitor sends None to learn when this process has started.
            window = pickle.load(sys.stdin.buffer)
            send(window and _answer(window, logged), answers)


if __name__ == "__main__":
    main()
