"""A table of named columns, as spreadsheets and solvers save it."""

import csv
import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from drivers.text import decode_text, text_encoding
from dsp.compiled import Floats
from monitor.errors import InputError

_MAX_BYTES = 4_000_000
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([ed][+-]?\d+)?", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_BRACKETED = re.compile(r"(.*?)\s*([(\[].*[)\]])")
_WORD = re.compile(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?|[(\[][^)\]]*[)\]]")
# A spreadsheet's errors, such as #REF! and #N/A, are not comments.
_COMMENT = re.compile(r"[!%]|//|#(?![A-ZÀ-Ý/0¡¿]+[!?]$|N/?[AVBD]$|#+$)")

Row = tuple[int, list[str]]


def read_lines(path: Path, code_page: str | None = None) -> list[str]:
    """Text that is not Unicode is read in `code_page`. Without one, its other characters become U+FFFD."""
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}): check the path") from None
    text = decode_text(data)
    if code_page and "\ufffd" in text and text_encoding(data) == "utf-8":
        # Decode only the runs that are not UTF-8, since one stray byte must not spoil the other characters.
        text = decode_text(re.sub(rb"[\x80-\xff]+", lambda run: _as_utf_8(run[0], code_page), data))
    if "\0" in text:
        raise InputError(f"{path} is not a text table: save it as CSV")
    if len(data) > _MAX_BYTES:
        raise InputError(f"{path} is over the limit of {_MAX_BYTES / 1e6:g} MB for a table: use fewer rows")
    text = re.sub("[\u200b\ufeff]", "", re.sub("[\xa0\u202f]", " ", text))
    return re.sub("[−–]", "-", text).split("\n")


def _as_utf_8(data: bytes, code_page: str) -> bytes:
    try:
        return data.decode().encode()
    except UnicodeDecodeError:
        return data.decode(code_page, errors="replace").encode()


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text))


def split(line: str, separator: str) -> list[str]:
    """Split a line into cells, dropping the empty ones with which a spreadsheet pads a row."""
    if separator == " ":
        cells = _WORD.findall(line)
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error:
            cells = [line]
    cells = [cell.strip().strip("'\"").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


@dataclass
class Sheet:
    path: Path
    rows: list[Row]
    columns: dict[str, int]
    units: dict[str, str] = field(default_factory=dict)
    header_line: int = 1
    separator: str = " "

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.rows[row][0]}: {cause}")

    def cell(self, row: int, name: str) -> str:
        """Return the cell's text, which is empty if the row or the table lacks that column."""
        column, cells = self.columns.get(name), self.rows[row][1]
        return cells[column] if column is not None and column < len(cells) else ""

    def texts(self, name: str) -> list[str]:
        texts = [self.cell(row, name) for row in range(len(self.rows))]
        if "" in texts:
            raise self.error(texts.index(""), f"the {name} is missing: fill it in, or delete the row")
        return texts

    def numbers(self, name: str, scales: Mapping[str, float] | None = None) -> Floats:
        """`scales` holds the units that the column may have, each with its factor."""
        self.texts(name)
        return np.array(self.optional_numbers(name, scales))

    def optional_numbers(self, name: str, scales: Mapping[str, float] | None = None) -> list[float | None]:
        """As `numbers`, with None for an empty cell."""
        unit = self.units.get(name, "")
        if scales and unit and unit not in scales:
            raise InputError(
                f"{self.path}, line {self.header_line}: the {name} cannot be in {unit!r}:"
                f" use one of {', '.join(scales)}"
            )
        marks, scale = self._decimal_marks(), scales[unit] if scales and unit else 1.0
        values: list[float | None] = []
        for row in range(len(self.rows)):
            if not (text := self.cell(row, name)):
                values.append(None)
                continue
            plain = text.lower().replace(",", ".").replace("d", "e")
            if not is_number(text) or not math.isfinite(float(plain)):
                raise self.error(row, f"the {name} {text[:40]!r} is not a number: write one, such as 0.25")
            if _GROUPED.fullmatch(text) and marks != {text[-4]}:
                whole = text[:-4] + text[-3:]
                raise self.error(row, f"the {name} {text!r} is ambiguous: write {text}0 or {whole}")
            values.append(float(plain) * scale)
        return values

    def _decimal_marks(self) -> set[str]:
        """Return the table's decimal marks, judged from the numbers whose mark cannot separate thousands."""
        sure = "".join(
            cell
            for _, cells in self.rows
            for cell in cells
            if is_number(cell) and not _GROUPED.fullmatch(cell)
        )
        return set(sure) & {".", ","} or (set() if self.separator == ";" else {"."})


def find_sheet(path: Path, lines: list[str], names: Mapping[str, str], needed: Collection[str]) -> Sheet:
    """The table under the first line that names the `needed` columns. `names` holds a pattern for each."""
    for number, line in enumerate(lines, 1):
        for separator in ";\t,| ":
            headings = split(line.lstrip("#!%"), separator)
            found = [(*match, at) for at, cell in enumerate(headings) if (match := _heading(cell, names))]
            columns = {name: at for name, _, at in found}
            if columns.keys() >= set(needed):
                if len(columns) < len(found):
                    raise InputError(f"{path}, line {number}: two columns hold the same quantity: keep one")
                sheet = Sheet(path, [], columns, {name: unit for name, unit, _ in found}, number, separator)
                _fill(sheet, lines, len(headings))
                return sheet
    first = next((number for number, line in enumerate(lines, 1) if line.strip()), 1)
    raise InputError(f"{path}, line {first}: no row names the columns {', '.join(needed)}: add that header")


def _heading(cell: str, names: Mapping[str, str]) -> tuple[str, str] | None:
    """Return the name and the unit of the column that this heading stands for, if any."""
    text, unit = cell.lower(), ""
    if bracketed := _BRACKETED.fullmatch(text):
        text, unit = bracketed[1], _unit(bracketed[2])
    for name, pattern in names.items():
        suffix = r"(?:[\s_,/]+(?:in )?([mc]?m|in|ft|deg\w*|rad|radians|°|r))?"
        if match := re.fullmatch(f"(?:{pattern}){suffix}", text):
            return name, _unit(match[1] or "") or unit
    return None


def _unit(text: str) -> str:
    if text in ("(-)", "[-]"):
        # Keep "-" as a unit, so that a dimensionless column is refused and not read as metres.
        return "-"
    text = text.lower().strip("()[] -")
    # Take U+FFFD for a degree sign from an old code page: no other unit has a non-ASCII character.
    for pattern, unit in (
        ("deg.*|[°º\ufffd]", "deg"),
        ("radians?", "rad"),
        ("met(re|er)s?", "m"),
        ("./r", "r"),
    ):
        if re.fullmatch(pattern, text):
            return unit
    return text


def _fill(sheet: Sheet, lines: list[str], width: int) -> None:
    for number, line in enumerate(lines[sheet.header_line :], sheet.header_line + 1):
        cells = split(line, sheet.separator)
        if not cells or _COMMENT.match(cells[0]) or not line.strip("-=#` \t"):
            continue
        if not sheet.rows and not any(re.search(r"\d", cell) for cell in cells):
            for name, column in sheet.columns.items():
                sheet.units[name] = sheet.units[name] or _unit("".join(cells[column : column + 1]))
            continue
        sheet.rows.append((number, cells))
        if len(cells) > width or (sheet.separator == " " and len(cells) < width):
            raise sheet.error(
                -1,
                f"{len(cells)} values under {width} headings: look for a missing value or a stray separator",
            )
    if len(sheet.rows) < 2:
        raise InputError(
            f"{sheet.path}, line {sheet.header_line}: the table needs at least two rows: add them"
        )
