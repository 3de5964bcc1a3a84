"""Where the destinations are. A login inside a URL is moved out of it, so `url` is safe to show."""

import ssl
from dataclasses import dataclass, field
from typing import Any, Literal
from urllib.parse import SplitResult, unquote, urlsplit

from streaming.tls import context


@dataclass(frozen=True, kw_only=True)
class _Server:
    """`ca_file` takes the place of the system's CAs. `key_file` may be left out if `cert_file` holds it."""

    url: str = field(kw_only=False)
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None

    @property
    def is_tls(self) -> bool:
        return self.url.startswith(("mqtts:", "https:"))

    def tls_context(self) -> ssl.SSLContext | None:
        """Return None without TLS. Reads the certificate files, and raises `OSError` for an unusable one."""
        return context(self.ca_file, self.cert_file, self.key_file) if self.is_tls else None

    def _check_tls(self, service: str, scheme: str) -> None:
        if not self.is_tls and (self.ca_file or self.cert_file or self.key_file):
            raise ValueError(f"{service} has certificate files but a URL without TLS: use {scheme}://")
        if self.key_file and not self.cert_file:
            raise ValueError(f"{service} has a key_file but no cert_file: give both")


@dataclass(frozen=True)
class MqttSettings(_Server):
    """`url` is mqtt:// or mqtts://HOST[:PORT]. `username` and `password` win over a login in it."""

    username: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        parts = split_url(self.url, "MQTT", ("mqtt", "mqtts"), "mqtt://HOST:1883")
        if parts.path.strip("/"):
            raise ValueError("the MQTT URL has a path, but topics are fixed: write it as mqtt://HOST:1883")
        _move_login(self, parts)
        self._check_tls("MQTT", "mqtts")

    def client_arguments(self) -> dict[str, Any]:
        """Keyword arguments for `aiomqtt.Client`. Reads files and raises as `tls_context` does."""
        address = urlsplit(self.url)
        return {
            "hostname": address.hostname,
            "port": address.port or (8883 if self.is_tls else 1883),
            "username": self.username,
            "password": self.password,
            "tls_context": self.tls_context(),
        }


@dataclass(frozen=True)
class InfluxSettings(_Server):
    """`bucket` is the database on 1.x, or database/retention-policy. `route` "auto" goes by version."""

    bucket: str
    token: str | None = field(default=None, repr=False)
    org: str | None = None
    username: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)
    route: Literal["auto", "v1", "v2"] = "auto"

    def __post_init__(self) -> None:
        parts = split_url(self.url, "InfluxDB", ("http", "https"), "http://HOST:8086")
        if not self.bucket.partition("/")[0].strip():
            raise ValueError("the InfluxDB bucket is empty: name a bucket or database, such as eddywatch")
        if self.route not in ("auto", "v1", "v2"):
            raise ValueError(f"the InfluxDB route {self.route!r} is unknown: choose auto, v1 or v2")
        if self.token:
            # A token read from a file ends in a newline, which no HTTP header may hold.
            object.__setattr__(self, "token", self.token.strip())
        _move_login(self, parts)
        self._check_tls("InfluxDB", "https")


def split_url(
    url: str, service: str, schemes: tuple[str, ...], example: str, takes_query: bool = False
) -> SplitResult:
    def bad(cause: str) -> ValueError:
        # Never quote the URL: in a malformed one there is no telling which part is the password.
        return ValueError(f"the {service} URL {cause}: write it as {example}")

    if (takes_query and " " in url.strip()) or not url.strip().isprintable():
        raise bad("holds a space or a control character")
    try:
        parts = urlsplit(url.strip())
        (parts.hostname or "").encode("idna")
    except ValueError:
        raise bad("has a malformed host") from None
    if parts.scheme not in schemes:
        raise bad("does not start with " + " or ".join(f"{scheme}://" for scheme in schemes))
    if not takes_query and (parts.query or parts.fragment or "@" in parts.path):
        raise bad("has a stray ?, # or @ (percent-encode ?, # and / in a password)")
    if not parts.hostname or " " in parts.hostname:
        raise bad("names no valid host")
    try:
        valid_port = parts.port != 0
    except ValueError:
        valid_port = False
    if not valid_port:
        raise bad("has a port that is not a number from 1 to 65535 (percent-encode ?, # and / in a password)")
    return parts


def _move_login(settings: MqttSettings | InfluxSettings, parts: SplitResult) -> None:
    address = parts.netloc.rpartition("@")[2]
    object.__setattr__(settings, "url", f"{parts.scheme}://{address}{parts.path.rstrip('/')}")
    for name, in_url in (("username", parts.username), ("password", parts.password)):
        if in_url and getattr(settings, name) is None:
            object.__setattr__(settings, name, unquote(in_url))
