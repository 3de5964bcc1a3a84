"""Puts the traverse together: its headlines, notes, figures and tables, and what folds away."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from monitor.campaign.report.binning import numbers
from monitor.campaign.report.blocks import Block, Chapter, Figure, counted, span
from monitor.campaign.report.instrument import notes_on
from monitor.campaign.report.tank import series
from monitor.campaign.report.tank.points import cell_profiles
from monitor.campaign.report.tank.traverse import figures, tables
from monitor.campaign.report.tank.traverse.arrangement import (
    Arrangement,
    Lines,
    Plane,
    arrange,
    grouped,
    levels,
    place,
    place_text,
)
from monitor.campaign.report.tank.traverse.quantities import Quantity, ranked
from monitor.campaign.report.tank.traverse.readings import Reading, read_points
from monitor.campaign.results import Results

_MOST_NAMED, _MOST_PLANES_UNFOLDED = 5, 4
FIGURES, TABLE, WITHDRAWN = "Figures", "Test points", "Excluded and redone"


@dataclass
class PointDetails:
    number: int
    name: str
    instrument: str
    position: str
    quality: str
    # Empty for an instrument's only point, whose figures are in that instrument's chapter.
    sections: dict[str, list[Block]]


@dataclass
class Traverse:
    summary: dict[str, str]
    notes: list[str]
    # Those other than `FIGURES`, `TABLE` and `WITHDRAWN` are folded away.
    sections: dict[str, list[Block]]
    points: list[PointDetails]
    # The instruments whose points were all excluded or redone.
    withdrawn_instruments: list[str]


def make_traverse(results: Results, chapters: list[Chapter]) -> Traverse | None:
    """Return None unless the tank chapters have several points, or one that was excluded or redone."""
    names = list(dict.fromkeys(each.name for each in chapters if each.kind == "tank"))
    readings, withdrawn = read_points(results, names)
    if len(readings) < 2 and not withdrawn:
        return None
    arrangement, (main, second, rest) = arrange(readings), ranked(readings)
    shown, folded = _figures(arrangement, readings, main, second, rest) if readings[1:] else ([], [])
    profiled = [each for each in readings if each.is_drawn and each.has_cells]
    stress = next((each.key for each in main if each.key in ("xz", "yz")), "uw")
    in_use = grouped(readings, lambda each: each.instrument)
    used = [each for each in chapters if each.name in in_use]
    sections: dict[str, list[Block]] = {
        FIGURES: [*shown],
        TABLE: [tables.point_table(readings, stress)] if readings else [],
        WITHDRAWN: [tables.withdrawn_table(withdrawn)] if withdrawn else [],
        "More figures": [*folded],
        "Profiles by cell": [
            *_drawable(cell_profiles([r.point for r in profiled], all(r.qc for r in profiled)))
        ],
        "More values at each point": [*tables.merged(used, "points")],
        "Scaling to a site": [*tables.merged(used, "scaling")],
    }
    dropped = [name for name in grouped(withdrawn, lambda each: each.instrument) if name not in in_use]
    notes = _place_notes(arrangement, readings) + _value_notes(readings, main)
    if idle := [name for name in names if name not in in_use and name not in dropped]:
        notes.append(f"No test point came from {_listed(idle)}: see the details.")
    notes += dict.fromkeys(note for name in names for note in notes_on(results, name))
    return Traverse(
        _headlines(readings, withdrawn, main),
        notes,
        {title: blocks for title, blocks in sections.items() if blocks},
        [_details(each, len(in_use[each.instrument]) > 1) for each in readings],
        dropped,
    )


def _figures(
    arrangement: Arrangement,
    readings: list[Reading],
    main: list[Quantity],
    second: list[Quantity],
    rest: list[Quantity],
) -> tuple[list[Figure], list[Figure]]:
    """Return the figures that lead the page, and those that fold away."""
    lines = [each for each in arrangement.views if isinstance(each, Lines)]
    planes = [each for each in arrangement.views if isinstance(each, Plane)]
    if len(arrangement.views) + bool(arrangement.unplaced) > 1:
        rest = second + rest
    else:
        main = main + second

    def by_view(quantities: list[Quantity]) -> list[list[Figure]]:
        made = [[figures.profile(view, each) for each in quantities] for view in lines]
        return made + [
            list(row) for row in zip(*(figures.maps(planes, each) for each in quantities), strict=True)
        ]

    def by_point(quantities: list[Quantity]) -> list[Figure]:
        return [figures.by_point(readings, each) for each in quantities if arrangement.unplaced]

    leading = by_view(main)
    shown = [each for row in leading[:_MOST_PLANES_UNFOLDED] for each in row] + by_point(main)
    folded = [each for row in leading[_MOST_PLANES_UNFOLDED:] + by_view(rest) for each in row] + by_point(
        rest
    )
    folded += [figures.profile(view, each) for view in arrangement.further for each in main]
    return _drawable(shown), _drawable(folded)


def _drawable(made: list[Figure]) -> list[Figure]:
    return [each for each in made if each.series and each.count]


def _details(reading: Reading, has_figures: bool) -> PointDetails:
    made: list[Figure] = []
    if has_figures and reading.is_drawn:
        made = series.point_figures(reading.point) + cell_profiles([reading.point], reading.qc)
    sections: dict[str, list[Block]] = {FIGURES: [*drawable]} if (drawable := _drawable(made)) else {}
    return PointDetails(
        reading.number, reading.name, reading.instrument, place_text(reading), reading.quality, sections
    )


def _headlines(readings: list[Reading], withdrawn: list[Reading], main: list[Quantity]) -> dict[str, str]:
    good = sum(each.verdict == "Good" for each in readings)
    found = {"Test points of good quality": f"{good:,} of {len(readings):,}"}
    for quantity in main:
        if quantity.unit != "m²/s²":
            values = quantity.factor * numbers([each.drawn(quantity.key) for each in readings])
            ends = dict.fromkeys(f"{end(values):#.3g}".rstrip(".") for end in (np.nanmin, np.nanmax))
            known = int(np.isfinite(values).sum())
            part = f", at {known:,} of {counted(len(readings), 'point')}" * (known < len(readings))
            found[quantity.name + part] = f"{' to '.join(ends)} {quantity.unit}"
    if readings:
        found["Data in test points"] = span(sum(each.point["duration_s"] for each in readings))
    if withdrawn:
        found["Excluded or redone"] = counted(len(withdrawn), "point")
    return found


def _place_notes(arrangement: Arrangement, readings: list[Reading]) -> list[str]:
    notes, varying = [], arrangement.varying
    fixed = [
        f"{axis} = {' to '.join(dict.fromkeys(f'{end:g}' for end in (found[0], found[-1])))} m"
        for axis in "xyz"
        if axis not in varying and (found := levels(readings, axis))
    ]
    if arrangement.views:
        axes = "x, y and z" if varying == "xyz" else " and ".join(varying)
        notes.append(f"The points vary in {axes}{', at ' * bool(fixed)}{' and '.join(fixed)}.")
        if unplaced := arrangement.unplaced:
            notes.append(f"For lack of a position, only the figures by point show {_labels(unplaced)}.")
        placed = [each for each in readings if each.is_drawn and each not in unplaced]
        if repeats := sum(n > 1 for n in Counter((place(r, varying), r.probe) for r in placed).values()):
            notes.append(
                f"Points were repeated at {counted(repeats, 'position')}. A profile shows each, with its line"
                " through their mean; a map shows the mean."
            )
    elif varying:
        notes.append("The positions lie on no line and in no few planes, so the figures go by point.")
    elif fixed and readings[1:]:
        notes.append("The positions make no line or plane, so the figures go by point.")
    elif readings[1:]:
        notes.append(
            "The points have no positions, so the figures go by point. For profiles or a map, give --points a"
            " sheet with x, y and z."
        )
    return notes


def _value_notes(readings: list[Reading], main: list[Quantity]) -> list[str]:
    notes = []
    if spoilt := [each for each in readings if not each.is_drawn]:
        notes.append(f"Left out of the figures as flagged or empty: {_labels(spoilt)}.")
    if main and (key := main[0].key) != "speed":
        ways = [[each for each in readings if sign * each.drawn(key) > 0] for sign in (-1, 1)]
        if all(ways):
            fewer = min(ways, key=len)
            notes.append(
                f"The flow is reversed, toward {'−' if fewer is ways[0] else '+'}{key[-1].upper()}, at"
                f" {_labels(fewer)}. Speed has no sign, and TI grows without limit as the mean nears zero: read TKE"
                " there."
            )
    if len(probes := sorted({each.probe for each in readings} - {""})) > 1:
        notes.append(
            f"The probes differ: {_listed(probes)}. Signs are in each probe's own axes, so they compare only if"
            " the probes were mounted alike."
        )
    if profiled := sum(each.has_cells for each in readings):
        notes.append(
            f"The probe has several cells at {counted(profiled, 'point')}. The traverse takes the cell whose range"
            " is in the table, and draws it at the point's position. All good cells are under Profiles by cell."
        )
    if not all(each.qc for each in readings):
        notes.append("Quality control was off: spikes and flagged points are in the figures.")
    return notes


def _labels(readings: list[Reading]) -> str:
    return _listed([f"{each.name} (no. {each.number})" for each in readings])


def _listed(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + f" and {more:,} more" * (more > 0)
