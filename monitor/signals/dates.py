"""Dates and times as people, loggers and spreadsheets spell them."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_CLOCK = re.compile(
    r"(?:t|(?<![\d:.]))(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r"\s*(?:(?P<half>[ap])\.?\s?m\b\.?)?\s*(?:z\b|utc|gmt)?"
    r"\s*(?:(?P<sign>[+-])(?P<zone_hours>\d\d?):?(?P<zone_minutes>\d\d)?\b)?",
    re.ASCII,
)
# As in 4.3.2025 10.00.00 or 2025-03-04_10-00-00, and 20250304100000 or 20250304_100000.
_DOTTED_CLOCK = re.compile(r"(?<=[\s_t])(\d\d?)[.-](\d\d)[.-](\d\d)(?=[.,]\d+$|$)")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)[ _t-]?(\d\d):?(\d\d):?(\d\d)(?!\d)")
_FILLERS = re.compile(
    r"\b((mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?|at|of)\b|(?<=\d)(st|nd|rd|th)\b"
)
_PARTS = re.compile(r"[^\s,./_年月日-]+")
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class AmbiguousError(ValueError):
    """A time can be read in several ways. The message is worded to follow the value, and gives the remedy."""


class Dates:
    """Reads one source's dates. A date that fits only one order of day and month settles the later ones."""

    def __init__(self, order: str | None) -> None:
        self._given = order
        self._orders = {order} if order else set(_ORDER_NAMES)

    def maybe_ns(self, text: str) -> int | None:
        """Parse to ns since 1970 (UTC unless a zone is given), or since midnight for a time of day alone."""
        with suppress(ValueError):
            moment = datetime.fromisoformat(text)
            return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(microseconds=1) * 1000
        text = " ".join(text.lower().replace("\u2212", "-").split())
        if compact := _COMPACT.match(text):
            text = "{}-{}-{} {}:{}:{}".format(*compact.groups()) + text[compact.end() :]
        elif ":" not in text:
            text = _DOTTED_CLOCK.sub(r"\1:\2:\3", text)
        clock = _CLOCK.search(text)
        if not clock or (clock_ns := _maybe_clock_ns(clock)) is None:
            return None
        rest = f"{text[: clock.start()]} {text[clock.end() :]}".strip()
        if not rest:
            # Refuse a bare 12:34, which may be minutes and seconds: spreadsheets shorten fine stamps so.
            return clock_ns if clock["second"] else None
        day = self._maybe_day(rest)
        return None if day is None else (day - _EPOCH.date()).days * 86400 * 10**9 + clock_ns

    def _maybe_day(self, text: str) -> date | None:
        parts = _PARTS.findall(_FILLERS.sub(" ", text))
        if len(parts) != 3:
            return None
        if len(parts[0]) == 4 and parts[0].isdigit():
            return _maybe_date(parts, "ymd")
        if not parts[0].isdigit():
            return _maybe_date(parts, "mdy")
        # Rule out month-first for 4.3.25, which no region writes so, and for a spreadsheet's 04-Mar-25.
        if not parts[1].isdigit() or ("." in text and not self._given):
            return _maybe_date(parts, "ymd" if self._given == "ymd" else "dmy")
        days = {order: day for order in self._orders if (day := _maybe_date(parts, order))}
        if len(set(days.values())) > 1:
            ways = [f'"{order}" for {name}' for order, name in _ORDER_NAMES.items() if order in days]
            raise AmbiguousError(
                f"is a date that can be read in {len(ways)} ways: set date_order = {' or '.join(ways)}"
            )
        self._orders = set(days) or self._orders
        return next(iter(days.values()), None)


def whole_stamp(cells: list[str], column: int) -> str:
    """Return the cell at `column` (from 0), joined with any time of day and AM or PM in the next cells."""
    stamp, *following = (cell.strip() for cell in cells[column : column + 3])
    if following and ":" not in stamp and _CLOCK.fullmatch(following[0].lower()) and _is_date(stamp):
        stamp += " " + following.pop(0)
    if following and following[0].lower() in ("am", "pm"):
        stamp += " " + following[0]
    return stamp


def _is_date(text: str) -> bool:
    return len(_PARTS.findall(text)) >= 3 or bool(re.fullmatch(r"(19|20)\d{6}", text))


def _maybe_clock_ns(clock: re.Match[str]) -> int | None:
    hour, minute, second, zone_hours, zone_minutes = (
        int(clock[name] or 0) for name in ("hour", "minute", "second", "zone_hours", "zone_minutes")
    )
    if hour > (12 if clock["half"] else 23) or max(minute, second, zone_minutes) > 59 or zone_hours > 14:
        return None
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    ahead_minutes = (60 * zone_hours + zone_minutes) * (-1 if clock["sign"] == "-" else 1)
    fraction_ns = int((clock["fraction"] or "")[:9].ljust(9, "0"))
    return ((60 * hour + minute - ahead_minutes) * 60 + second) * 10**9 + fraction_ns


def _maybe_date(parts: list[str], order: str) -> date | None:
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    named = [number for number, name in enumerate(_MONTHS, 1) if len(month) >= 3 and name.startswith(month)]
    if len(year) not in (2, 4) or len(day) > 2 or not (named or len(month) <= 2):
        return None
    try:
        century = 0 if len(year) == 4 else 1900 if int(year) >= 70 else 2000
        return date(century + int(year), named[0] if named else int(month), int(day))
    except ValueError:
        return None
