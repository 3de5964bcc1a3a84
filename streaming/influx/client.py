"""Writing through influxdb-client on either route, and what each HTTP status means for the data.

Importing the library takes a second or so, so this file is imported on a thread.
"""

import re
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from ssl import PROTOCOL_TLS_CLIENT, SSLContext

import aiohttp
import orjson
from influxdb_client.client.influxdb_client_async import InfluxDBClientAsync
from influxdb_client.rest import ApiException

from streaming.retry import Refusal, describe, log
from streaming.settings import InfluxSettings
from streaming.tls import with_remedy

TIMEOUT_S = 10.0
SLOW_RETRY_S = 15.0
_LONGEST_RETRY_S = 3600.0
_DROPPED = re.compile(r"dropped=([1-9]\d*)")
# How 1.x, 2.x and 3.x say that the fault is a point's. 3.x answers 400 for its own faults too.
_BAD_POINT = re.compile(
    r"unable to parse|failed to parse line|parsing (for line protocol failed|failed for write)"
    r"|partial write|\bline:? \d|type (conflict|mismatch)|invalid column type|(beyond|outside)[a-z ]* retention",
    re.IGNORECASE,
)
_REMEDIES = {
    400: "nothing is dropped; check the bucket's name, and the server's disk and log",
    401: "check the InfluxDB token, or the username and password",
    403: "give this user the right to write, and create the database",
    404: "check the bucket, the org and the route",
}


class InfluxClient:
    def __init__(self, settings: InfluxSettings, tls: SSLContext | None) -> None:
        self.tls = tls
        self.rejected = 0
        self._settings = settings
        self._route = settings.route
        self._max_lines = 5000
        self._logged_rejections: set[str] = set()
        login = f"{settings.username}:{settings.password or ''}" if settings.username else None
        token = settings.token or login
        self._client = InfluxDBClientAsync(
            settings.url,
            token=token,
            org=settings.org or "-",
            timeout=int(TIMEOUT_S * 1000),
            # InfluxDB 1.6 takes user:password only as basic authentication.
            auth_basic=":" in (token or ""),
            allow_redirects=False,
            # Always give a context, or the library would load the system's certificates, which is slow.
            ssl_context=tls or SSLContext(PROTOCOL_TLS_CLIENT),
        )

    async def aclose(self) -> None:
        await self._client.close()

    async def ping(self) -> None:
        """See that the server answers, and choose the route by its version."""
        try:
            version = await self._client.version()
        except ApiException as error:
            # A server or proxy may guard /ping and still take writes.
            if error.status not in (401, 403, 404):
                raise self._refusal(error) from None
            version = error.headers.get("X-Influxdb-Version", "")
        except aiohttp.ClientError as error:
            raise ConnectionError(with_remedy(describe(error), self._settings.url)) from None
        if self._settings.route == "auto":
            self._route = "v1" if re.match(r"v?1\.", version) else "v2"

    async def write(self, lines: list[str]) -> None:
        """Return once each line is stored or rejected for good. After an exception, send them again."""
        done = 0
        while batch := lines[done : done + self._max_lines]:
            try:
                await self._post("\n".join(batch).encode())
            except ApiException as error:
                if error.status == 413 and len(batch) > 1:
                    self._max_lines = len(batch) // 2
                    continue
                if error.status not in (413, 422) and not _names_a_bad_point(error):
                    raise self._refusal(error) from None
                if len(batch) > 1 and not _DROPPED.search(self._explain(error)):
                    # With no count, the whole batch may have been refused for one line: find that line.
                    await self.write(batch[: len(batch) // 2])
                    await self.write(batch[len(batch) // 2 :])
                else:
                    self._note_rejection(error)
            done += len(batch)

    async def check_write_access(self) -> None:
        """Raise `Refusal` unless the server takes points. Stores none, but creates a missing 1.x database."""
        try:
            # Write only a comment. 3.x rejects that as empty, but only after it has checked the rights.
            await self._post(b"# eddywatch check")
        except ApiException as error:
            is_empty = error.status == 400 and re.search(
                r"(write|body) (was|is) empty|no data|requires points", _body_of(error)
            )
            if not (is_empty or _names_a_bad_point(error)):
                raise self._refusal(error) from None

    async def _post(self, body: bytes) -> None:
        if self._route == "v2":
            await self._client.write_api().write(self._settings.bucket, record=body)
            return
        database, _, policy = self._settings.bucket.partition("/")
        query = [("db", database), ("rp", policy), ("precision", "ns")]
        try:
            await self._post_v1("/write", query, body)
        except ApiException as error:
            if error.status != 404:
                raise
            quoted = database.replace("\\", "\\\\").replace('"', '\\"')
            await self._post_v1("/query", [("q", f'CREATE DATABASE "{quoted}"')])
            await self._post_v1("/write", query, body)
            log.info("InfluxDB %s: created the database %s", self._settings.url, database)

    async def _post_v1(self, path: str, query: list[tuple[str, str]], body: bytes = b"") -> None:
        headers = {"Content-Type": "text/plain; charset=utf-8"}
        await self._client.api_client.call_api(
            path, "POST", query_params=query, header_params=headers, body=body
        )

    def _note_rejection(self, error: ApiException) -> None:
        text = self._explain(error)
        counted = _DROPPED.search(text)
        self.rejected += int(counted[1]) if counted else 1
        if error.status == 413:
            self._max_lines = 5000  # that one line was to blame, not the size of the batches
        cause = re.sub(r"\d+", "", text)[:120]
        if cause not in self._logged_rejections and len(self._logged_rejections) < 100:
            self._logged_rejections.add(cause)
            log.warning("InfluxDB %s rejected points for good: %s", self._settings.url, text)

    def _refusal(self, error: ApiException) -> Refusal:
        text = self._explain(error)
        if _is_about_tls(error):
            text = with_remedy(text, self._settings.url)
        elif error.status in _REMEDIES:
            # Retry a 400 soon, since a restart of the server may cure it. The others need a person.
            return Refusal(
                f"{text}: {_REMEDIES[error.status]}", error.status, SLOW_RETRY_S * (error.status != 400)
            )
        return Refusal(text, error.status, min(_retry_after_s(error.retry_after), _LONGEST_RETRY_S))

    def _explain(self, error: ApiException) -> str:
        text = _body_of(error)
        with suppress(ValueError, AttributeError):
            reply = orjson.loads(text)
            text = str(reply.get("message") or reply.get("error") or text)
        for secret in filter(None, (self._settings.token, self._settings.password)):
            text = text.replace(secret, "***")
        text = " ".join(text.split()) or str(error.reason)
        return f"HTTP {error.status}, {text if len(text) < 280 else f'{text[:220]} ... {text[-50:]}'}"


def _body_of(error: ApiException) -> str:
    return error.body.decode(errors="replace") if isinstance(error.body, bytes) else error.body or ""


def _names_a_bad_point(error: ApiException) -> bool:
    return error.status == 400 and _BAD_POINT.search(_body_of(error)) is not None


def _is_about_tls(error: ApiException) -> bool:
    """True if a web server objects to plain HTTP on a TLS port or to a missing certificate, not to data."""
    text = _body_of(error)
    return not text.startswith("{") and bool(re.search(r"HTTPS (server|port)|SSL", text))


def _retry_after_s(header: str | None) -> float:
    """Retry-After is either whole seconds or a date (RFC 9110, 10.2.3)."""
    with suppress(ValueError, TypeError):
        if header and header.strip().isdigit():
            return float(header)
        return (parsedate_to_datetime(header or "") - datetime.now(UTC)).total_seconds()
    return 0.0
