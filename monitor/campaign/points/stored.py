"""The finished test points in a journal."""

from typing import Any

from streaming import Journal


def stored_points(
    journal: Journal, instrument: str, start_ns: int | None, end_ns: int | None, with_old: bool
) -> list[dict[str, Any]]:
    return [
        each for each in journal.scan("point", instrument, start_ns, end_ns) if each.get("state") == "stopped"
    ]
