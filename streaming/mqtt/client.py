"""aiomqtt's client, with the few things that its public interface lacks.

Every use of its and paho's private names is in this file, which is imported on a thread.
"""

import asyncio
import socket
import struct
import sys
from contextlib import suppress
from typing import Any, Self

import aiomqtt
from paho.mqtt.client import PUBLISH, MQTTMessageInfo

from streaming.message import Message
from streaming.retry import describe
from streaming.settings import MqttSettings
from streaming.tls import with_remedy

CONNECT_TIMEOUT_S = 5.0
SILENCE_S = 10.0
_KEEPALIVE_S = 15
_LOOKS = 10
_RESET_ON_CLOSE = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)


class Client(aiomqtt.Client):
    """Good for one connection: a reused client would send old publishes after newer ones."""

    def __init__(
        self,
        settings: MqttSettings,
        identifier: str,
        will: Message | None,
        arguments: dict[str, Any] | None = None,
    ) -> None:
        """`arguments` is `settings.client_arguments()`, if that was called on a thread."""
        self._url = settings.url
        super().__init__(
            **(arguments or settings.client_arguments()),
            identifier=identifier,
            will=aiomqtt.Will(will.topic, will.payload, qos=1, retain=True) if will else None,
            timeout=CONNECT_TIMEOUT_S,
            keepalive=_KEEPALIVE_S,
            max_inflight_messages=128,
            socket_options=[
                (socket.IPPROTO_TCP, socket.TCP_NODELAY, 1),
                # What waits in the kernel grows stale where it cannot be counted.
                (socket.SOL_SOCKET, socket.SO_SNDBUF, 65536),
            ],
        )
        self._client.disable_logger()
        self.pending_calls_threshold = sys.maxsize

    async def __aenter__(self) -> Self:
        try:
            return await super().__aenter__()
        except aiomqtt.MqttError as error:
            text = describe(error)
            if "authorized" in text or "password" in text:
                raise ConnectionError(f"{text}: check the MQTT username and password") from None
            raise ConnectionError(with_remedy(text, self._url)) from None

    @property
    def unsent(self) -> int:
        """Packets that the socket has not taken yet."""
        return len(self._client._out_packet)

    def publish_now(self, topic: str, payload: bytes) -> bool:
        """QoS 0, written to the socket within this call if it has room. False if the link is gone."""
        sock, blocked = self._client.socket(), self.unsent > 0
        # TLS must be given the same bytes again after a failed write, which paho sees to.
        if blocked or type(sock) is not socket.socket:
            return not self._client.publish(topic, payload).rc and (blocked or self._write())
        # paho's bookkeeping for a message takes several times as long as sending it.
        packet = _publish_packet(topic, payload)
        try:
            sent = sock.send(packet)
        except OSError:  # if not for lack of room, paho will meet it too
            sent = 0
        if sent == len(packet):
            return True
        self._client._packet_queue(PUBLISH, packet[sent:], 0, 0, MQTTMessageInfo(0))
        return self._write()

    async def publish_confirmed(self, topic: str, payload: bytes | None, *, retain: bool = False) -> None:
        """QoS 1. Raises as soon as the link is lost, where `publish` would wait for its timeout."""
        acknowledged = asyncio.ensure_future(self.publish(topic, payload, 1, retain, timeout=float("inf")))
        try:
            await asyncio.wait([acknowledged, self._disconnected], return_when=asyncio.FIRST_COMPLETED)
            if not acknowledged.done():
                raise ConnectionError("the connection was lost")
            acknowledged.result()
        finally:
            if not acknowledged.cancel() and not acknowledged.cancelled():
                acknowledged.exception()

    async def watch(self) -> None:
        """Raise once the link is lost, or the broker has taken or acknowledged nothing for `SILENCE_S`."""
        # Counting looks, not seconds, does not blame the broker for a pause of our own event loop.
        oldest: tuple[object, object] = (None, None)
        looks = [0, 0]
        while not self._disconnected.done():
            now = (
                next(iter(self._pending_publishes.values()), None),
                next(iter(self._client._out_packet), None),
            )
            looks = [n + 1 if a is b is not None else 0 for n, a, b in zip(looks, now, oldest, strict=True)]
            if max(looks) >= _LOOKS:
                raise TimeoutError
            oldest = now
            await asyncio.wait([self._disconnected], timeout=SILENCE_S / _LOOKS)
        raise ConnectionError("the connection was lost")

    def abort(self) -> None:
        """Close at once and discard what is unsent. aiomqtt leaves the socket open after a timeout."""
        if not self._disconnected.done():
            self._disconnected.set_result(None)
        self._disconnected.exception()  # marks it as seen, or asyncio would log it
        if not self._connected.cancel() and not self._connected.cancelled():
            self._connected.exception()
        if isinstance(sock := self._client.socket(), socket.socket):
            with suppress(OSError):
                sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
            self._client._sock_close()

    def _write(self) -> bool:
        try:
            return not self._client.loop_write()
        except OSError as error:
            if not self._disconnected.done():
                self._disconnected.set_exception(error)
            return False

    def _on_disconnect(self, *arguments: Any, **named: Any) -> None:
        # aiomqtt would sit out its timeout, and then blame that.
        if not self._connected.done():
            self._connected.set_exception(aiomqtt.MqttError("the broker closed the connection unanswered"))
        elif not self._connected.cancelled():
            super()._on_disconnect(*arguments, **named)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        # aiomqtt's own version registers the socket even if it was closed in the meantime.
        def write_or_wait() -> None:
            if sock.fileno() >= 0 and client.want_write() and self._write() and client.want_write():
                self._loop.add_writer(sock.fileno(), self._write)

        self._loop.call_soon_threadsafe(write_or_wait)


def _publish_packet(topic: str, payload: bytes) -> bytes:
    """At QoS 0, by section 3.3 of MQTT 3.1.1."""
    name = topic.encode()
    header, length = bytearray([PUBLISH]), 2 + len(name) + len(payload)
    while length > 0x7F:
        header.append(length & 0x7F | 0x80)
        length >>= 7
    header.append(length)
    return b"".join((header, len(name).to_bytes(2), name, payload))
