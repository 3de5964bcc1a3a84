"""Runs a monitor as a process: the event loop, signals, and what goes to the terminal."""

import asyncio
import gc
import sys
from collections.abc import Coroutine
from contextlib import ExitStack
from typing import Any

from monitor.cli.display import Display
from monitor.config.options import Options
from monitor.config.site import Site
from monitor.outputs.terminal.jsonl import JsonLines
from monitor.runtime.monitor import Monitor
from monitor.runtime.process.allocator import reuse_freed_memory
from monitor.runtime.process.compiling import load_kernels_without_the_compiler
from monitor.runtime.process.signals import stopping_on_signals
from streaming import Message


class Session:
    def __init__(self, site: Site, options: Options, display: Display, live: bool, **settings: Any) -> None:
        """`settings` go to the `Monitor`."""
        self._display = display
        kinds = options.kinds
        if not (live or options.jsonl or site.mqtt or site.influx):
            # Skip the kinds that no output would show or store.
            kinds -= {"flow"} if site.data else {"flow", "spectra"}
        settings |= {"qc": not options.no_qc, "whole_points": not live and "point" in kinds}
        self.monitor = Monitor(site, self._show, kinds=kinds, **settings)
        self._lines = JsonLines(self.monitor.stop, may_wait=not live) if options.jsonl else None

    async def run(self) -> None:
        with ExitStack() as stack:
            stack.enter_context(stopping_on_signals(self.monitor.stop))
            if self._lines:
                stack.enter_context(self._lines)
            showing = asyncio.create_task(self._display.follow(self.monitor))
            try:
                await self.monitor.run()
            finally:
                showing.cancel()
                await asyncio.gather(showing, return_exceptions=True)
                self._display.close(self.monitor)
        if any(status["counters"]["faults"] for status in self.monitor.status().values()):
            sys.exit(1)

    def _show(self, message: Message) -> None:
        self._display.note(message)
        if self._lines:
            self._lines.write(message)


def run_loop(main: Coroutine[Any, Any, None]) -> None:
    # Make a worker thread hand the GIL back to the event loop within this time.
    sys.setswitchinterval(0.0005)
    # Exempt the imported objects from garbage collection, since scanning them would pause the loop.
    gc.freeze()
    gc.enable()
    # Collect rarely: pings make many short-lived objects and few cycles.
    gc.set_threshold(50_000, 20, 100)
    reuse_freed_memory()
    load_kernels_without_the_compiler()
    # Windows' default loop cannot watch the MQTT client's socket.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(main)
    # Freeze again, or the collection at exit would scan all that numba has loaded.
    gc.freeze()
