"""Bytes to pings and back: wire formats and links."""

from drivers.detect import StreamDecoder
from drivers.formats.hints import Hints
from drivers.formats.registry import make_encoder
from drivers.heads import Encoder, Head, Readings
from drivers.links import Link, LinkError, SourceError, open_link
from drivers.pings import Decoded, Decoder, Incomplete, Pings, Setup, Skipped

__all__ = [
    "Decoded",
    "Decoder",
    "Encoder",
    "Head",
    "Hints",
    "Incomplete",
    "Link",
    "LinkError",
    "Pings",
    "Readings",
    "Setup",
    "Skipped",
    "SourceError",
    "StreamDecoder",
    "make_encoder",
    "open_link",
]
