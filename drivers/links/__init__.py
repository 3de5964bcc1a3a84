"""Where bytes come from: a network connection, a serial port or a file."""

from drivers.links.link import Link, LinkError, SourceError
from drivers.links.sources import at_baud, lacks_baud, open_link

__all__ = ["Link", "LinkError", "SourceError", "at_baud", "lacks_baud", "open_link"]
