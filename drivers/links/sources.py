"""Turns the text that names a source into a link."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from urllib.parse import parse_qsl

from drivers.links import file, serial_port, tcp
from drivers.links.link import Link, SourceError


@dataclass(frozen=True)
class _Scheme:
    # Called with what lies between "://" and "?", and the options by name.
    parse: Callable[..., Link]
    example: str
    options: tuple[str, ...] = ()


_SCHEMES = {
    "tcp": _Scheme(tcp.parse, tcp.EXAMPLE),
    "serial": _Scheme(serial_port.parse, serial_port.EXAMPLE, ("baud",)),
    "file": _Scheme(file.parse, "file:///data/run.ad2cp"),
}

# Two letters at least, so that a Windows drive is not a scheme.
_URL = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+)://([^?]*)\??(.*)")


def open_link(source: str) -> Link:
    """The link that `source` names, not yet connected. Does no I/O.

    `source` is tcp://HOST:PORT, serial://PORT?baud=N, a file:// URL or a path.
    """
    examples = ", ".join(scheme.example for scheme in _SCHEMES.values())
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


def _plain_path(source: str) -> Link:
    """A file, unless the text is plainly a port or an address that lacks its scheme."""
    if re.fullmatch(r"(?i)COM\d+|/dev/(tty|cu\.|pts/|serial/).+", source):
        raise SourceError(
            f"{source} is a serial port; write serial://{source}?baud=115200, with its baud rate"
        )
    if re.fullmatch(r"(localhost|\d+(\.\d+){3}):\d+", source):
        raise SourceError(f"{source} is a network address; write tcp://{source}")
    return file.FileLink(source)
