"""A webhook's requests. aiohttp is slow to load, so this file is imported on a thread."""

import asyncio
import os
import socket
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress

import aiohttp
from aiohttp.abc import AbstractResolver, ResolveResult

from streaming.hooks.hook import TryAgain
from streaming.hooks.worker import Worker

Post = Callable[[bytes, dict[str, str], float], Awaitable[int]]

_MAX_REPLY_BYTES = 65536
_REPLY_BODY_S = 0.1
# Drop idle connections before a firewall does: one that it has dropped fails only by timeout.
_KEEP_ALIVE_S = 15.0
_CLOSED = (aiohttp.ServerDisconnectedError, aiohttp.ClientOSError, ConnectionResetError)


@asynccontextmanager
async def poster(url: str) -> AsyncIterator[Post]:
    """Gives a function of body, headers and timeout that returns the status, or raises `TryAgain`."""

    async def request(body: bytes, headers: dict[str, str]) -> aiohttp.ClientResponse:
        try:
            return await session.post(url, data=body, headers=headers, allow_redirects=False)
        except aiohttp.ClientConnectorError:
            raise
        except _CLOSED:
            # Retry at once: the receiver may have just closed the keep-alive connection.
            return await session.post(url, data=body, headers=headers, allow_redirects=False)

    async def post(body: bytes, headers: dict[str, str], timeout_s: float) -> int:
        try:
            async with asyncio.timeout(timeout_s):
                reply = await request(body, headers)
        except (aiohttp.ClientError, OSError) as error:
            raise TryAgain(_cause(error)) from None
        async with reply:
            # Read and discard the body, since a connection is reused only after a complete reply.
            with suppress(aiohttp.ClientError, OSError, EOFError):
                async with asyncio.timeout(_REPLY_BODY_S):
                    await reply.content.readexactly(_MAX_REPLY_BYTES)
            return reply.status

    async with aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(resolver=_Resolver(), keepalive_timeout=_KEEP_ALIVE_S),
        timeout=aiohttp.ClientTimeout(),
        cookie_jar=aiohttp.DummyCookieJar(),
        auto_decompress=False,
        trust_env=False,
    ) as session:
        yield post


def _cause(error: Exception) -> str:
    """Describe the error in our own words: aiohttp's can quote the URL, which may hold a secret."""
    if isinstance(error, TimeoutError):
        return "no answer in time"
    if isinstance(error, aiohttp.ClientConnectorCertificateError):
        return "the receiver's certificate is not trusted"
    if isinstance(error, aiohttp.ClientSSLError):
        return "the TLS handshake failed"
    if isinstance(error, aiohttp.ClientConnectorError):
        if isinstance(error.os_error, socket.gaierror):
            return f"the host {error.host} was not found"
        why = f" ({os.strerror(error.errno)})" if error.errno else ""
        return f"cannot connect to {error.host}:{error.port}{why}"
    return "the connection was lost" if isinstance(error, _CLOSED) else "the answer is not HTTP"


class _Resolver(AbstractResolver):
    """Keeps a hung name look-up off the loop's shared threads, which the exit waits for."""

    async def resolve(
        self, host: str, port: int = 0, family: socket.AddressFamily = socket.AF_INET
    ) -> list[ResolveResult]:
        with Worker("hook-lookup") as worker:
            found = await worker.call(lambda: socket.getaddrinfo(host, port, family, socket.SOCK_STREAM))
        flags = socket.AI_NUMERICHOST | socket.AI_NUMERICSERV
        return [
            ResolveResult(
                hostname=host, host=str(address[0]), port=port, family=kind, proto=proto, flags=flags
            )
            for kind, _, proto, _, address in found
        ]

    async def close(self) -> None:
        pass
