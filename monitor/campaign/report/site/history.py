"""The record through time: pictures by depth and time, and the water level."""

import math
from dataclasses import dataclass

import numpy as np

from dsp.compiled import Floats
from monitor.campaign.report.binning import binned, mean
from monitor.campaign.report.blocks import (
    COLOURS,
    INK,
    Block,
    Figure,
    InsufficientData,
    Series,
    Table,
    span,
    utc,
)
from monitor.campaign.report.estimates import FULL, PAPERS
from monitor.campaign.report.record import Record
from monitor.campaign.report.site.profiles import need_cells, place_label

# These bound a picture's size, however long the record and however many its cells.
_MOST_COLUMNS, _MOST_ROWS = 1100, 40
_DIGITS = 3
# The cell's key, and the picture's title, colour bar and factor.
_PICTURES = {
    "speed": ("Speed", "Speed (m/s)", 1),
    "ti_u_full": (f"Streamwise TI ({FULL})", "TI (%)", 100),
    "ti_u": (f"Streamwise TI ({PAPERS})", "TI (%)", 100),
    "tke": (f"TKE ({PAPERS})", "TKE (m²/s²)", 1),
    "dissipation": ("Dissipation rate", "ε (m²/s³)", 1),
}


@dataclass(frozen=True)
class TimeColumns:
    """Even steps of time over the whole record, so that an outage is a run of empty columns."""

    of_window: np.ndarray
    # The middle of each column.
    times: list[str]
    width_s: float
    windows_each: int

    @classmethod
    def of(cls, record: Record) -> "TimeColumns":
        if record.used.sum() < 2:
            raise InsufficientData("It takes two windows to show a change with time.")
        middle_s = record.values["time_s"] - record.values["window_s"] / 2
        step_s, since_s = float(np.median(np.diff(record.values["time_s"]))), middle_s - middle_s.min()
        steps = np.floor(since_s / step_s + 0.5).astype(np.int64)
        each = int(steps.max()) // _MOST_COLUMNS + 1
        middles_s = middle_s.min() + step_s * (each * np.arange(steps.max() // each + 1) + (each - 1) / 2)
        return cls(steps // each, [utc(time_s) for time_s in middles_s], each * step_s, each)


def pictures(record: Record) -> list[Block]:
    need_cells(record)
    columns, cells = TimeColumns.of(record), record.windows.cells
    used, (level, place_m) = record.by_cell(record.used), record.levels
    seen = np.flatnonzero(np.isfinite(place_m))
    levels_each = (seen[-1] - seen[0]) // _MOST_ROWS + 1
    # Fill in the places of levels that were never seen, so that they are blank rows.
    levels = np.arange(seen[-1] - seen[0] + 1)
    filled_m = np.interp(levels + seen[0], seen, place_m[seen])
    rows_m = binned(levels // levels_each, filled_m, 0).mean
    shape = len(rows_m), len(columns.times)
    # The cells of windows that were left out go to one more pixel, which is dropped.
    size = math.prod(shape)
    pixel = (level - int(seen[0])) // int(levels_each) * shape[1] + record.by_cell(
        columns.of_window.astype(np.int32)
    )
    pixel[~used] = size
    caption = f"A column is one window, drawn {span(columns.width_s)} wide."
    if columns.windows_each > 1:
        caption = f"A column is the mean of {span(columns.width_s)}, and hides shorter gaps."
    caption += " Windows with waves are in. Blank is an outage, or a window or cell that is left out or null."
    surface = _surface(record, columns, rows_m)
    figures: list[Block] = []
    for key, (title, name, factor) in _PICTURES.items():
        if not (count := int((record.used & record.has_value(cells[key])).sum())):
            continue
        means = factor * binned(pixel, cells[key], size).mean[:size].reshape(shape)
        series = [Series(name, columns.times, rows_m, z=_rounded(means)), *surface]
        texts = f"{key}_depth_time", title, caption, "Time (UTC)", place_label(record)
        figures.append(figure := Figure(*texts, series, count, form="heat", rotor=record.rotor_m))
        figure.log_axis = "z" if key == "dissipation" else None
    return figures


def _surface(record: Record, columns: TimeColumns, rows_m: Floats) -> list[Series]:
    """Return the surface as a line, unless it is so far above the cells that it would squeeze the picture."""
    if not (record.is_upright and rows_m[0] > 0 and record.depth_m < 2 * rows_m[-1]):
        return []
    depth_m = np.where(record.used, record.values["depth"], np.nan)
    return [
        Series("surface", columns.times, binned(columns.of_window, depth_m, len(columns.times)).mean, INK)
    ]


@np.errstate(divide="ignore", invalid="ignore")
def _rounded(values: Floats) -> Floats:
    """Keep three digits, which is more than colours show, and keeps the page small."""
    scale = 10.0 ** (_DIGITS - 1 - np.floor(np.log10(np.abs(values))))
    return np.where(values == 0, 0, np.round(values * scale) / scale)


def water_level(record: Record) -> list[Block]:
    record.need_windows()
    depth_m = np.where(record.used, record.values["depth"], np.nan)
    if not (known := np.isfinite(depth_m)).any():
        raise InsufficientData("Neither pressure nor a sounding gives the depth.")
    columns = TimeColumns.of(record)
    lowest_m, highest_m, mean_m = float(np.nanmin(depth_m)), float(np.nanmax(depth_m)), mean(depth_m)
    if lowest_m == highest_m:
        raise InsufficientData(f"The depth is {mean_m:.4g} m in every window, as it is if `depth` is set.")
    # Draw the extremes of pooled windows, since their mean would shrink the tide's range.
    ends = {"highest": np.fmax, "lowest": np.fmin} if columns.windows_each > 1 else {"level": np.fmax}
    series = []
    for (name, pick), colour in zip(ends.items(), COLOURS, strict=False):
        level_m = np.full(len(columns.times), np.nan)
        pick.at(level_m, columns.of_window, depth_m - mean_m)
        series.append(Series(name, columns.times, level_m, colour))
    caption = f"The depth of each window, less the record's mean of {mean_m:.2f} m."
    caption += f" The lines are the extremes in each {span(columns.width_s)}." * (columns.windows_each > 1)
    axes = "Time (UTC)", "Level about the mean (m)"
    return [
        Figure("water_level", "Water level", caption, *axes, series, int(known.sum()), form="time"),
        Table(
            "depths",
            "Depth of the water",
            "Of windows' means, so without waves. A depth from pressure also follows the air's pressure, and"
            " includes the instrument's height only if that is set. It is tied to no chart datum.",
            dict.fromkeys(("Mean (m)", "Lowest (m)", "Highest (m)", "Range (m)"), ".2f"),
            [[mean_m, lowest_m, highest_m, highest_m - lowest_m]],
        ),
    ]
