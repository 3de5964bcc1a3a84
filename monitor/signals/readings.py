"""A gauge's lines and MQTT payloads as readings."""

import csv
import logging
import math
import re
import unicodedata
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

import orjson

from drivers.text import Lines
from monitor.config.loads import Load
from monitor.signals.dates import AmbiguousError, Dates, whole_stamp
from monitor.signals.units import Numbers

log = logging.getLogger(__name__)

MAX_LINE_BYTES, MAX_PAYLOAD_BYTES = 4096, 1 << 20
_MAX_LOAD = 1e15
# The year 2200: later times are garbage, and would soon overflow 64 bits.
_MAX_NS = 7_258_118_400 * 10**9
_MAX_WAITING_ROWS = 100_000
# As in 20250304100000, which is far too large to be seconds.
_PACKED_DATE = re.compile(r"(19|20)\d{12}(\.\d+)?")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d{1,3})?", re.ASCII)
_GROUPED = re.compile(r"[+-]?\d{1,3}(,\d{3})+\.\d+")
# Thousands marks and a decimal mark of another kind, which together can be read in one way only.
_THOUSANDS = re.compile(r"[+-]?\d{1,3}(?P<mark>[,. \u202f'])\d{3}((?P=mark)\d{3})*(?!(?P=mark))[.,]\d+")
_TIME_OF_DAY = re.compile(r"\d:\d\d:\d\d")
_SEPARATORS = {",": ",", ";": ";", "tab": "\t", "space": " "}


class Reading(NamedTuple):
    """A bad reading's load is NaN, so that it keeps its place among samples that are timed by a rate."""

    load: float
    stamp_ns: int | None = None


class _Row(NamedTuple):
    load: float
    stamp: int | Decimal | None = None
    # From the stamp to this sample, in a message that holds several.
    after_ns: int = 0
    line_number: int = 0
    size: int = 0


@dataclass
class Tally:
    bad_lines: int = 0
    skipped_bytes: int = 0
    # Why the last bad line was skipped.
    reason: str | None = None
    # Set once a line could be read in two ways.
    ambiguity: str | None = None


class Reader:
    def __init__(self, config: Load) -> None:
        self.tally = Tally()
        self._config = config
        self._lines, self._partial_payload = Lines(), b""
        self._dates, self._numbers = Dates(config.date_order), Numbers(config.time_unit)
        self._rows: list[_Row] = []
        self._line_number = 0
        self._has_begun = self._is_midway = False

    def drop_partial_line(self) -> None:
        self._lines, self._partial_payload, self._is_midway = Lines(), b"", False

    def join_midway(self) -> None:
        """Drop the bytes up to the next line ending, since part of a number would count as a huge cycle."""
        self._is_midway = True

    def read(self, chunk: bytes, final: bool = False) -> list[Reading]:
        """Return the readings that `chunk` completes. A topic's payloads come one to a line."""
        if self._is_midway:
            if not (end := re.search(rb"[\r\n]", chunk)):
                return []
            chunk, self._is_midway = chunk[end.end() :], False
        if not self._config.topic:
            return self.lines(chunk, final)
        *payloads, rest = (self._partial_payload + chunk).split(b"\n")
        self._partial_payload = rest[: MAX_PAYLOAD_BYTES + 1]
        return [reading for payload in payloads for reading in self.payload(payload)]

    def lines(self, chunk: bytes, final: bool = False) -> list[Reading]:
        for line, size in self._lines.split(chunk, final=final):
            self._line_number += 1
            try:
                self._rows.append(self._line(line, size))
                self._has_begun = True
            except (ValueError, csv.Error) as error:
                self._skip(size, str(error))
                # A bad line keeps its place in a count of samples, but a heading does not.
                self._rows += [_Row(math.nan)] * self._has_begun
        return self._release(final)

    def payload(self, payload: bytes) -> list[Reading]:
        try:
            if len(payload) > MAX_PAYLOAD_BYTES:
                raise ValueError("a message is over 1 MB: send fewer samples in each")
            values, stamp = self._unpacked(payload)
        except ValueError as error:
            self._skip(len(payload), str(error))
            return [Reading(math.nan)]
        for index, value in enumerate(values):
            try:
                after_ns = round(index * 1e9 / (self._config.rate or 1))
                self._rows.append(_Row(self._load(value), stamp, after_ns))
            except ValueError as error:
                self._skip(0, str(error))
                self._rows.append(_Row(math.nan))
        return self._release(False)

    def _unpacked(self, payload: bytes) -> tuple[list[Any], int | Decimal | None]:
        config = self._config
        try:
            value = orjson.loads(payload)
        except orjson.JSONDecodeError:
            value = payload.decode(errors="replace")
        stamp = self._stamp(_member(value, config.time_field)) if config.time_field else None
        if config.field:
            value = _member(value, config.field)
        elif isinstance(value, dict):
            raise ValueError("a message is a JSON object: name the load's key with `field`")
        if isinstance(value, list) and len(value) > 1 and not config.rate:
            raise ValueError("a message holds several samples: give their `rate`")
        return value if isinstance(value, list) else [value], stamp

    def _line(self, line: bytes, size: int) -> _Row:
        if not 0 < len(line) <= MAX_LINE_BYTES:
            raise ValueError(f"a line is over {MAX_LINE_BYTES} bytes: check the baud rate and the line ends")
        config, text = self._config, unicodedata.normalize("NFKC", line.decode(errors="replace"))
        needed = max(config.column, config.time_column or 1)
        separator = _SEPARATORS[config.separator] if config.separator else self._separator(text, needed)
        if separator == " ":
            text = " ".join(text.split())
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
        if len(cells) < needed:
            raise ValueError(f"{_quoted(text)} has no column {needed}: check column and separator")
        stamp = self._stamp(whole_stamp(cells, config.time_column - 1)) if config.time_column else None
        row = _Row(self._load(cells[config.column - 1]), stamp, 0, self._line_number, size)
        if not self._has_begun and isinstance(stamp, Decimal) and not config.time_unit:
            self._warn_of_dates_beside(stamp, cells)
        return row

    def _warn_of_dates_beside(self, stamp: Decimal, cells: list[str]) -> None:
        """Warn if another column holds a time of day: any rising number would silently pass for the time."""
        for number, cell in enumerate(cells, 1):
            if _TIME_OF_DAY.search(cell):
                log.warning(
                    "a gauge's time_column = %d reads %s as a time, but column %d holds %s: check column and"
                    " time_column, or set time_unit if they are right",
                    self._config.time_column,
                    stamp,
                    number,
                    _quoted(cell),
                )
                return

    def _separator(self, text: str, needed: int) -> str:
        bare = re.sub(r'"[^"]*"', "q", text).strip(" ")
        for separator in ";\t":
            if separator in bare:
                return separator
        if "," not in bare or (
            " " in bare and all(map(_NUMBER.fullmatch, bare.split())) and ", " not in bare
        ):
            return " "
        if needed == 1 and (_NUMBER.fullmatch(bare) or _GROUPED.fullmatch(bare)):
            remedy = 'may be one number or two: set separator = ";" for a decimal comma, or "," for columns'
            raise self._ambiguous(self._line_number, text, remedy)
        return ","

    def _load(self, value: Any) -> float:
        if not (number := _as_number(value)):
            raise ValueError(f"{_quoted(value)} is not a number")
        load = self._config.scale * float(number) + self._config.offset
        if not abs(load) < _MAX_LOAD:
            raise ValueError(f"{_quoted(value)} is out of range")
        return load

    def _stamp(self, value: Any) -> int | Decimal:
        """A date's nanoseconds, or a number whose unit may not be known yet."""
        number = _as_number(value)
        if number and (self._config.time_unit or not _PACKED_DATE.fullmatch(number)):
            self._numbers.note(exact := Decimal(number))
            return exact
        try:
            stamp_ns = self._dates.maybe_ns(str(value).strip()[:80])
        except AmbiguousError as error:
            raise self._ambiguous(self._line_number, value, str(error)) from None
        if stamp_ns is None:
            order = ", or check date_order" if self._config.date_order else ""
            raise ValueError(
                f"{_quoted(value)} is not a time: use a number, or a date as in 2025-03-04 10:00:00+01:00{order}"
            )
        if not 0 <= stamp_ns < _MAX_NS:
            raise ValueError(f"the time {_quoted(value)} is not between 1970 and 2200")
        return stamp_ns

    def _release(self, final: bool) -> list[Reading]:
        """Return the rows so far, unless their times are numbers that have not yet shown their unit."""
        if self._numbers.is_waiting and not final and len(self._rows) < _MAX_WAITING_ROWS:
            return []
        rows, self._rows, readings = self._rows, [], []
        for load, stamp, after_ns, line_number, size in rows:
            try:
                stamp_ns = self._number_ns(stamp, line_number) if isinstance(stamp, Decimal) else stamp
                readings.append(Reading(load, None if stamp_ns is None else stamp_ns + after_ns))
            except ValueError as error:
                self._skip(size, str(error))
        return readings

    def _number_ns(self, number: Decimal, line_number: int) -> int:
        try:
            stamp_ns = self._numbers.ns(number)
        except AmbiguousError as error:
            raise self._ambiguous(line_number, number, str(error)) from None
        if not 0 <= stamp_ns < _MAX_NS:
            raise ValueError(f"the time {_quoted(number)} is out of range: check time_unit")
        return stamp_ns

    def _ambiguous(self, line_number: int, value: Any, remedy: str) -> ValueError:
        """The first ambiguity is kept, since it is what the user must settle."""
        where = "a message" if self._config.topic else f"line {line_number}"
        self.tally.ambiguity = self.tally.ambiguity or f"{where}, {_quoted(value)}, {remedy}"
        return ValueError(self.tally.ambiguity)

    def _skip(self, size: int, reason: str) -> None:
        self.tally.bad_lines += 1
        self.tally.skipped_bytes += size
        self.tally.reason = reason


def _as_number(value: Any) -> str | None:
    if type(value) in (int, float):
        return repr(value)
    text = value.strip().replace("\u2212", "-") if isinstance(value, str) else ""
    if len(text) < 64 and (grouped := _THOUSANDS.fullmatch(text)):
        text = text.replace(grouped["mark"], "")
    return text.replace(",", ".") if len(text) < 64 and _NUMBER.fullmatch(text) else None


def _member(value: Any, path: str) -> Any:
    for key in [path] if isinstance(value, dict) and path in value else path.split("."):
        if not isinstance(value, dict) or key not in value:
            raise ValueError(f"a message has no field {path!r}")
        value = value[key]
    return value


def _quoted(value: Any) -> str:
    return repr(f"a {type(value).__name__}" if isinstance(value, list | dict) else str(value)[:40])
