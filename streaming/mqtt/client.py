"""One connection to a broker: paho's client, driven by the event loop through its public interface.

aiomqtt is not used, because it cannot write at once, count what is unsent, or abort a connection.
On Windows the loop must be the selector loop, which has `add_reader`.
"""

import asyncio
import socket
import ssl
import struct
import sys
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Self, cast

from streaming.message import Message
from streaming.settings import MqttSettings
from streaming.tls import with_remedy

if TYPE_CHECKING:
    import paho.mqtt.client as paho

Confirmation = asyncio.Future[None]
CONNECT_TIMEOUT_S = 5.0
SILENCE_S = 10.0
_SILENCE_CHECKS = 10
_KEEPALIVE_S = 15
_DISCONNECT_S = 2.0
_CONNACK = 0  # stands for the packet identifier that a CONNACK lacks; real ones start at 1
_LOST = "the connection was lost"
_UNANSWERED = "the broker closed the connection unanswered"
_RESET_ON_CLOSE = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)


class Client:
    """Made by `connect`, and ended by `abort`. It never reconnects: paho would resend stale publishes."""

    def __init__(self, client: "paho.Client") -> None:
        self._paho, self._socket = client, cast(socket.socket, client.socket())
        self._loop, self._fd = asyncio.get_running_loop(), self._socket.fileno()
        self._closed: asyncio.Future[None] = self._loop.create_future()
        self._replies: dict[int | None, asyncio.Future[Any]] = {}
        self._received: asyncio.Queue[paho.MQTTMessage | None] = asyncio.Queue()
        # Publishes at QoS 0 and at QoS 1, oldest first. They are polled after each write and read, because
        # `on_publish` would cost paho 17 µs more for each message, to build the callback's arguments.
        self._unsent: deque[paho.MQTTMessageInfo] = deque()
        self._unconfirmed: deque[tuple[paho.MQTTMessageInfo, Confirmation]] = deque()
        self._is_blocked = False
        client.on_connect = lambda _client, _data, _flags, reason, _properties: self._reply(_CONNACK, reason)
        client.on_subscribe = client.on_unsubscribe = lambda _client, _data, mid, *_: self._reply(mid, None)
        client.on_message = lambda _client, _data, message: self._received.put_nowait(message)
        client.on_socket_close = lambda *_: self._detach()
        self._loop.add_reader(self._fd, self._read)
        self._timer = self._loop.call_soon(self._keep_alive)

    @classmethod
    async def connect(cls, settings: MqttSettings, identifier: str, will: Message | None = None) -> Self:
        """Return once the broker has accepted the login, or raise an `OSError` with the likely remedy."""
        # If this is cancelled, paho closes the socket when the thread's result is discarded.
        self = cls(await asyncio.to_thread(_open, settings, identifier, will))
        try:
            reason = await self._await_reply(_CONNACK, _UNANSWERED)
            if reason.is_failure:
                raise ConnectionError(f"[code:{reason.value}] {reason}")
        except BaseException as error:
            self.abort()
            if isinstance(error, ConnectionError):
                raise _explained(error, settings.url) from None
            raise
        return self

    @property
    def unsent(self) -> int:
        """The number of QoS 0 messages that the socket has not taken yet."""
        return len(self._unsent)

    @property
    def unread(self) -> int:
        return self._received.qsize()

    def publish_now(self, topic: str, payload: bytes) -> bool:
        """Publish at QoS 0, within this call unless the socket is full. Return False if the link is lost."""
        info = self._paho.publish(topic, payload)
        if not info.rc:
            self._unsent.append(info)
        self._after_io()
        return not info.rc

    def publish_confirmed(self, topic: str, payload: bytes | None, *, retain: bool = False) -> Confirmation:
        """Publish at QoS 1. The future ends at the acknowledgement, or fails as soon as the link is lost."""
        confirmed = self._loop.create_future()
        try:
            if (info := self._paho.publish(topic, payload, 1, retain)).rc:
                raise ConnectionError(_LOST)
            self._unconfirmed.append((info, confirmed))
        except (ConnectionError, ValueError) as error:
            _settle(confirmed, error)
        self._after_io()
        return confirmed

    async def subscribe(self, topics: list[str], qos: int) -> None:
        await self._await_reply(self._paho.subscribe([(topic, qos) for topic in topics])[1])

    async def unsubscribe(self, topic: str) -> None:
        await self._await_reply(self._paho.unsubscribe(topic)[1])

    async def receive(self) -> "paho.MQTTMessage":
        """Return the next message of the subscriptions. Raise once the link is lost and none is left."""
        if message := await self._received.get():
            return message
        self._received.put_nowait(None)
        raise ConnectionError("Disconnected during message iteration")

    async def watch(self) -> None:
        """Raise once the link is lost, or the broker has taken or acknowledged nothing for `SILENCE_S`."""
        # Count checks, not seconds, so that a pause of our own event loop is not blamed on the broker.
        before: list[object] = [None, None]
        stalls = [0, 0]
        while not self._closed.done():
            oldest: list[object] = [next(iter(queue), None) for queue in (self._unsent, self._unconfirmed)]
            stalls = [
                n + 1 if a is b is not None else 0 for n, a, b in zip(stalls, oldest, before, strict=True)
            ]
            if max(stalls) >= _SILENCE_CHECKS:
                raise TimeoutError
            before = oldest
            await asyncio.wait([self._closed], timeout=SILENCE_S / _SILENCE_CHECKS)
        raise ConnectionError(_LOST)

    async def disconnect(self, last: Message | None = None) -> None:
        """Publish `last` as retained, and send DISCONNECT, which cancels the will. Abort if that fails."""
        try:
            with suppress(Exception):
                async with asyncio.timeout(_DISCONNECT_S):
                    if last:
                        await self.publish_confirmed(last.topic, last.payload, retain=True)
                    self._run(self._paho.disconnect)
                    await asyncio.wait([self._closed])
        finally:
            self.abort()

    def abort(self) -> None:
        """Close with a TCP reset, so that the kernel does not deliver stale messages later."""
        self._detach()
        with suppress(OSError):
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
        self._socket.close()
        self._after_io()

    async def _await_reply(self, mid: int | None, if_lost: str = _LOST) -> Any:
        reply = self._replies[mid] = self._loop.create_future()
        self._after_io()
        await asyncio.wait([reply, self._closed], timeout=CONNECT_TIMEOUT_S, return_when="FIRST_COMPLETED")
        if not reply.done():
            raise ConnectionError(if_lost if self._closed.done() else "Operation timed out")
        return reply.result()

    def _reply(self, mid: int, result: object) -> None:
        if reply := self._replies.pop(mid, None):
            reply.set_result(result)

    def _read(self) -> None:
        self._run(self._paho.loop_read)
        # TLS may hold decrypted bytes, for which the socket will not become readable again.
        while not self._closed.done() and isinstance(self._socket, ssl.SSLSocket) and self._socket.pending():
            self._run(self._paho.loop_read)

    def _keep_alive(self) -> None:
        self._timer = self._loop.call_later(1, self._keep_alive)
        self._run(self._paho.loop_misc)

    def _run(self, step: Callable[[], object]) -> None:
        try:
            step()
        except Exception:  # paho can raise on a malformed packet, which leaves the stream unusable
            self.abort()
        self._after_io()

    def _after_io(self) -> None:
        """Settle the publishes that have ended, and wait for a writable socket while paho has more."""
        while self._unsent and self._unsent[0].is_published():
            self._unsent.popleft()
        # Look only at the oldest: a broker acknowledges in order (MQTT 3.1.1, section 4.6).
        while self._unconfirmed and (self._unconfirmed[0][0].is_published() or self._closed.done()):
            info, confirmed = self._unconfirmed.popleft()
            _settle(confirmed, None if info.is_published() else ConnectionError(_LOST))
        if self._paho.want_write() != self._is_blocked and not self._closed.done():
            self._is_blocked = not self._is_blocked
            if self._is_blocked:
                self._loop.add_writer(self._fd, self._run, self._paho.loop_write)
            else:
                self._loop.remove_writer(self._fd)

    def _detach(self) -> None:
        """Take the socket off the loop before it is closed, and wake everything that waits on it."""
        if not self._closed.done():
            self._closed.set_result(None)
            self._received.put_nowait(None)
            self._timer.cancel()
            self._loop.remove_reader(self._fd)
            self._loop.remove_writer(self._fd)


def _settle(confirmed: Confirmation, error: Exception | None) -> None:
    if confirmed.cancelled():
        return
    if error:
        confirmed.set_exception(error)
        confirmed.exception()  # mark it as retrieved, or asyncio would log it where nobody awaits it
    else:
        confirmed.set_result(None)


def _open(settings: MqttSettings, identifier: str, will: Message | None) -> "paho.Client":
    """Open the socket and send CONNECT. This blocks, as does the import, which takes 40 ms."""
    from paho.mqtt.client import Client
    from paho.mqtt.enums import CallbackAPIVersion

    arguments = settings.client_arguments()
    client = Client(CallbackAPIVersion.VERSION2, identifier, reconnect_on_failure=False)
    client.max_inflight_messages = 128
    client.username_pw_set(settings.username, settings.password)
    if arguments["tls_context"]:
        client.tls_set_context(arguments["tls_context"])
    if will:
        client.will_set(will.topic, will.payload, qos=1, retain=True)
    try:
        client.connect(arguments["hostname"], arguments["port"], _KEEPALIVE_S)
        if not isinstance(sock := client.socket(), socket.socket):
            raise ConnectionError(_UNANSWERED)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # Keep the kernel's buffer small: messages that wait there grow stale and cannot be counted.
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 65536)
    except OSError as error:
        raise _explained(error, settings.url) from None
    return client


def _explained(error: OSError, url: str) -> ConnectionError:
    if "authorized" in str(error) or "password" in str(error):
        return ConnectionError(f"{error}: check the MQTT username and password")
    return ConnectionError(with_remedy(str(error), url))
