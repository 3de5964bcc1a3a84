"""A gauge's lines and MQTT payloads as readings."""

import csv
import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Any, NamedTuple

import orjson

from drivers.text import Lines
from monitor.config.loads import Load

MAX_LINE_BYTES, MAX_PAYLOAD_BYTES = 4096, 1 << 20
_MAX_LOAD = 1e15
# The year 2200: later times are garbage, and would soon overflow 64 bits.
_MAX_NS = 7_258_118_400 * 10**9
_NS_IN = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d{1,3})?", re.ASCII)
_GROUPED = re.compile(r"[+-]?\d{1,3}(,\d{3})+\.\d+")
# With a decimal mark of another kind, so that it can be read in one way only.
_THOUSANDS = re.compile(r"[+-]?\d{1,3}(?P<mark>[,. \u202f'])\d{3}((?P=mark)\d{3})*(?!(?P=mark))[.,]\d+")
_SEPARATORS = {",": ",", ";": ";", "tab": "\t", "space": " "}


class Reading(NamedTuple):
    """A bad one is NaN, and keeps its place among samples that are timed by a rate."""

    load: float
    stamp_ns: int | None = None


@dataclass
class Tally:
    bad_lines: int = 0
    skipped_bytes: int = 0
    # Of the last bad one.
    reason: str | None = None
    # Set once a line could be read in two ways.
    ambiguity: str | None = None


class Reader:
    def __init__(self, config: Load) -> None:
        self.tally = Tally()
        self._config = config
        self._lines = Lines()
        self._line_number = 0
        self._has_begun = self._is_midway = False

    def join_midway(self) -> None:
        """Drops the lines on either side of a cut: part of a number would count as a huge cycle."""
        self._lines, self._is_midway = Lines(), True

    def lines(self, chunk: bytes, final: bool = False) -> list[Reading]:
        if self._is_midway:
            if not (end := re.search(rb"[\r\n]", chunk)):
                return []
            chunk, self._is_midway = chunk[end.end() :], False
        readings = []
        for line, size in self._lines.split(chunk, final=final):
            self._line_number += 1
            try:
                readings.append(self._line(line))
                self._has_begun = True
            except (ValueError, csv.Error) as error:
                self._skip(size, str(error))
                # A heading takes no sample's place.
                readings += [Reading(math.nan)] * self._has_begun
        return readings

    def payload(self, payload: bytes) -> list[Reading]:
        try:
            if len(payload) > MAX_PAYLOAD_BYTES:
                raise ValueError("a message is over 1 MB: send fewer samples in each")
            values, stamp_ns = self._unpacked(payload)
        except ValueError as error:
            self._skip(len(payload), str(error))
            return [Reading(math.nan)]
        readings = []
        for index, value in enumerate(values):
            try:
                after_ns = round(index * 1e9 / (self._config.rate or 1))
                readings.append(Reading(self._load(value), None if stamp_ns is None else stamp_ns + after_ns))
            except ValueError as error:
                self._skip(0, str(error))
                readings.append(Reading(math.nan))
        return readings

    def _unpacked(self, payload: bytes) -> tuple[list[Any], int | None]:
        config = self._config
        try:
            value = orjson.loads(payload)
        except orjson.JSONDecodeError:
            value = payload.decode(errors="replace")
        stamp_ns = self._stamp_ns(_member(value, config.time_field)) if config.time_field else None
        if config.field:
            value = _member(value, config.field)
        elif isinstance(value, dict):
            raise ValueError("a message is a JSON object: name the load's key with `field`")
        if isinstance(value, list) and len(value) > 1 and not config.rate:
            raise ValueError("a message holds several samples: give their `rate`")
        return value if isinstance(value, list) else [value], stamp_ns

    def _line(self, line: bytes) -> Reading:
        if not 0 < len(line) <= MAX_LINE_BYTES:
            raise ValueError(f"a line is over {MAX_LINE_BYTES} bytes: check the baud rate and the line ends")
        config, text = self._config, line.decode(errors="replace").replace("\xa0", " ")
        needed = max(config.column, config.time_column or 1)
        separator = _SEPARATORS[config.separator] if config.separator else self._separator(text, needed)
        if separator == " ":
            text = " ".join(text.split())
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
        if len(cells) < needed:
            raise ValueError(f"{_quoted(text)} has no column {needed}: check column and separator")
        stamp_ns = self._stamp_ns(cells[config.time_column - 1]) if config.time_column else None
        return Reading(self._load(cells[config.column - 1]), stamp_ns)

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
            self.tally.ambiguity = self.tally.ambiguity or (
                f"line {self._line_number}, {_quoted(text)}, may be one number or two:"
                ' set separator = ";" for a decimal comma, or "," for columns'
            )
            raise ValueError(self.tally.ambiguity)
        return ","

    def _load(self, value: Any) -> float:
        if not (number := _as_number(value)):
            raise ValueError(f"{_quoted(value)} is not a number")
        load = self._config.scale * float(number) + self._config.offset
        if not abs(load) < _MAX_LOAD:
            raise ValueError(f"{_quoted(value)} is out of range")
        return load

    def _stamp_ns(self, value: Any) -> int:
        if number := _as_number(value):
            stamp_ns = int(Decimal(number) * _NS_IN[self._config.time_unit])
        else:
            try:
                moment = datetime.fromisoformat(str(value).strip())
            except ValueError:
                raise ValueError(f"{_quoted(value)} is not a time: use a number or ISO 8601") from None
            since = moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH
            stamp_ns = since // timedelta(microseconds=1) * 1000
        if not 0 <= stamp_ns < _MAX_NS:
            raise ValueError(f"the time {_quoted(value)} is out of range: check time_unit")
        return stamp_ns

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
