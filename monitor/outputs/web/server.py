"""The page's socket and thread, as the monitor sees them."""

import asyncio
import logging
import socket
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from ipaddress import ip_address
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit

from monitor.alerts.engine import SourceState
from monitor.config.destinations import secret
from monitor.config.http import AUTO, TOKEN_VARIABLE, USUAL_ADDRESS, Http
from monitor.errors import InputError
from monitor.outputs.web.cache import MessageCache
from monitor.outputs.web.context import Context
from monitor.outputs.web.registry import Page, registered

log = logging.getLogger(__name__)

_JOIN_S = 5.0


class PageServer:
    """Checks its settings when made. Enter `serving(...)` on the monitor's loop; give `note` each message."""

    def __init__(self, config: Http) -> None:
        self._is_auto = config.listen == AUTO
        self._address = USUAL_ADDRESS if self._is_auto else _parse(config.listen or "")
        self._token = secret(config.token_env, config.token_file, TOKEN_VARIABLE) or None

    @property
    def fixed_address(self) -> tuple[str, int] | None:
        """The configured address, or None if any free port will do."""
        return None if self._is_auto else self._address

    def serving(
        self,
        site: str,
        sources: Mapping[str, SourceState],
        journal: Path | None,
        command: Callable[[dict[str, Any]], list[str]],
        loads: Sequence[str] = (),
    ) -> Self:
        self._cache = MessageCache(sources, loads)
        self._site, self._journal, self._command = site, journal, command
        self.note = self._cache.note
        return self

    async def __aenter__(self) -> Self:
        self._socket = self._listen()
        host, port = self._socket.getsockname()[:2]
        address = ip_address(host)
        context = Context(
            site=self._site,
            cache=self._cache,
            journal=self._journal,
            command=self._command,
            monitor_loop=asyncio.get_running_loop(),
            is_loopback=address.is_loopback,
            host=self._address[0],
            token=self._token,
        )
        self._loop, self._stop = asyncio.SelectorEventLoop(), asyncio.Event()
        self._thread = threading.Thread(target=self._run, args=(context,), name="page", daemon=True)
        self._thread.start()
        if address.is_unspecified:
            host = "127.0.0.1" if address.version == 4 else "::1"
        reached_at = f"[{host}]:{port}" if address.version == 6 else f"{host}:{port}"
        self.url = f"http://{reached_at}/"
        self._registration = ExitStack()
        self._registration.enter_context(registered(Page(reached_at, self._site, self._cache.instruments)))
        log.info("Live page: %s%s", self.url, "" if address.is_loopback else " (other machines can read it)")
        return self

    async def __aexit__(self, *_: object) -> None:
        self._registration.close()
        with suppress(RuntimeError):  # The thread has failed, and said so.
            self._loop.call_soon_threadsafe(self._stop.set)
        await asyncio.to_thread(self._thread.join, _JOIN_S)

    def _listen(self) -> socket.socket:
        host, port = self._address
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        if self._is_auto:
            with suppress(OSError):
                return socket.create_server((host, port))
            port = 0
        try:
            return socket.create_server((host, port), family=family)
        except (OSError, UnicodeError, TypeError) as error:
            cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
            raise InputError(
                f"the live page cannot listen on {host}:{port} ({cause}): "
                "give --http a free port and an address of this machine, or off"
            ) from None

    def _run(self, context: Context) -> None:
        try:
            with self._socket, asyncio.Runner(loop_factory=lambda: self._loop) as runner:
                runner.run(self._serve(context))
        except Exception:
            log.exception("the live page has stopped; the monitor goes on")

    async def _serve(self, context: Context) -> None:
        # Wait for the first connection before importing aiohttp, which is slow to load.
        called = asyncio.Event()
        self._loop.add_reader(self._socket, called.set)
        waits = [asyncio.create_task(event.wait()) for event in (called, self._stop)]
        await asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
        self._loop.remove_reader(self._socket)
        if not self._stop.is_set():
            from monitor.outputs.web.routes import serve

            await serve(context, self._socket, self._stop)


def _parse(listen: str) -> tuple[str, int]:
    with suppress(ValueError):
        parts = urlsplit(f"//{listen}")
        if parts.hostname and parts.port is not None and parts.netloc == listen and "@" not in listen:
            return parts.hostname, parts.port
    raise InputError('--http and http.listen take HOST:PORT or off: write it as "127.0.0.1:8080"')
