"""Access control for the page: security headers, checks of Host and Origin, and the token."""

from hmac import compare_digest
from ipaddress import ip_address
from urllib.parse import urlsplit

from aiohttp import web

from monitor.config.http import TOKEN_VARIABLE
from monitor.outputs.web.context import Context, HttpError

HEADERS = {
    # plotly styles its charts inline, and draws maps as data: images.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}


def check_access(request: web.Request, context: Context) -> None:
    host = request.headers.get("Host", "").lower()
    # Guard against DNS rebinding, by which a web site could read and write as if it were the page.
    if context.is_loopback and not _is_local(host, context.host):
        raise HttpError(403, "the page listens on loopback: open it as 127.0.0.1 or localhost")
    origin = request.headers.get("Origin")
    if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
        raise HttpError(403, "requests from other web sites are refused")
    if request.method in ("GET", "HEAD") or not context.needs_token:
        return
    if not context.token:
        raise HttpError(
            403,
            f"changes over the network need a token: set {TOKEN_VARIABLE} or http.token_file, "
            "and start the monitor again",
        )
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not compare_digest(_bytes(given.strip()), _bytes(context.token)):
        raise HttpError(401, f"the token is missing or wrong: give the monitor's {TOKEN_VARIABLE}")


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def _is_local(host: str, configured: str) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name in ("localhost", configured) or ip_address(name).is_loopback
    except ValueError:
        return False
