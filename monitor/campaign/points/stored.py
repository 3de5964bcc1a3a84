"""The finished test points in a journal."""

import logging
from functools import lru_cache
from typing import Any

from monitor.runtime.points.entry import nanoseconds
from streaming import Journal

log = logging.getLogger(__name__)


def stored_points(
    journal: Journal, instrument: str, start_ns: int | None, end_ns: int | None, with_old: bool
) -> list[dict[str, Any]]:
    """Return the points whose last ping is in [start_ns, end_ns), as last edited, each with its `status`.

    Those that were excluded or redone are given only `with_old`.
    """
    points = []
    for stored in journal.scan("point", instrument, start_ns):
        point = {"status": "current"} | stored
        if point.get("state") != "stopped" or not (with_old or point["status"] == "current"):
            continue
        if start_ns is not None or end_ns is not None:
            first_ns, last_ns = _first_and_last_ns(point)
            if any(bound is not None and first_ns < bound <= last_ns for bound in (start_ns, end_ns)):
                _warn_untrimmed(str(journal.path.parent), instrument, point["name"], start_ns, end_ns)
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


# Cached so that it is said once, however often a report reads the points.
@lru_cache(maxsize=256)
def _warn_untrimmed(folder: str, instrument: str, name: str, *_period_ns: int | None) -> None:
    log.warning(
        "%s: --start or --end falls within the stored point %r, which is taken whole if it ends between them and"
        " is otherwise left out. To trim it, give the raw archive as the source: %s/raw",
        *(instrument, name, folder),
    )
