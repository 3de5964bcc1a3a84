"""Bytes to pings and back: wire formats and links."""
