"""A gauge's MQTT topic as a link. Each payload becomes one line, so that the archive keeps them apart."""

import asyncio

from drivers.links import Link, LinkError
from monitor.signals.readings import MAX_PAYLOAD_BYTES
from streaming import MqttSettings
from streaming.inbox import listen
from streaming.tasks import cancel_until_done

_MAX_UNREAD_BYTES = 8 << 20
# JSON takes a tab for any white space, and no number has one inside.
_LINE_ENDS_TO_TABS = bytes.maketrans(b"\r\n", b"\t\t")


class TopicLink(Link):
    def __init__(self, broker: MqttSettings, topic: str) -> None:
        self.name, self._broker = topic, broker
        # A broker cannot be made to wait, so messages that come while too much is unread are counted here.
        self.lost = 0
        self._unread, self._has_news = bytearray(), asyncio.Event()
        self._error: str | None = None
        self._task: asyncio.Task[None] | None = None

    async def open(self) -> None:
        await self.close()
        self._error = None
        self._has_news.clear()
        self._task = asyncio.create_task(self._listen())
        await self._has_news.wait()
        if self._error:
            raise LinkError(self._error)

    async def read(self) -> bytes:
        while not self._unread:
            if self._error or not self._task:
                raise LinkError(self._error) if self._error else self._not_open()
            self._has_news.clear()
            await self._has_news.wait()
        lines, self._unread = bytes(self._unread), bytearray()
        return lines

    async def write(self, data: bytes) -> None:
        raise LinkError(f"the topic {self.name} takes no commands")

    async def close(self) -> None:
        if task := self._task:
            self._task = None
            self._has_news.set()
            await cancel_until_done(task)

    async def _listen(self) -> None:
        async for _, payload in listen(self._broker, [self.name], self._note_state):
            if len(self._unread) > _MAX_UNREAD_BYTES:
                self.lost += 1
            else:
                self._unread += payload[: MAX_PAYLOAD_BYTES + 1].translate(_LINE_ENDS_TO_TABS) + b"\n"
                self._has_news.set()

    def _note_state(self, error: str | None) -> None:
        self._error = self._error or error
        self._has_news.set()
