"""The routes. Everything here runs on the page's own thread."""

import asyncio
import logging
import socket
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

import orjson
from aiohttp import web

from monitor.catalogue import FLAGS, METRICS
from monitor.errors import InputError
from monitor.outputs.web.connections import listen
from monitor.outputs.web.context import Context, HttpError
from monitor.outputs.web.guard import HEADERS, check_access
from monitor.outputs.web.history import parse_query, read_history, read_points
from monitor.outputs.web.push import push
from streaming import JournalError

MAX_BODY_BYTES, MAX_STREAMS, MAX_READS = 4096, 32, 16
# The types are fixed here, because on Windows `mimetypes` may call a script plain text.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_Result = TypeVar("_Result")
_Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

log = logging.getLogger(__name__)
# Silence aiohttp, which logs a traceback, with the offending header, for each malformed request.
_silent_log = logging.Logger("page requests", logging.CRITICAL)


async def serve(context: Context, listener: socket.socket, stop: asyncio.Event) -> None:
    with ThreadPoolExecutor(1, "history") as reader:
        routes = _Routes(context, reader, stop)
        runner = web.AppRunner(
            routes.application(),
            access_log=None,
            logger=_silent_log,
            shutdown_timeout=0.5,
            keepalive_timeout=30,
        )
        await runner.setup()
        try:
            assert runner.server
            with closing(await listen(runner.server, listener, routes.streams)):
                await stop.wait()
        finally:
            await runner.cleanup()


class _Routes:
    def __init__(self, context: Context, reader: ThreadPoolExecutor, stop: asyncio.Event) -> None:
        self._context, self._reader, self._stop = context, reader, stop
        self._reads = 0
        # The handlers of the connections that carry an event stream.
        self.streams: set[object] = set()
        self._files = {path.name: path for path in Path(__file__).with_name("static").iterdir()}
        if (plotly := find_spec("plotly")) and plotly.origin:
            self._files["plotly.min.js"] = Path(plotly.origin).with_name("package_data") / "plotly.min.js"

    def application(self) -> web.Application:
        @web.middleware
        async def guarded(request: web.Request, handler: _Handler) -> web.StreamResponse:
            try:
                check_access(request, self._context)
                return await handler(request)
            except HttpError as error:
                return _json({"error": str(error)}, error.status)
            except InputError as error:
                return _json({"error": str(error)}, 400)
            except JournalError as error:
                return _json({"error": str(error)}, 503)
            except web.HTTPRequestEntityTooLarge:
                return _json(
                    {"error": f"the request is over the limit of {MAX_BODY_BYTES} bytes: shorten it"}, 413
                )
            except web.HTTPClientError as error:
                return _json({"error": error.text}, error.status)
            except ConnectionError:
                raise
            except Exception:
                log.exception("the live page failed on a request")
                return _json({"error": "internal error: look at the monitor's log"}, 500)

        async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
            response.headers.update(HEADERS)

        app = web.Application(middlewares=[guarded], client_max_size=MAX_BODY_BYTES)
        app.on_response_prepare.append(add_headers)
        app.add_routes(
            [
                web.get("/", self._file),
                web.get("/static/{name}", self._file),
                web.get("/healthz", self._health),
                web.get("/api/site", self._site),
                web.get("/api/catalogue", self._catalogue),
                web.get("/api/latest", self._latest),
                web.get("/api/latest/{instrument}", self._latest_of_one),
                web.get("/api/history", self._history),
                web.get("/api/stream", self._stream, allow_head=False),
                web.get("/api/points", self._points),
                web.post("/api/points", self._command),
            ]
        )
        return app

    async def _file(self, request: web.Request) -> web.StreamResponse:
        path = self._files.get(request.match_info.get("name", "index.html"))
        if not path or path.suffix not in _TYPES:
            raise web.HTTPNotFound
        return web.FileResponse(path, headers={"Content-Type": f"{_TYPES[path.suffix]}; charset=utf-8"})

    async def _health(self, _: web.Request) -> web.Response:
        await self._context.on_monitor_loop(lambda: None)
        return _json({"ok": True})

    async def _site(self, _: web.Request) -> web.Response:
        context = self._context
        return _json(
            {
                "site": context.site,
                "instruments": context.cache.instruments,
                "loads": context.cache.loads,
                "needs_token": context.needs_token,
            }
        )

    async def _catalogue(self, _: web.Request) -> web.Response:
        metrics = {
            name: {"unit": each.unit, "meaning": each.meaning, "type": each.type, "shape": each.shape}
            for name, each in METRICS.items()
        }
        return _json({"metrics": metrics, "flags": FLAGS})

    async def _latest(self, _: web.Request) -> web.Response:
        cache = self._context.cache
        each = {name: cache.latest(name, with_spectra=False) for name in cache.instruments}
        return _json({"site": self._context.site, "instruments": each})

    async def _latest_of_one(self, request: web.Request) -> web.Response:
        name = self._context.instrument(request.match_info["instrument"])
        return _json(self._context.cache.latest(name, with_spectra=True))

    async def _history(self, request: web.Request) -> web.Response:
        name = self._context.instrument(request.query.get("instrument"))
        # End at the newest message by default: a recording or a wrong clock is not at the host's time.
        of_kind = {"alert": "state", "load": "load"}.get(request.query.get("kind", ""), "stats")
        newest = self._context.cache.newest()
        times_ns = [each.message.time_ns for key, each in newest.items() if key[:2] == (name, of_kind)]
        query = parse_query(request.query, max(times_ns, default=time.time_ns()))
        return _json(await self._read(lambda: read_history(self._context.journal, name, query)))

    async def _points(self, request: web.Request) -> web.Response:
        if (old := request.query.get("old", "false")) not in ("true", "false"):
            raise HttpError(400, "old must be true or false")
        journal, recent = self._context.journal, self._context.cache.stopped_points()
        return _json({"points": await self._read(lambda: read_points(journal, recent, old == "true"))})

    async def _command(self, request: web.Request) -> web.Response:
        try:
            body = orjson.loads(await request.read())
        except orjson.JSONDecodeError:
            body = None
        if not isinstance(body, dict):
            raise HttpError(400, 'send a JSON object, as {"action": "start", "name": "P1"}')
        return _json(
            {"instruments": await self._context.on_monitor_loop(lambda: self._context.command(body))}
        )

    async def _stream(self, request: web.Request) -> web.StreamResponse:
        name = self._context.instrument(request.query.get("instrument"))
        if len(self.streams) >= MAX_STREAMS:
            raise HttpError(503, f"{MAX_STREAMS} pages are open already: close one")
        self.streams.add(request.protocol)
        try:
            return await push(request, self._context.cache, name, self._stop)
        finally:
            self.streams.discard(request.protocol)

    async def _read(self, read: Callable[[], _Result]) -> _Result:
        if self._reads >= MAX_READS:
            raise HttpError(503, "too many requests are waiting for the journal: try again shortly")
        self._reads += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self._reader, read)
        finally:
            self._reads -= 1


def _json(body: dict[str, Any], status: int = 200) -> web.Response:
    text = orjson.dumps(body, option=orjson.OPT_SERIALIZE_NUMPY)
    return web.Response(body=text, status=status, content_type="application/json")
