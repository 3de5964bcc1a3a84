"""A hook that calls Python."""

import asyncio
import inspect
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager

from streaming.hooks.hook import Event, Failed, Hook, Send, TryAgain
from streaming.hooks.worker import Worker

_UNWIND_S = 0.05


class Function(Hook):
    """Calls a function with a copy of the event: a plain one on a thread, an async one on the loop."""

    def __init__(self, callable: Callable[[Event], object]) -> None:
        if not hasattr(callable, "__call__"):  # noqa: B004 (the argument hides the built-in)
            raise ValueError(
                f"the hook is a {type(callable).__name__}, which cannot be called: "
                "give a function that takes the event"
            )
        self._function = callable

    @asynccontextmanager
    async def _sender(self) -> AsyncIterator[Send]:
        running: set[asyncio.Task[str | None]] = set()

        async def send(event: Event, timeout_s: float) -> None:
            if worker.busy or running:
                # Never overlap calls, which could finish in the wrong order.
                raise TryAgain("an earlier call has not returned")
            task = asyncio.create_task(self._maybe_fault(event, worker))
            running.add(task)
            task.add_done_callback(running.discard)
            try:
                finished, _ = await asyncio.wait([task], timeout=timeout_s)
            finally:
                task.cancel()
            if not finished:
                await asyncio.wait([task], timeout=_UNWIND_S)
                raise Failed(f"the function did not return within {timeout_s:g} s")
            if fault := task.result():
                raise Failed(f"the function raised {fault}")

        with Worker("hook-function") as worker:
            yield send

    async def _maybe_fault(self, event: Event, worker: Worker) -> str | None:
        result: object
        try:
            if inspect.iscoroutinefunction(self._function):
                result = self._function(event)
            else:
                result, fault = await worker.call(lambda: self._call_caught(event))
                if fault:
                    return fault
            if isinstance(result, Awaitable):
                await result
        except (Exception, SystemExit, asyncio.CancelledError) as error:
            return _one_line(error)
        return None

    def _call_caught(self, event: Event) -> tuple[object, str | None]:
        try:
            return self._function(event), None
        except BaseException as error:  # even sys.exit() in a hook must not end the monitor
            return None, _one_line(error)


def _one_line(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split()).removesuffix(":")[:400]
