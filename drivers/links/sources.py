"""Turns the text that names a source into a link."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from urllib.parse import parse_qsl

from drivers.links import file, files, follow, listener, rfc2217, serial_port, tcp, udp
from drivers.links.link import Link, SourceError


@dataclass(frozen=True)
class _Scheme:
    # Called with what lies between "://" and "?", and the options by name.
    parse: Callable[..., Link]
    example: str
    options: tuple[str, ...] = ()


def _is_on(option: str, value: str) -> bool:
    if value.lower() not in ("", "1", "true", "yes", "0", "false", "no"):
        raise SourceError(f"the option {option!r} takes no value; write ?{option} or leave it out")
    return value.lower() in ("", "1", "true", "yes")


def _tcp(target: str, listen: str = "no") -> Link:
    return listener.parse(target) if _is_on("listen", listen) else tcp.parse(target)


def _file(target: str, follow: str = "no") -> Link:
    return _follow(target) if _is_on("follow", follow) else file.parse(target)


def _follow(target: str) -> Link:
    if not target:
        raise SourceError(f"there is no file to follow; write it as {follow.EXAMPLE}")
    return follow.FollowLink(file.parse(target).name)


_SCHEMES = {
    "tcp": _Scheme(_tcp, tcp.EXAMPLE, ("listen",)),
    "tcp-listen": _Scheme(listener.parse, listener.EXAMPLE),
    "udp": _Scheme(udp.parse, udp.EXAMPLE),
    "serial": _Scheme(serial_port.parse, serial_port.EXAMPLE, ("baud",)),
    "rfc2217": _Scheme(rfc2217.parse, rfc2217.EXAMPLE, ("baud",)),
    "file": _Scheme(_file, "file:///data/run.ad2cp", ("follow",)),
    "files": _Scheme(files.parse, files.EXAMPLE),
    "follow": _Scheme(_follow, follow.EXAMPLE),
}

# Two letters at least, so that a Windows drive is not a scheme.
_URL = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+)://([^?]*)\??(.*)")


def open_link(source: str) -> Link:
    """The link that `source` names, not yet connected. Does no I/O.

    `source` is HOST:PORT after tcp://, tcp-listen://, udp:// or rfc2217://; serial://PORT?baud=N;
    follow://PATH for a file that grows; a file:// URL; files://PATH|PATH for consecutive files; or a path.
    """
    examples = f"{tcp.EXAMPLE}, {serial_port.EXAMPLE}, tcp-listen://, udp://, rfc2217://, follow://"
    if not source.strip():
        raise SourceError(f"the source is empty; give {examples} or a path")
    if re.search(r"[\x00-\x1f]", source.strip()):
        raise SourceError(
            "the source holds a control character; write a Windows path with / or in single quotes"
        )
    url = _URL.fullmatch(source.strip())
    if url is None:
        return _plain_path(source)

    name, target, query = url[1].lower(), url[2], url[3]
    if name in ("mqtt", "mqtts"):
        raise SourceError(f"{name}:// only brings an edge box's bytes to a monitor; use {examples} or a path")
    if name not in _SCHEMES:
        raise SourceError(f"unknown kind of source {name}://; use {examples} or a path")
    scheme = _SCHEMES[name]
    options: dict[str, str] = {}
    for key, value in parse_qsl(query, keep_blank_values=True):
        if key not in scheme.options:
            remedy = f"use {', '.join(scheme.options)}" if scheme.options else "it takes none"
            raise SourceError(f"unknown option {key!r} for {name}://; {remedy}, as in {scheme.example}")
        if key in options:
            raise SourceError(f"the option {key!r} is given twice for {name}://; keep one")
        options[key] = value
    return scheme.parse(target, **options)


def lacks_baud(source: str) -> bool:
    """Whether `source` is a serial line, here or on a server, whose baud rate it does not give."""
    url = _serial_line(source)
    return url is not None and "baud" not in dict(parse_qsl(url[3], keep_blank_values=True))


def at_baud(source: str, baud: int) -> str:
    """A serial:// or rfc2217:// source with this baud rate in place of its own."""
    url = _serial_line(source)
    if url is None:
        raise SourceError("only a serial line has a baud rate; use serial:// or rfc2217://")
    others = [option for option in url[3].split("&") if option and option.partition("=")[0] != "baud"]
    return f"{url[1]}://{url[2]}?" + "&".join([*others, f"baud={baud}"])


def _serial_line(source: str) -> re.Match[str] | None:
    url = _URL.fullmatch(source.strip())
    return url if url and url[1].lower() in ("serial", "rfc2217") else None


def _plain_path(source: str) -> Link:
    """A file, unless the text is plainly a port or an address that lacks its scheme."""
    if re.fullmatch(r"(?i)COM\d+|/dev/(tty|cu\.|pts/|serial/).+", source):
        raise SourceError(
            f"{source} is a serial port; write serial://{source}?baud=115200, with its baud rate"
        )
    if re.fullmatch(r"(localhost|\d+(\.\d+){3}):\d+", source):
        raise SourceError(f"{source} is a network address; write tcp://{source}")
    return file.FileLink(source)
