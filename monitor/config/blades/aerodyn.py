"""AeroDyn's airfoil files (v13 and v15) and blade file (v15). Each reader gives None for another kind."""

import re
from pathlib import Path

from monitor.config.blades.sheet import Row, Sheet, is_number
from monitor.errors import InputError

_POLAR_COLUMNS = {"angle": 0, "lift": 1, "drag": 2}
_BLADE_COLUMNS = {"span": 0, "twist": 4, "chord": 5, "polar": 6}


def airfoil_sheet(path: Path, lines: list[str]) -> Sheet | None:
    tables = _setting(lines, r"NumTabs|Number of airfoil tables")
    if tables and tables[1] != 1:
        raise InputError(
            f"{path}, line {tables[0]}: there are {tables[1]} tables: put the one for the blade's Reynolds"
            " number first, and change this count to 1"
        )
    if angles := _setting(lines, "NumAlf"):
        return _trim_to_count(Sheet(path, _rows(lines, angles[0]), _POLAR_COLUMNS), *angles)
    if not tables:
        return None
    # Version 13 has no count. Its settings, whose number varies, are each one value and then words.
    rows: list[Row] = []
    for number, cells in _rows(lines, tables[0]):
        if cells[0].upper() == "EOT":
            break
        if rows or (len(cells) > 1 and is_number(cells[1])):
            rows.append((number, cells))
    if len(rows) < 2:
        raise InputError(f"{path}, line {tables[0]}: no table of angle, lift and drag follows: add it")
    return _check_widths(Sheet(path, rows, _POLAR_COLUMNS))


def blade_sheet(path: Path, lines: list[str]) -> Sheet | None:
    if not (nodes := _setting(lines, "NumBlNds")):
        return None
    # Skip the row of names and the row of units.
    return _trim_to_count(Sheet(path, _rows(lines, nodes[0])[2:], _BLADE_COLUMNS), *nodes)


def _setting(lines: list[str], name: str) -> tuple[int, int] | None:
    """Return the line number and the value of the whole-number setting `name`, if there is one."""
    for number, line in enumerate(lines, 1):
        if match := re.match(rf"\s*(\d{{1,9}})[\s!-]+(?:{name})\b", line, re.IGNORECASE):
            return number, int(match[1])
    return None


def _rows(lines: list[str], after: int) -> list[Row]:
    texts = (re.split("[!#%]", line)[0].strip() for line in lines[after:])
    # Fortran also takes commas between values.
    return [
        (number, re.findall(r"[^\s,]+" if "." in text or len(text.split()) == 1 else r"\S+", text) or [text])
        for number, text in enumerate(texts, after + 1)
        if text
    ]


def _trim_to_count(sheet: Sheet, line: int, count: int) -> Sheet:
    if not 2 <= count <= len(sheet.rows):
        raise InputError(
            f"{sheet.path}, line {line}: {count} rows are announced and {len(sheet.rows)} follow:"
            " give two or more, and their count"
        )
    del sheet.rows[count:]
    return _check_widths(sheet)


def _check_widths(sheet: Sheet) -> Sheet:
    """Refuse rows of unequal length: between spaces, a missing value would shift the other columns."""
    widths = [len(cells) for _, cells in sheet.rows]
    if min(widths) < max(widths):
        usual = max(widths, key=widths.count)
        row = next(row for row, width in enumerate(widths) if width != usual)
        raise sheet.error(row, f"{widths[row]} values where other rows have {usual}: look for a missing one")
    return sheet
