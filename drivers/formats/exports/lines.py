"""What the decoders of text exports share."""

import re
import unicodedata
from abc import ABC, abstractmethod
from typing import ClassVar

from drivers.formats.base import BaseDecoder
from drivers.formats.hints import NO_HINTS, Hints
from drivers.pings import Decoded, Skipped
from drivers.text import Lines

_PLAIN = bytes.maketrans(b",;\t", b".  ")
_GROUPED_BY_SPACES = re.compile(rb"(?<![^;\t])\d{1,3}(?: \d{3})+(?:[.,]\d+)?(?![^;\t])")
# A line with this many separators is a table's row, and no line of a header.
_ROW_SEPARATORS = 10


class LineDecoder(BaseDecoder, ABC):
    """A `Decoder` whose subclass reads one line at a time, and gathers samples until `_flush`."""

    skip_reason: ClassVar[str] = (
        "lines that are damaged, or lack the columns that the maker's converter writes"
    )
    # Whether `_read` is given blank lines too, as empty lines of no bytes.
    reads_blank_lines: ClassVar[bool] = False

    def __init__(self, hints: Hints = NO_HINTS) -> None:
        super().__init__(hints)
        self.proved = False
        self._lines = Lines(keeps_blank=self.reads_blank_lines)
        self._out: list[Decoded] = []
        self._skipped = 0
        # Length of the latest row if its columns are padded, else 0. A shorter last line has been cut.
        self._padded_width = 0

    def feed(self, chunk: bytes) -> list[Decoded]:
        for line, n_bytes in self._lines.split(chunk):
            self._read(line, n_bytes)
        return self._take_output()

    def finish(self) -> list[Decoded]:
        for line, n_bytes in self._lines.split(b"", final=True):
            if 0 < len(line) < self._padded_width:
                self._skipped += n_bytes - 1
            else:
                self._read(line, max(0, n_bytes - 1))
        self._end()
        return self._take_output()

    @abstractmethod
    def _read(self, line: bytes, n_bytes: int) -> None: ...

    @abstractmethod
    def _flush(self) -> None:
        """Turn the samples gathered so far into pings."""

    @abstractmethod
    def _end(self) -> None:
        """Finish whatever is waiting for further lines."""

    def _skip(self, n_bytes: int) -> None:
        self._skipped += n_bytes

    def _take_output(self) -> list[Decoded]:
        self._flush()
        out, skipped = self._out, self._skipped
        self._out, self._skipped = [], 0
        return [Skipped(skipped, self.skip_reason), *out] if skipped else out


def commas_separate(line: bytes) -> bool:
    """Whether commas separate cells. A decimal comma lies between digits, in a line with other separators."""
    if b"," not in line or b";" in line or b"\t" in line:
        return False
    # Commas are separators if a word has two of them, or a point before one.
    return b" " not in line or bool(re.search(rb"\D,|,\D|[,.]\d*,", line))


def normalise_line(line: bytes, *, commas_separate: bool) -> bytes:
    """Return the line with spaces between cells and with decimal points, however a spreadsheet saved it."""
    if not line.isascii():
        # Full-width digits and no-break spaces become the ordinary ones.
        text = unicodedata.normalize("NFKC", line.decode(errors="replace"))
        line = text.replace("\u2212", "-").encode()
    if b" " in line and line.count(b";") + line.count(b"\t") >= _ROW_SEPARATORS:
        line = _GROUPED_BY_SPACES.sub(lambda found: found[0].replace(b" ", b""), line)
    if commas_separate:
        # Replace only the unquoted commas: a quoted one is a decimal comma.
        parts = line.split(b'"')
        parts[::2] = [part.replace(b",", b" ") for part in parts[::2]]
        line = b"".join(parts)
    if b"," in line and b"." in line:
        # Remove the thousands separator, which is the rarer of the two marks.
        mark = rb"," if line.count(b",") < line.count(b".") else rb"\."
        line = re.sub(rb"(?<=\d)%s(?=\d{3}(?!\d))" % mark, b"", line)
    return line.translate(_PLAIN, b'"')
