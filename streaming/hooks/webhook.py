"""A hook that posts JSON: its address, its login and its signature."""

import asyncio
import base64
import errno
import hmac
import importlib
import os
import socket
import ssl
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from urllib.parse import quote, unquote_to_bytes, urlsplit

import orjson

from streaming.events import moment_s
from streaming.hooks.hook import Event, Failed, Hook, Send, TryAgain
from streaming.settings import split_url

PROBE_S = 5.0


class Webhook(Hook):
    """A login in `url` is sent as Basic authorization. With a `secret`, each request is signed."""

    def __init__(self, url: str, secret: str | None = None) -> None:
        parts = split_url(url, "webhook", ("http", "https"), "http://HOST:PORT/PATH", takes_query=True)
        if secret is not None and not secret.strip():
            raise ValueError("the webhook's secret is empty: give one, or leave it out to send unsigned")
        # Strip the secret, since one read from a file ends in a newline.
        self._key = secret.strip().encode() if secret else None
        self._url = parts._replace(netloc=parts.netloc.rpartition("@")[2], fragment="").geturl()
        self._headers = {"Content-Type": "application/json", "User-Agent": "eddywatch"}
        if parts.username or parts.password:
            login = unquote_to_bytes(f"{parts.username or ''}:{parts.password or ''}")
            self._headers["Authorization"] = f"Basic {base64.b64encode(login).decode()}"

    @asynccontextmanager
    async def _sender(self) -> AsyncIterator[Send]:
        module = await asyncio.to_thread(importlib.import_module, "streaming.hooks.http")

        async def send(event: Event, timeout_s: float) -> None:
            if (expires_s := moment_s(event, "expires")) is not None:
                # Stop at the expiry, or a slow connection could deliver an expired event.
                timeout_s = min(timeout_s, expires_s - time.time())
            body = orjson.dumps(event)
            status = await post(body, self._headers_for(event, body), timeout_s)
            if status >= 500 or status in (408, 429):
                raise TryAgain(f"the receiver answered {status}")
            if status >= 400:
                raise Failed(f"the receiver answered {status}: check the URL, the login and the secret")
            if status >= 300:
                raise Failed(
                    f"the receiver answered {status}, and no redirect is followed: give the final URL"
                )

        async with module.poster(self._url) as post:
            yield send

    async def check_connection(self) -> str | None:
        """Return what is wrong, or None. Sends `OPTIONS *`, so that the hook itself is not triggered."""
        url = urlsplit(self._url)
        address = url.hostname, url.port or (443 if url.scheme == "https" else 80)
        remedy = "start the receiver, or check its address"
        try:
            async with asyncio.timeout(PROBE_S):
                reader, writer = await asyncio.open_connection(*address, ssl=url.scheme == "https" or None)
                with closing(writer):
                    request = f"OPTIONS * HTTP/1.1\r\nHost: {url.netloc}\r\nConnection: close\r\n\r\n"
                    writer.write(request.encode())
                    is_http = (await reader.read(5)) == b"HTTP/"
        except ssl.SSLError:
            return f"{url.netloc} has no TLS, or a certificate that is not trusted: check https and the certificate"
        except TimeoutError:
            return f"{url.netloc} does not answer in {PROBE_S:g} s: {remedy}"
        except (socket.gaierror, UnicodeError):
            return f"cannot connect to {url.netloc} (the host was not found): {remedy}"
        except OSError as error:
            cause = os.strerror(error.errno or errno.EHOSTUNREACH).lower()
            return f"cannot connect to {url.netloc} ({cause}): {remedy}"
        return None if is_http else f"{url.netloc} does not answer in HTTP: check the port, and http or https"

    def _headers_for(self, event: Event, body: bytes) -> dict[str, str]:
        headers = dict(self._headers)
        if event.get("id") is not None:
            headers["Idempotency-Key"] = quote(str(event["id"]), safe=":/@+=")
        if self._key:
            headers["X-Eddywatch-Timestamp"] = stamp = str(int(time.time()))
            digest = hmac.digest(self._key, f"{stamp}.".encode() + body, "sha256")
            headers["X-Eddywatch-Signature"] = f"sha256={digest.hex()}"
        return headers
