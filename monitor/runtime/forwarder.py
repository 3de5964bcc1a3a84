"""The edge box: keeps each instrument's link alive, and forwards its bytes without decoding them."""

import asyncio
from contextlib import AsyncExitStack
from pathlib import Path

from drivers.links import Link, LinkError
from monitor.archive.segments import Arrival
from monitor.config.destinations import mqtt_settings
from monitor.config.site import Instrument, Site
from monitor.errors import InputError
from monitor.runtime.links.connection import Connection
from monitor.runtime.links.factory import is_relayed, link_to
from monitor.runtime.storage import disk_reserve_bytes, maybe_bytes
from streaming import JournalError
from streaming.relay.edge import Edge
from streaming.relay.frames import Chunk
from streaming.relay.publisher import Publisher
from streaming.relay.store import Store
from streaming.tasks import cancel_until_done

STORE_FILE = "forward.sqlite"
_MAX_WAITING_BYTES = 8 << 20


class Forwarder:
    def __init__(self, site: Site, data_folder: Path) -> None:
        settings = mqtt_settings(site.mqtt)
        if settings is None:
            raise InputError("there is no broker to forward to: give --mqtt URL, or [mqtt] in the site file")
        if not site.instruments:
            raise InputError("there is no instrument to forward: a gauge can publish to the broker by itself")
        self._site, self._settings, self._folder = site, settings, data_folder
        self._stop = asyncio.Event()
        self._links = {name: _own_link(name, each.source) for name, each in site.instruments.items()}

    def stop(self) -> None:
        self._stop.set()

    async def run(self) -> None:
        """Until `stop`."""
        site = self._site
        async with AsyncExitStack() as stack:
            try:
                store = Store(
                    self._folder / STORE_FILE,
                    maybe_bytes(site.storage.archive_gb),
                    disk_reserve_bytes(site, self._folder),
                )
            except JournalError as error:
                raise InputError(str(error)) from None
            stack.callback(store.close)
            edge = Edge(self._settings, site.site, self._links, store)
            connections = {}
            for name, link in self._links.items():
                stack.push_async_callback(link.release)
                connections[name] = _connect(name, link, site.instruments[name], edge.publishers[name])
            await self._open_local(connections)
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(edge.run())
                endless = [tasks.create_task(each.run()) for each in connections.values()]
                endless.append(tasks.create_task(self._watch(connections)))
                await self._stop.wait()
                await cancel_until_done(*endless)
                await asyncio.gather(*(each.close() for each in connections.values()))
                edge.end()

    async def _open_local(self, connections: dict[str, Connection]) -> None:
        """A port that is missing now may be plugged in later, so it is fatal only if nothing else is there."""
        missing = []
        for name, connection in connections.items():
            try:
                if self._links[name].local:
                    await connection.open()
            except LinkError as error:
                if error.missing:
                    missing.append(f"{name}: {error}")
        if len(missing) == len(connections):
            raise InputError("; ".join(missing))

    async def _watch(self, connections: dict[str, Connection]) -> None:
        while True:
            await asyncio.sleep(1)
            for name, connection in connections.items():
                rate_hz = self._site.instruments[name].rate
                connection.check_silence(1 / rate_hz if rate_hz else None)


def _own_link(name: str, source: str) -> Link:
    if is_relayed(source):
        raise InputError(f"{name} is forwarded already: join two brokers with a bridge")
    link = link_to(source)
    if not link.live:
        raise InputError(f"{link.name} is a recording, not a live link: use `eddywatch replay`")
    return link


def _connect(name: str, link: Link, config: Instrument, publisher: Publisher) -> Connection:
    def heard(arrival: Arrival) -> None:
        publisher.add(Chunk(arrival.time_ns, arrival.data, arrival.event))
        if arrival.data and connection.is_past_greeting:
            connection.note_life()

    connection = Connection(name, link, config, heard, lambda: publisher.waiting_bytes > _MAX_WAITING_BYTES)
    publisher.link_status = lambda: {"link": connection.state, "error": connection.error}
    return connection
