"""Where bytes come from: a network connection, a serial port or a file."""

from drivers.links.link import Link, LinkError, SourceError
from drivers.links.sources import open_link

__all__ = ["Link", "LinkError", "SourceError", "open_link"]
