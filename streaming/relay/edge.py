"""Runs an edge box's publishers. Their chunks are saved in one write, and only then published."""

import asyncio
import time
from collections.abc import Iterable

from streaming.relay.publisher import Publisher
from streaming.relay.store import Store
from streaming.settings import MqttSettings
from streaming.tasks import cancel_until_done, wait_until

# The least time from one write to the next. A chunk after a pause is written at once.
GATHER_S = 0.025
_FLUSH_S = 3.0


class Edge:
    def __init__(self, settings: MqttSettings, site: str, names: Iterable[str], store: Store) -> None:
        self._settings, self._store = settings, store
        self._added = asyncio.Event()
        self._is_ending = False
        self.publishers = {name: Publisher(site, name, store, self._added.set) for name in names}

    def end(self) -> None:
        """Call after the last chunk. `run` returns once it is saved, and published if the broker is there."""
        self._is_ending = True
        self._added.set()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            publishing = [
                tasks.create_task(publisher.run(self._settings)) for publisher in self.publishers.values()
            ]
            try:
                await self._save_until_ended()
                await wait_until(self._is_flushed, _FLUSH_S)
            finally:
                await cancel_until_done(*publishing)
        await self._save()

    async def _save_until_ended(self) -> None:
        while not self._is_ending:
            await self._added.wait()
            self._added.clear()
            began_s = time.monotonic()
            await self._save()
            await asyncio.sleep(GATHER_S - (time.monotonic() - began_s))
        await self._save()

    def _is_flushed(self) -> bool:
        return not any(each.is_connected and each.backlog for each in self.publishers.values())

    async def _save(self) -> None:
        entries = {
            publisher: entry for publisher in self.publishers.values() if (entry := publisher.take_batch())
        }
        if entries:
            await asyncio.to_thread(self._store.save, list(entries.values()))
        for publisher, entry in entries.items():
            publisher.mark_saved(entry)
