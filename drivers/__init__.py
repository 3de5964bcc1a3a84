"""Bytes to pings and back: wire formats and links."""

from drivers.formats.hints import Hints
from drivers.formats.registry import make_encoder
from drivers.heads import Encoder, Head, Readings
from drivers.pings import Decoded, Decoder, Incomplete, Pings, Setup, Skipped

__all__ = [
    "Decoded",
    "Decoder",
    "Encoder",
    "Head",
    "Hints",
    "Incomplete",
    "Pings",
    "Readings",
    "Setup",
    "Skipped",
    "make_encoder",
]
