"""A traverse's tables."""

import dataclasses

import numpy as np

from monitor.campaign.report.blocks import Cell, Chapter, Table
from monitor.campaign.report.estimates import PAPERS
from monitor.campaign.report.tank.traverse.arrangement import levels
from monitor.campaign.report.tank.traverse.readings import Reading

# Each heading, with its format and its cells.
Columns = dict[str, tuple[str, list[Cell]]]


def point_table(readings: list[Reading], stress: str) -> Table:
    """`stress` is the key of the shear stress to list."""

    def values(key: str, factor: int = 1) -> list[Cell]:
        return [factor * each.value(key) for each in readings]

    def errors(key: str, factor: int = 1) -> list[Cell]:
        return [factor * each.error(key) for each in readings]

    quality: list[Cell] = [
        each.quality + " (not drawn)" * (not each.is_drawn and each.point["speed"] is not None)
        for each in readings
    ]
    has_full = any(np.isfinite(each.value("tke_full")) for each in readings)
    tke = {"TKE, full (m²/s²)": "tke_full"} if has_full else {f"TKE, {PAPERS} (m²/s²)": "tke"}
    columns: Columns = {"No.": ("d", [each.number for each in readings])}
    columns |= _names(readings) | {"Quality": ("", quality)} | _places(readings)
    columns |= {
        "Cell's range (mm)": (".0f", [1000 * r.value("range") if r.has_cells else None for r in readings]),
        **{f"Mean (m/s): {axis.upper()}": ("+.3f", values(f"mean_{axis}")) for axis in "xyz"},
        "Speed (m/s): Level": (".3f", values("speed")),
        "Speed (m/s): ±": (".2g", errors("speed")),
        "TI u (%): Full": (".1f", values("ti_u_full", 100)),
        "TI u (%): ±": (".1f", errors("ti_u_full", 100)),
        "TI u (%): Papers'": (".1f", values("ti_u", 100)),
        **{heading: (".2e", values(key)) for heading, key in tke.items()},
        f"Stress {stress.replace('uw', 'u′w′')} (m²/s²)": ("+.2e", values(stress)),
        "Time (s)": (",.0f", values("duration_s")),
    }
    caption = (
        "Over the whole of each point, with noise out. Means are signed, in the probe's axes. ± is the standard error"
        " of the value before it. Stresses are covariances, not in Pa. A point's number opens its details."
    )
    return _table("traverse", "Test points", caption, columns)


def withdrawn_table(readings: list[Reading]) -> Table:
    columns = _names(readings)
    columns |= {"Status": ("", [each.quality for each in readings])}
    columns |= _places(readings)
    columns |= {
        "Start (UTC)": ("", [(each.point["start"] or "")[:19].replace("T", " ") for each in readings]),
        "Time (s)": (",.0f", [each.value("duration_s") for each in readings]),
        "Mean X (m/s)": ("+.3f", [each.value("mean_x") for each in readings]),
        "Speed (m/s)": (".3f", [each.value("speed") for each in readings]),
    }
    caption = "These records are kept, but are in no figure and no headline."
    return _table("withdrawn", "Excluded and redone points", caption, columns)


def merged(chapters: list[Chapter], key: str) -> list[Table]:
    """Join the chapters' tables of one key, if there are several and they state the same things."""
    tables = [
        (chapter.name, block)
        for chapter in chapters
        for blocks in chapter.sections.values()
        for block in blocks
        if isinstance(block, Table) and block.key == key
    ]
    if len(tables) < 2 or len({table.title for _, table in tables}) > 1:
        return []
    # Take the widest table's columns: points without full values or signed means have fewer.
    widest = max((table for _, table in tables), key=lambda table: len(table.columns))
    rows: list[list[Cell]] = [
        [name, *map(dict(zip(table.columns, row, strict=True)).get, widest.columns)]
        for name, table in tables
        for row in table.rows
    ]
    return [dataclasses.replace(widest, columns={"Instrument": ""} | widest.columns, rows=rows)]


def _names(readings: list[Reading]) -> Columns:
    """The instrument and the probe are listed only where they tell the points apart."""
    columns: Columns = {"Point": ("", [each.name for each in readings])}
    if len({r.instrument for r in readings}) > 1 and any(r.instrument != r.name for r in readings):
        columns["From"] = ("", [each.instrument for each in readings])
    if len({r.probe for r in readings}) > 1 and any(r.probe != r.instrument for r in readings):
        columns["Probe"] = ("", [each.probe for each in readings])
    return columns


def _places(readings: list[Reading]) -> Columns:
    return {
        f"Position (m): {axis}": ("g", [each.place_m(axis) for each in readings])
        for axis in "xyz"
        if levels(readings, axis)
    }


def _table(key: str, title: str, caption: str, columns: Columns) -> Table:
    """Columns of numbers that no point has are left out."""
    kept = {
        heading: (form, cells)
        for heading, (form, cells) in columns.items()
        if not form or np.isfinite(np.array(cells, float)).any()
    }
    rows = [list(row) for row in zip(*(cells for _, cells in kept.values()), strict=True)]
    return Table(key, title, caption, {heading: form for heading, (form, _) in kept.items()}, rows)
