"""A measured load's windows, back from the journal."""

from collections.abc import Iterator
from typing import Any

from monitor.results.source import Results, time_ns_of


def separate_load_windows(results: Results, name: str) -> Iterator[dict[str, Any]]:
    """Windows that do not overlap."""
    message = next(results.messages("load", name), None)
    while message:
        yield message
        used_ns = time_ns_of(message)
        later = results.journal.scan("load", name, used_ns + round(message["window_s"] * 1e9), results.end_ns)
        message = next((m for m in later if time_ns_of(m) - round(m["window_s"] * 1e9) >= used_ns), None)
