"""The test points: their table, their profiles, and the headlines."""

from collections import defaultdict
from typing import Any

import numpy as np

from dsp.compiled import Floats
from monitor.campaign.report.binning import at, mean, number, numbers
from monitor.campaign.report.blocks import (
    Block,
    Cell,
    Figure,
    InsufficientData,
    Label,
    Series,
    Table,
    colour,
    counted,
    shown,
    span,
)
from monitor.campaign.report.estimates import FULL, PAPERS, full_headline, papers_column
from monitor.campaign.report.record import Record
from monitor.campaign.report.windows import SPOILING_FLAGS, column, good_cells
from monitor.catalogue.axes import OWN_MEANS

Point = dict[str, Any]

_DEEPEST_TANK_M = 6.0
_QUANTITIES = {
    "speed": ("Speed", "m/s", 1),
    "mean_x": ("Mean along X", "m/s", 1),
    "ti_u_full": (f"Streamwise TI ({FULL})", "%", 100),
    "ti_u": (Label("Streamwise TI", f"Streamwise TI ({PAPERS})"), "%", 100),
}
# The cell's key, the heading, the factor and the format.
_FULL_COLUMNS = (
    ("ti_u_full", "Full: TI u (%)", 100, ".1f"),
    ("ti_u_full_se", "Full: ± (%)", 100, ".1f"),
    ("ti_v_full", "Full: TI v (%)", 100, ".1f"),
    ("ti_w_full", "Full: TI w (%)", 100, ".1f"),
    ("tke_full", "Full: TKE (m²/s²)", 1, ".2e"),
)


def is_current(point: Point) -> bool:
    return bool(point.get("status", "current") == "current")


def is_sound(point: Point, qc: bool) -> bool:
    """Whether a test point has a speed and no spoiling flag. Only these are drawn."""
    return point["speed"] is not None and not (qc and set(point["flags"]) & {*SPOILING_FLAGS})


def sound_points(record: Record) -> list[Point]:
    return [point for point in record.points if is_sound(point, record.qc)]


def need_points(record: Record) -> list[Point]:
    if not record.points:
        if record.results.points(record.name, with_old=True):
            raise InsufficientData("Every test point was excluded or redone.")
        raise InsufficientData(
            "No test point was recorded. Start one from the live page, or with eddywatch point."
        )
    if not (points := sound_points(record)):
        raise InsufficientData("Every test point is flagged or has no speed: see their table.")
    return points


def in_cell(point: Point, key: str) -> float:
    """A value of the cell that the point refers to."""
    if point["cell"] is None or not at(point, "stats.cells"):
        return np.nan
    return float(column(point["stats"], key)[point["cell"]])


def _quantities(points: list[Point]) -> dict[str, tuple[str, str, int]]:
    """Return the quantities to show, without the full TI or the signed mean if no point has one."""
    return {
        key: each
        for key, each in _QUANTITIES.items()
        if key in ("speed", "ti_u") or np.isfinite(_of_points(points, key)).any()
    }


def _of_points(points: list[Point], key: str) -> Floats:
    return numbers([point[key] if key in point else in_cell(point, key) for point in points])


def point_table(record: Record) -> list[Block]:
    if not record.points:
        need_points(record)
    places: list[list[Cell]] = [
        [
            *(point[key] for key in ("name", "x", "y", "z")),
            (point["start"] or "")[:19].replace("T", " "),
            *(point[key] for key in ("duration_s", "pings")),
            ", ".join(point["flags"]),
        ]
        for point in record.points
    ]
    full = _FULL_COLUMNS * ("ti_u_full" in _quantities(record.points))
    means = OWN_MEANS * ("mean_x" in _quantities(record.points))
    flows: list[list[Cell]] = [
        [
            point["name"],
            point["speed"],
            *(in_cell(point, key) for key in means),
            *(factor * in_cell(point, key) for key, _, factor, _ in full),
            100 * number(point, "ti_u"),
            *(100 * in_cell(point, key) for key in ("ti_v", "ti_w")),
            *(in_cell(point, key) for key in ("tke", "uw", "length_u", "dissipation")),
        ]
        for point in record.points
    ]
    return [
        Table(
            "points",
            "Flow at each test point",
            "Over the whole of each point, with noise out. Stresses are covariances, not in Pa."
            + " ± is the standard error of the full TI u." * bool(full),
            {"Point": "", "Speed (m/s)": ".3f"}
            | {f"Mean (m/s): {key[-1].upper()}": "+.3f" for key in means}
            | {heading: form for _, heading, _, form in full}
            | {papers_column(f"TI {axis} (%)"): ".1f" for axis in "uvw"}
            | {
                papers_column("TKE (m²/s²)"): ".2e",
                "u′w′ (m²/s²)": ".2e",
                "Length u (m)": ".3f",
                "Dissipation (m²/s³)": ".2e",
            },
            flows,
        ),
        Table(
            "places",
            "Where and when",
            "Flags that rule out a window also keep a point out of the figures.",
            {"Point": "", "x (m)": "g", "y (m)": "g", "z (m)": "g", "Start (UTC)": ""}
            | {"Duration (s)": ",.0f", "Pings": ",d", "Flags": ""},
            places,
        ),
    ]


def _traverses(points: list[Point], axis: str) -> dict[str, list[Point]]:
    """Group the points that differ only along `axis`, under a label of their other coordinates."""
    lines = defaultdict(list)
    for point in sorted((each for each in points if each[axis] is not None), key=lambda each: each[axis]):
        fixed = [
            f"{other} = {point[other]:g} m" for other in "xyz" if other != axis and point[other] is not None
        ]
        lines[", ".join(fixed) or "all points"].append(point)
    return {name: line for name, line in lines.items() if line[0][axis] != line[-1][axis]}


def point_profiles(record: Record) -> list[Block]:
    points, figures = need_points(record), []
    for axis in "zyx":
        lines = _traverses(points, axis)
        for key, (name, unit, factor) in _quantities(points).items() if lines else ():
            # Swap the axes for z, so that height is vertical.
            order = -1 if axis == "z" else 1
            series = []
            for index, (label, line) in enumerate(lines.items()):
                x, y = [numbers([p[axis] for p in line]), factor * _of_points(line, key)][::order]
                series.append(Series(label, x, y, colour(index), "marked"))
            x_label, y_label = [f"{axis} (m)", f"{name} ({unit})"][::order]
            caption, count = f"Test points that differ only in {axis}.", sum(map(len, lines.values()))
            figure = Figure(
                f"{key}_along_{axis}", f"{shown(name)} along {axis}", caption, x_label, y_label, series, count
            )
            figure.counted, figure.form = "test point", "profile" if axis == "z" else "plain"
            figures.append(figure)
    figures += cell_profiles(points, record.qc)
    if not figures:
        raise InsufficientData(
            "No two test points differ in just one of x, y and z, and the probe has one cell."
        )
    return [*figures]


def cell_profiles(points: list[Point], qc: bool) -> list[Figure]:
    """Draw the cells of each point whose probe has several."""
    figures = []
    profiled = [point for point in points if len(at(point, "stats.cells.speed") or ()) > 1]
    for key, (name, unit, factor) in _quantities(profiled).items() if profiled else ():
        series = []
        for index, point in enumerate(profiled):
            stats = point["stats"]
            values = np.where(good_cells(stats, qc), factor * column(stats, key), np.nan)
            series.append(
                Series(point["name"], values, 1000 * column(stats, "range"), colour(index), "marked")
            )
        texts = (
            f"{shown(name)} by cell",
            "The probe's good cells.",
            f"{name} ({unit})",
            "Range from the probe (mm)",
        )
        figures.append(Figure(f"{key}_by_cell", *texts, series, len(profiled), "test point", "profile"))
    return figures


def headlines(record: Record) -> dict[str, str]:
    found = {}
    if points := sound_points(record):
        for key, (name, unit, factor) in _QUANTITIES.items():
            values = factor * _of_points(points, key)
            if np.isfinite(values).any():
                ends = dict.fromkeys(f"{end(values):#.3g}" for end in (np.nanmin, np.nanmax))
                found[name] = f"{(' to ' if key == 'mean_x' else '–').join(ends)} {unit}"
    elif record.used.any():
        found["Speed, mean of windows"] = f"{mean(record.speed_m_s):.3f} m/s"
        if np.isfinite(record.ti_u_full).any():
            found[f"TI ({FULL}), mean of windows"] = full_headline(record.ti_u_full, record.ti_u)
        if np.isfinite(ti_u := mean(record.ti_u)):
            found[Label("TI, mean of windows", f"TI ({PAPERS}), mean of windows")] = f"{100 * ti_u:.1f} %"
    if record.points:
        converged = sum(bool(point["converged"]) for point in record.points)
        found["Test points converged"] = f"{converged} of {len(record.points)}"
    if points:
        found["Data in test points"] = span(sum(point["duration_s"] for point in points))
    return found


def notes(record: Record) -> list[str]:
    spoilt = len(record.points) - len(sound_points(record))
    found = [f"Left out of the figures as flagged or empty: {counted(spoilt, 'test point')}."] * bool(spoilt)
    if not sound_points(record) and record.used.any():
        found.append("Without a sound test point, the figures are from the windows, wherever the probe was.")
    if steep := sum("off_axis" in point["flags"] for point in record.points):
        found.append(
            f"The flow is far off the probe's XY plane at {counted(steep, 'test point')}. Speed is only its level"
            " part, and TI is a share of that: read the means in the probe's axes."
        )
    dead = {in_cell(point, "dead_receiver") for point in record.points}
    found += [f"The probe's receiver {each:.0f} heard no echo, and is left out." for each in dead if each > 0]
    if record.depth_m > _DEEPEST_TANK_M:
        found.append(f"The water is {record.depth_m:.0f} m deep. For a probe at sea, give --kind site.")
    return found
