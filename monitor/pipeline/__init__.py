"""Bytes to messages, with no I/O: the same for a live link and a recording."""
