"""What the Vectrino's and the Vector's exports share: a header, then a row of numbers for each sample."""

import math
import re
from abc import abstractmethod
from typing import ClassVar

from drivers.formats.exports.counter import CounterFilter, Row
from drivers.formats.exports.header import MAX_LINES, Header, begins_header
from drivers.formats.exports.lines import LineDecoder, commas_separate, normalise_line
from drivers.formats.hints import NO_HINTS, Hints

# One cell of each kind, as the converter writes it or a spreadsheet saves it again.
COUNT = rb"\d{1,9}"
BITS = rb"[01]{1,8}"
VELOCITY = rb"(?:[-+]?\d(?:\.\d+)?(?:[eE]-\d+|[eE]\+0+)?|-?[1-3]\d\.\d+|-?\.\d+)"
AMPLITUDE = rb"[12]?\d?\d"
SNR = rb"(?:[-+]?\d{0,3}\.?\d+|-1\.#\w+|-?inf|-?nan)"
CORRELATION = rb"(?:\d?\d|100)"
DECIMAL = rb"[-+]?\d{0,7}\.?\d+"
_RESPELT = re.compile(rb"\d[eE][-+]?\d|\(\d|\d-(?: |$)")
_EXPONENT, _NEGATIVE = re.compile(rb"-?\d(?:\.\d+)?[eE][-+]?\d\d?"), re.compile(rb"\(([\d.]+)\)|([\d.]+)-")
# A line with this many words is a data row: no line in a header's lists of columns is so long.
_FEWEST_CELLS = 12


def row_pattern(*cells: bytes) -> re.Pattern[bytes]:
    return re.compile(b" ".join(cells), re.IGNORECASE)


def ends_with(words: list[bytes], pattern: re.Pattern[bytes], cells: int) -> bool:
    """Whether the last `cells` words match, since a logger's time stamp or a cut line may come first."""
    return len(words) >= cells and pattern.fullmatch(b" ".join(words[-cells:])) is not None


def split_cells(text: bytes) -> list[bytes]:
    """Split a normalised line into cells, and restore numbers that another program has reformatted."""
    words = text.split()
    if _RESPELT.search(text):
        words = [*map(_usual_spelling, words)]
    # Strip the ".0" that a spreadsheet adds to counts. The converter's own rows have at most nine points.
    if text.count(b".") >= _FEWEST_CELLS:
        words = [word.removesuffix(b".0") for word in words]
    return words


def _usual_spelling(word: bytes) -> bytes:
    if _EXPONENT.fullmatch(word):
        return (b"%.6f" % float(word)).rstrip(b"0").rstrip(b".")
    found = _NEGATIVE.fullmatch(word)
    return b"-" + (found[1] or found[2]) if found else word


def number(word: bytes) -> float:
    try:
        value = float(word)
    except ValueError:
        return math.nan
    return value if abs(value) < 1e10 else math.nan


class RowDecoder(LineDecoder):
    # How the instrument's serial number begins.
    serial_prefix: ClassVar[str]

    def __init__(self, hints: Hints = NO_HINTS) -> None:
        super().__init__(hints)
        self._rows: list[Row] = []
        self._in_header = False
        self._begin()

    def _begin(self) -> None:
        """Reset the state for a new export."""
        self._header = Header()
        self._counter = CounterFilter(self._accept, self._skip)
        self._has_rows = False

    @abstractmethod
    def _read_row(self, words: list[bytes], n_bytes: int) -> bool:
        """Read a data row. Return False if the line is not one."""

    @abstractmethod
    def _accept(self, row: Row, step: int) -> None:
        """Take a row that is `step` samples after the last."""

    def _read(self, line: bytes, n_bytes: int) -> None:
        text = normalise_line(line, commas_separate=commas_separate(line))
        words = split_cells(text)
        if self._read_row(words, n_bytes):
            self._in_header, self._has_rows = False, True
            self._padded_width = len(line) if b"   " in line else 0
        elif self._header.lists_columns and len(words) >= _FEWEST_CELLS:
            self._skip(n_bytes)
        elif self._in_header and self._header.lines < MAX_LINES:
            self._header.read(text)
            self.proved |= self._header.serial.startswith(self.serial_prefix)
        elif begins_header(text, after_rows=self._has_rows):
            self._end()
            self._flush()
            self._begin()
            self._in_header = True
        else:
            self._skip(n_bytes)
