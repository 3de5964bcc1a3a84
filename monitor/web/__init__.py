"""The live page and its JSON API."""

from monitor.web.server import PageServer

__all__ = ["PageServer"]
