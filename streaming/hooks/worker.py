"""Runs blocking calls on a daemon thread. With a standard executor, a hung call would block the exit."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any, Self, TypeVar

T = TypeVar("T")


class Worker:
    """Runs calls in order. A call that is cancelled before it starts never runs."""

    def __init__(self, name: str) -> None:
        self._calls: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = SimpleQueue()
        self._last: Future[Any] | None = None
        threading.Thread(target=self._serve, name=name, daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._calls.put(None)

    @property
    def busy(self) -> bool:
        return self._last is not None and not self._last.done()

    async def call(self, work: Callable[[], T]) -> T:
        future: Future[T] = Future()
        self._last = future
        self._calls.put((work, future))
        return await asyncio.wrap_future(future)

    def _serve(self) -> None:
        while call := self._calls.get():
            work, future = call
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(work())
                except Exception as error:
                    future.set_exception(error)
