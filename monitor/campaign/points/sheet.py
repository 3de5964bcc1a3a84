"""Reads a sheet of test points: a row for each, with its file, name, position and trim."""

import csv
import logging
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from monitor.config.blades.sheet import Row, Sheet, is_number, read_lines, split
from monitor.errors import InputError
from monitor.runtime.points.entry import Label

log = logging.getLogger(__name__)

_HEADINGS = {
    "file": r"(data ?)?file ?(name)?|recording|path",
    "name": r"name|label|(test )?point( ?name)?",
    **{axis: f"{axis}( ?pos(ition)?)?|pos(ition)? ?{axis}" for axis in "xyz"},
    "start": r"(t ?|trim )?start( ?time)?|from|begin",
    "end": r"(t ?|trim )?(end|stop)( ?time)?|to",
}
_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254, "ft": 0.3048}
_SECONDS = {"s": 1.0, "ms": 0.001, "min": 60.0}
_SPELLINGS = {
    **{f"{prefix}met(re|er)s?": unit for prefix, unit in (("", "m"), ("centi", "cm"), ("milli", "mm"))},
    **{"inch(es)?": "in", "feet": "ft", "sec(ond)?s?": "s", "min(ute)?s?": "min"},
}
# A unit stands in brackets, or is a known one after a space, a comma or a slash.
_KNOWN_UNIT = "|".join([*_METRES, *_SECONDS, *_SPELLINGS])
_UNIT = rf"(?: ?[(\[] ?(?P<bracketed>.*?) ?[)\]]|[ ,/]+(?:in )?(?P<bare>{_KNOWN_UNIT}))?"
_MAX_NAME, _MAX_METRES, _MAX_SECONDS = 200, 1e7, 1e9


@dataclass(frozen=True)
class SheetRow:
    # The sheet and the line, to begin a message with.
    place: str
    file: str
    # The name is empty if the sheet gives none.
    label: Label
    start_s: float | None
    end_s: float | None


def read_point_sheet(path: Path, *, warns: bool = True) -> list[SheetRow]:
    """Raises `InputError`, with the line, for a mistake or an ambiguity."""
    lines = read_lines(path, code_page="cp1252")
    sheet, headings = _find_header(path, lines)
    _fill(sheet, lines, headings)
    if warns:
        _warn_of_guesses(sheet, headings)
    numbers = {
        key: sheet.optional_numbers(key, _METRES if key in "xyz" else _SECONDS)
        for key in ("x", "y", "z", "start", "end")
    }
    rows = []
    for at, file in enumerate(sheet.texts("file")):
        # Rounding removes the last digit's error from a change of unit, as in 350 mm.
        x, y, z, start_s, end_s = (
            None if each[at] is None else round(each[at] or 0, 9) for each in numbers.values()
        )
        name = " ".join(sheet.cell(at, "name").split())
        if len(name) > _MAX_NAME or not name.isprintable():
            raise sheet.error(at, f"the name is not plain text of up to {_MAX_NAME} characters: change it")
        if any(abs(each or 0) > _MAX_METRES for each in (x, y, z)):
            raise sheet.error(at, f"the position is beyond {_MAX_METRES:g} m: check its unit")
        if not all(0 <= (each or 0) <= _MAX_SECONDS for each in (start_s, end_s)):
            raise sheet.error(
                at, "the start or the end is out of range: give seconds from the file's first ping"
            )
        if end_s is not None and end_s <= (start_s or 0):
            raise sheet.error(
                at,
                f"the end, {end_s:g} s, is not after the start, {start_s or 0:g} s:"
                " count both from the file's first ping",
            )
        rows.append(SheetRow(f"{path}, line {sheet.rows[at][0]}", file, Label(name, x, y, z), start_s, end_s))
    return rows


def _find_header(path: Path, lines: list[str]) -> tuple[Sheet, list[str]]:
    """Take the line that names the most columns, since a title above it may hold the word "file" too."""
    best: tuple[int, str, list[str], list[tuple[str, str, int]]] | None = None
    for number, line in enumerate(lines, 1):
        for separator in ";\t,| ":
            headings = split(line.lstrip("#%"), separator)
            found = [(*match, at) for at, cell in enumerate(headings) if (match := _maybe_heading(cell))]
            # Words between spaces are a header only if all are known. Otherwise they are a sentence.
            if separator == " " and len(found) < len(headings):
                continue
            if any(key == "file" for key, _, _ in found) and (best is None or len(found) > len(best[3])):
                best = number, separator, headings, found
    if best is None:
        raise InputError(
            f"{path}, line 1: no row names the column file: add a header such as file,name,x,y,z,start,end"
        )
    number, separator, headings, found = best
    columns: dict[str, int] = {}
    for key, _, at in found:
        if columns.setdefault(key, at) != at:
            raise InputError(
                f"{path}, line {number}: both {headings[columns[key]]!r} and {headings[at]!r} could be the {key}:"
                " rename one"
            )
    return Sheet(path, [], columns, {key: unit for key, unit, _ in found}, number, separator), headings


def _maybe_heading(cell: str) -> tuple[str, str] | None:
    """Return the column that a heading stands for, and its unit."""
    text = re.sub(r"[\s_-]+", " ", unicodedata.normalize("NFKC", cell).lower()).strip(" :")
    for key, pattern in _HEADINGS.items():
        if match := re.fullmatch(f"(?:{pattern}){_UNIT}", text):
            return key, _unit(match["bracketed"] or match["bare"] or "")
    return None


def _unit(text: str) -> str:
    text = text.lower().strip("()[] ")
    return next((unit for spelling, unit in _SPELLINGS.items() if re.fullmatch(spelling, text)), text)


def _fill(sheet: Sheet, lines: list[str], headings: list[str]) -> None:
    file_at = sheet.columns["file"]
    for number, cells in _split_rows(sheet, lines):
        file = "".join(cells[file_at : file_at + 1])
        is_comment = cells[0].startswith("#") and (file_at == 0 or not file)
        if is_comment or cells == headings or not "".join(cells).strip("-=_:` "):
            continue
        if not sheet.rows and not file.strip("-()[] ") and not re.search(r"\d", "".join(cells)):
            # This is a row of units under the header.
            for key, at in sheet.columns.items():
                sheet.units[key] = sheet.units[key] or _unit("".join(cells[at : at + 1]))
            continue
        sheet.rows.append((number, cells))
        if len(cells) > len(headings) or (sheet.separator == " " and len(cells) < len(headings)):
            raise sheet.error(
                -1,
                f"{len(cells)} values under {len(headings)} headings: look for a missing value or heading,"
                " a stray separator or a decimal comma without quotes",
            )
    if not sheet.rows:
        raise InputError(
            f"{sheet.path}, line {sheet.header_line}: there is no row under the header: add one for each point"
        )


def _split_rows(sheet: Sheet, lines: list[str]) -> list[Row]:
    """Return the rows under the header that are not empty. A quoted cell, such as a note, may span lines."""
    below, first = lines[sheet.header_line :], sheet.header_line + 1
    if sheet.separator == " ":
        return [(number, cells) for number, line in enumerate(below, first) if (cells := split(line, " "))]
    rows, number = [], first
    # Spaces after a closing quote are dropped, since the strict reader that finds an unclosed quote refuses them.
    padded = re.compile(f'" +(?={re.escape(sheet.separator)}|$)')
    reader = csv.reader(
        (padded.sub('"', line) + "\n" for line in below),
        delimiter=sheet.separator,
        skipinitialspace=True,
        strict=True,
    )
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append((number, cells))
            number = first + reader.line_num
    except csv.Error:
        raise InputError(
            f"{sheet.path}, line {number}: a quotation mark has no partner: close it or delete it"
        ) from None
    return rows


def _warn_of_guesses(sheet: Sheet, headings: list[str]) -> None:
    # A column of numbers that is not read may be a misspelt position or trim. One of words is taken for notes.
    unread = [
        heading
        for at, heading in enumerate(headings)
        if at not in sheet.columns.values()
        and any(is_number("".join(cells[at : at + 1])) for _, cells in sheet.rows)
    ]
    if unread:
        log.warning(
            "%s, line %d: not read: %s. The columns that are read are %s",
            *(sheet.path, sheet.header_line, ", ".join(map(repr, unread)), ", ".join(_HEADINGS)),
        )
    if "\ufffd" in "".join(read_lines(sheet.path)):
        for at in range(len(sheet.rows)):
            if not (name := sheet.cell(at, "name")).isascii():
                log.warning(
                    "%s, line %d: the sheet is not Unicode, so a name was read as Western European: %r."
                    " If that is wrong, save it as CSV UTF-8",
                    *(sheet.path, sheet.rows[at][0], name),
                )
                break
