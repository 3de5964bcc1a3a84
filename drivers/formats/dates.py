"""Dates as a PC's regional settings write them."""

import re
from datetime import UTC, datetime

from drivers.pings import Incomplete

_STAMP = re.compile(
    r"(\d{1,4})([-/. ]) ?(\d{1,2}|[a-z]{3})[-/. ] ?(\d{1,4})\.?[ t]+"
    r"(\d{1,2})[:.](\d\d)(?:[:.](\d\d))?(?:\.\d+)?z? *(?:([ap])\.? ?m\.?)?"
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def maybe_time_ns(year: int, month: int, day: int, hour: int, minute: int, second: float) -> int | None:
    """Return the Unix time of a UTC date, or None if the date is impossible or outside 1970 to 2099."""
    try:
        moment = datetime(year, month, day, hour, minute, int(second), tzinfo=UTC)
    except ValueError:
        return None
    return int(moment.timestamp()) * 10**9 + round(second % 1 * 1e6) * 1000 if 1970 <= year < 2100 else None


def read_date_ns(text: str, date_order: str | None) -> int | Incomplete | None:
    """Unix time of a date and time taken as UTC, or None if `text` is not one."""
    found = _STAMP.fullmatch(text.lower())
    if not found:
        return None
    first, separator, middle, last, hours, minutes, seconds, half = found.groups()
    hour = int(hours) % 12 + 12 * (half == "p") if half else int(hours)
    month = _MONTHS.index(middle) + 1 if middle in _MONTHS else int(middle) if middle.isdigit() else 0
    if len(first) == 4:
        readings = {"ymd": (int(first), month, int(last))}
    else:
        year = int(last) + 2000 * (len(last) <= 2)
        readings = {"dmy": (year, month, int(first))}
        # Try month first too, except for dotted dates, which no region writes that way.
        if middle.isdigit() and separator != ".":
            readings["mdy"] = (year, int(first), month)
    times_ns = {}
    for order, date in readings.items():
        if (time_ns := maybe_time_ns(*date, hour, int(minutes), int(seconds or 0))) is not None:
            times_ns[order] = time_ns
    if len(set(times_ns.values())) < 2:
        return next(iter(times_ns.values()), None)
    if date_order in times_ns:
        return times_ns[date_order]
    return Incomplete(("date_order",), f"the date '{text}' can be read day first (dmy) or month first (mdy)")
