"""An event loop whose clock leaps ahead whenever nothing is left to do, so that minutes of a live run take seconds.

Sockets are real, but both ends must be on this loop. Work on threads takes no time.
"""

import asyncio
import selectors
import time
from contextlib import ExitStack
from unittest import mock


class _Selector(selectors.DefaultSelector):
    def __init__(self):
        super().__init__()
        self.now_s, self.jobs = 1000.0, 0

    def select(self, timeout=None):
        if (events := super().select(0)) or timeout == 0:
            return events
        if self.jobs or timeout is None:
            return super().select(0.05)
        self.now_s += timeout
        return []


class _Loop(asyncio.SelectorEventLoop):
    def __init__(self, selector):
        super().__init__(selector)
        self._counted = selector

    def run_in_executor(self, executor, func, *args):
        future = super().run_in_executor(executor, func, *args)
        self._counted.jobs += 1
        future.add_done_callback(self._job_done)
        return future

    def _job_done(self, _):
        self._counted.jobs -= 1


def run_in_virtual_time(main, start_s=1_750_000_000):
    selector = _Selector()
    clocks = {
        "monotonic": lambda: selector.now_s,
        "monotonic_ns": lambda: round(selector.now_s * 1e9),
        "time": lambda: start_s + selector.now_s,
        "time_ns": lambda: start_s * 10**9 + round(selector.now_s * 1e9),
    }
    with ExitStack() as stack:
        for name, clock in clocks.items():
            stack.enter_context(mock.patch.object(time, name, clock))
        with asyncio.Runner(loop_factory=lambda: _Loop(selector)) as runner:
            return runner.run(main)
