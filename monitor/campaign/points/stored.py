"""The finished test points in a journal."""

import logging
from functools import lru_cache
from typing import Any

from monitor.archive.segments import RAW_FOLDER
from monitor.runtime.points.entry import nanoseconds
from monitor.runtime.points.store import recorded_entries
from streaming import Journal

log = logging.getLogger(__name__)


def stored_points(
    journal: Journal, instrument: str, start_ns: int | None, end_ns: int | None, with_old: bool
) -> list[dict[str, Any]]:
    """Return the points whose last ping is in [start_ns, end_ns), as last edited, each with its `status`.

    Those that were excluded or redone are given only `with_old`.
    """
    points, folder = [], journal.path.parent
    replay = f"give the raw archive as the source: {folder / RAW_FOLDER}"
    for entry in recorded_entries(folder):
        if entry.instrument == instrument and entry.is_unfinished and entry.status == "current":
            _warn_once(
                f"{instrument}: the point {entry.label.name!r} is left out, as it is still running or its monitor"
                f" was killed. To have it, {replay}"
            )
    for stored in journal.scan("point", instrument, start_ns):
        point = {"status": "current"} | stored
        if point.get("state") != "stopped" or not (with_old or point["status"] == "current"):
            continue
        if start_ns is not None or end_ns is not None:
            first_ns, last_ns = _first_and_last_ns(point)
            if any(bound is not None and first_ns < bound <= last_ns for bound in (start_ns, end_ns)):
                _warn_once(
                    f"{instrument}: --start or --end falls within the stored point {point['name']!r}, which is taken"
                    f" whole if it ends between them and is otherwise left out. To trim it, {replay}"
                )
            if end_ns is not None and last_ns >= end_ns:
                continue
        points.append(point)
    return points


def _first_and_last_ns(point: dict[str, Any]) -> tuple[int, int]:
    """Return the times of the first and the last ping, each moved inwards by what it may be rounded by."""
    time_ns = nanoseconds(point["time"])
    first_ns = nanoseconds(point.get("start") or point["time"])
    # A point's time is one period after its last ping. Take two off, since the period here is only the mean.
    period_ns = (time_ns - first_ns) // (point.get("pings") or 1)
    return first_ns + 1000, max(first_ns, time_ns - 2 * period_ns)


# Cached so that each thing is said once, however often a report reads the points.
@lru_cache(maxsize=256)
def _warn_once(text: str) -> None:
    log.warning("%s", text)
