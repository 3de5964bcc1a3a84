"""CSV tables by window, by window and cell, by test point and by measured load."""

import csv
import logging
import re
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from monitor.campaign.export.fields import Body, Field, NewFile, Survey, Windows
from monitor.campaign.export.traverse import traverse_columns, traverse_rows

if TYPE_CHECKING:
    from pathlib import Path

    from monitor.campaign.results import Results

log = logging.getLogger(__name__)

SPREADSHEET_ROWS = 1_048_576
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")
# Matches a formula after a comma or semicolon too, where a spreadsheet may split even quoted text.
_FORMULA = re.compile(r'(^|[,;])(?=[\s"]*[-=+@＝＋－＠])')


def write_tables(
    results: "Results",
    instruments: list[str],
    gauges: list[str],
    windows: Windows,
    load_windows: Windows,
    new_file: NewFile,
    decimal_comma: bool,
) -> None:
    def every_window() -> Iterator[Body]:
        return (message for name in instruments for message in windows(name))

    def points() -> Iterator[Body]:
        for name in instruments:
            yield from results.points(name)

    if instruments:
        survey = Survey("stats")
        for message in every_window():
            survey.add(message)
        _write(new_file(), _window_rows(survey, every_window()), decimal_comma)
        _write(new_file("cells"), _cell_rows(survey, every_window()), decimal_comma)
    if next(points(), None):
        survey = Survey("stats")
        for point in points():
            survey.add(point.get("stats") or {})
        _write(new_file("points"), _point_rows(survey, points()), decimal_comma)
        headings = [_heading(name, unit) for name, unit in traverse_columns()]
        _write(new_file("traverse"), [headings, *traverse_rows(points())], decimal_comma)

    def loads() -> Iterator[Body]:
        return (each for name in gauges for each in load_windows(name))

    if next(loads(), None):
        survey = Survey("load")
        for message in loads():
            survey.add(message)
        _write(new_file("loads"), _window_rows(survey, loads()), decimal_comma)


def _window_rows(survey: Survey, messages: Iterable[Body]) -> Iterator[list[Any]]:
    fields = [each for each in survey.fields if not each.axes]
    yield ["site", "instrument", "time (UTC)", *(_heading(each.name, each.unit) for each in fields)]
    for message in messages:
        yield [*_origin(message, survey.whole_seconds), *(each.value(message) for each in fields)]


def _cell_rows(survey: Survey, messages: Iterable[Body]) -> Iterator[list[Any]]:
    columns = _cell_columns(survey)
    yield ["site", "instrument", "time (UTC)", "cell", "flags", *(heading for heading, _, _ in columns)]
    for message in messages:
        origin = _origin(message, survey.whole_seconds)
        lists = [_by_cell(each, beam, message) for _, each, beam in columns]
        for cell in range(max(map(len, lists))):
            yield [*origin, cell, message.get("flags"), *(_item(values, cell) for values in lists)]


def _point_rows(survey: Survey, points: Iterable[Body]) -> Iterator[list[Any]]:
    fields, columns = [each for each in survey.fields if not each.axes], _cell_columns(survey)
    own = [each for each in Survey("point").fields if each.name not in ("start", "state", "status")]
    yield [
        *("site", "instrument", "time (UTC)", "start (UTC)"),
        *(_heading(each.name, each.unit) for each in own),
        *(heading for heading, _, _ in columns),
        *(_heading(f"stats_{each.name}", each.unit) for each in fields),
    ]
    for point in points:
        stats = point.get("stats") or {}
        yield [
            *_origin(point, False),
            _time(point.get("start"), False),
            *(each.value(point) for each in own),
            *(_item(_by_cell(each, beam, stats), point.get("cell")) for _, each, beam in columns),
            *(each.value(stats) for each in fields),
        ]


def _cell_columns(survey: Survey) -> list[tuple[str, Field, int | None]]:
    by_cell = [(_heading(f.name, f.unit), f, None) for f in survey.fields if f.axes == ("cell",)]
    by_beam = [
        (_heading(f"{each.name}_{beam + 1}", each.unit), each, beam)
        for each in survey.fields
        if each.axes == ("beam", "cell")
        for beam in range(survey.sizes.get("beam", 0))
    ]
    return [*by_cell, *by_beam]


def _by_cell(field: Field, beam: int | None, message: Body) -> list[Any]:
    values = field.value(message)
    return (values if beam is None else _item(values, beam)) or []


def _item(values: list[Any] | None, index: int | None) -> Any:
    return values[index] if values and index is not None and index < len(values) else None


def _heading(name: str, unit: str) -> str:
    return name if unit in ("", "1") else f"{name} ({unit})"


def _origin(message: Body, whole_seconds: bool) -> list[Any]:
    return [message["site"], message["instrument"], _time(message["time"], whole_seconds)]


def _time(rfc_3339: str | None, whole_seconds: bool) -> str | None:
    """Write the time without its T and its zone, or spreadsheets would take it for text."""
    return rfc_3339 and rfc_3339.replace("T", " ").removesuffix("Z")[: 19 if whole_seconds else None]


def _entry(value: Any, decimal_comma: bool) -> str:
    if isinstance(value, float):
        return repr(value).replace(".", ",") if decimal_comma else repr(value)
    if isinstance(value, int):
        # True and false are 1 and 0, which need no translation.
        return str(int(value))
    if not value:
        return ""
    text = " ".join(value) if isinstance(value, list) else str(value)
    return _FORMULA.sub(r"\1'", _CONTROL.sub(" ", text))


def _write(path: "Path", rows: Iterable[list[Any]], decimal_comma: bool) -> None:
    count = 0
    # Without the byte-order mark, Excel does not read UTF-8.
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file, delimiter=";" if decimal_comma else ",")
        for row in rows:
            writer.writerow([_entry(value, decimal_comma) for value in row])
            count += 1
    if count > SPREADSHEET_ROWS:
        log.warning("%s has %d rows, more than a spreadsheet shows: try --separate", path.name, count)
