"""A broker inside the process, for the demo. Use mosquitto for real work."""

import asyncio
import logging
import threading
from collections.abc import AsyncIterator
from concurrent.futures import Future
from contextlib import asynccontextmanager, suppress

from streaming.retry import log

_CONFIG = {
    "listeners": {"default": {"type": "external"}},
    "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
}


@asynccontextmanager
async def embedded_broker(port: int) -> AsyncIterator[str]:
    """Run amqtt on 127.0.0.1, on a thread of its own, and yield its URL. Port 0 picks a free port.

    Raises OSError if the port is taken, and ImportError without the extra `broker`.
    """
    bound: Future[int] = Future()
    bound.set_running_or_notify_cancel()
    stop = threading.Event()

    def run() -> None:
        try:
            asyncio.run(_serve(port, bound, stop))
        except Exception as error:
            if bound.done():
                log.warning("the embedded broker failed: %s", error)
            else:
                bound.set_exception(error)

    thread = threading.Thread(target=run, name="broker", daemon=True)
    thread.start()
    try:
        yield f"mqtt://127.0.0.1:{await asyncio.wrap_future(bound)}"
    finally:
        stop.set()
        await asyncio.to_thread(thread.join, 3.0)


async def _serve(port: int, bound: Future[int], stop: threading.Event) -> None:
    try:
        from amqtt.broker import Broker
    except ImportError as error:
        raise ImportError(
            "the embedded broker needs amqtt: install eddywatch[broker], or name a broker with --mqtt"
        ) from error
    # Silence amqtt: it logs every abrupt disconnection as an error, some with a traceback.
    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    asyncio.get_running_loop().set_exception_handler(lambda _, context: log.debug("broker: %s", context))
    broker = Broker(_CONFIG)
    writers: set[asyncio.StreamWriter] = set()

    async def serve_client(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        writers.add(writer)
        try:
            await broker.stream_connected(reader, writer, "default")
        finally:
            writers.discard(writer)
            writer.close()

    # Use our own listener, because amqtt's neither tells which port it got nor raises OSError.
    server = await asyncio.start_server(serve_client, "127.0.0.1", port, start_serving=False)
    try:
        await broker.start()
        await server.start_serving()
        bound.set_result(server.sockets[0].getsockname()[1])
        while not stop.is_set():
            await asyncio.sleep(0.05)
    finally:
        server.close()
        for writer in list(writers):
            writer.close()
        with suppress(Exception):
            await asyncio.wait_for(broker.shutdown(), 1.0)
