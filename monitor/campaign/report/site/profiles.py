"""Mean profiles, binned by tide, speed, acceleration and waves (Sellar et al. 2018, section 5)."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np

from dsp.scales.shear import PowerLaw, power_law
from monitor.campaign.report.binning import mean, speed_bins, speed_range
from monitor.campaign.report.blocks import GREY, TIDE_COLOURS, Block, Figure, InsufficientData, Series
from monitor.campaign.report.estimates import FULL, PAPERS
from monitor.campaign.report.record import LEAST_IN_BIN, Record
from monitor.campaign.report.site.occurrence import against_speed, ramp, windows_in


def _both(key: str, name: str, unit: str, factor: int) -> dict[str, tuple[str, str, str, int]]:
    return {
        f"{key}_full": (f"{name} ({FULL})", name, unit, factor),
        key: (f"{name} ({PAPERS})", name, unit, factor),
    }


def _one(key: str, name: str, unit: str, factor: int = 1) -> dict[str, tuple[str, str, str, int]]:
    return {key: (name, name, unit, factor)}


# Title, name on the axis, unit and factor.
_QUANTITIES = {
    **_one("speed", "Speed", "m/s"),
    **_both("ti_u", "Streamwise TI", "%", 100),
    **_both("tke", "TKE", "m²/s²", 1),
    **_one("uw", "Shear stress u′w′", "m²/s²"),
    **_one("length_u", "Length scale of u", "m"),
    **_one("vw", "Shear stress v′w′", "m²/s²"),
    **_both("uu", "Normal stress u′u′", "m²/s²", 1),
    **_both("vv", "Normal stress v′v′", "m²/s²", 1),
    **_both("ww", "Normal stress w′w′", "m²/s²", 1),
    **_one("length_v", "Length scale of v", "m"),
    **_one("length_w", "Length scale of w", "m"),
    **_one("uv", "Shear stress u′v′", "m²/s²"),
    **_both("ti_total", "Total TI", "%", 100),
    **_both("anisotropy", "Anisotropy", "–", 1),
    "dissipation": ("Dissipation rate, from spectra", "Dissipation rate", "m²/s³", 1),
    "dissipation_sf": ("Dissipation rate, from the structure function", "Dissipation rate", "m²/s³", 1),
    "ti_u_no_waves": (f"TI ({PAPERS}), wave band bridged", "TI, wave band bridged", "%", 100),
    **_one("uw_no_waves", "u′w′, wave band bridged", "m²/s²"),
}
_MAIN = ("speed", "ti_u_full", "ti_u", "tke_full", "tke", "uw", "length_u")
_BRIDGED = ("ti_u_no_waves", "uw_no_waves")
_DISSIPATIONS = ("dissipation", "dissipation_sf")
_EXPLAINED = {
    "uv": " One head of four or five beams does not fix u′v′: it assumes that the beams see the same eddies.",
    "ti_total": " Total TI is √(2·TKE/3) / U.",
    "anisotropy": " Anisotropy is w′w′ / (u′u′ + v′v′), which is 0.5 in isotropic turbulence.",
}


class Group(NamedTuple):
    name: str
    rows: np.ndarray
    colour: str
    style: Literal["line", "dash"] = "line"


def shear(record: Record, rows: np.ndarray) -> tuple[PowerLaw, Series]:
    """Fit a power law. Each window is divided by its speed, or cells seen only at high water would bend it."""
    cells = record.windows.cells
    with np.errstate(divide="ignore", invalid="ignore"):
        height_m, shape = record.profile(cells["speed"] / record.by_cell(record.speed_m_s), rows)
    law = power_law(height_m, shape.mean) if record.is_upright and not record.is_probe else PowerLaw()
    fitted = (height_m > 0) & (shape.mean > 0)
    curve = height_m[fitted] ** law.alpha
    curve *= mean(record.speed_m_s[rows]) * np.exp(mean(np.log(shape.mean[fitted] / curve)))
    return law, Series(f"power law, α = {law.alpha:.3f}", curve, height_m[fitted], style="dot")


def place_label(record: Record) -> str:
    if not record.is_upright:
        return "Range from the instrument (m)"
    return f"Height above the {'instrument' if record.windows.cells['place'].max() < 0 else 'bed'} (m)"


@np.errstate(divide="ignore", invalid="ignore")
def _cell_values(record: Record, key: str) -> np.ndarray:
    """Return a quantity by good cell. Ratios are worked out here, so that a long record need not hold them."""
    cells, end = record.windows.cells, "_full" * key.endswith("_full")
    if key == f"ti_total{end}":
        # A cell in slack water has no TI of u, and must have no total TI either.
        speed_m_s = np.where(np.isfinite(cells[f"ti_u{end}"]), cells["speed"], np.nan)
        return np.asarray(np.sqrt(2 * cells[f"tke{end}"] / 3) / speed_m_s)
    if key == f"anisotropy{end}":
        return np.asarray(cells[f"ww{end}"] / (cells[f"uu{end}"] + cells[f"vv{end}"]))
    return cells[key]


def _figure(record: Record, key: str, by: str, title: str, caption: str, groups: list[Group]) -> Figure:
    heading, name, unit, factor = _QUANTITIES[key]
    by_cell, series = _cell_values(record, key), []
    has_value = record.has_value(by_cell)
    count = 0
    for group in groups:
        place_m, found = record.profile(by_cell, group.rows)
        values, spread = factor * found.mean, factor * found.deviation
        series.append(Series(group.name, values, place_m, group.colour, group.style, found.count, spread))
        count += int((group.rows & has_value).sum()) * bool(np.isfinite(values).any())
    axes = f"{name} ({unit})", place_label(record)
    caption += _EXPLAINED.get(key.removesuffix("_full"), "")
    figure = Figure(
        f"{key}_{by}", heading + title, caption, *axes, series, count, form="profile", rotor=record.rotor_m
    )
    if key == "length_u" and figure.series and record.is_upright and np.isfinite(record.depth_m):
        height_m = place_m[place_m > 0]
        if len(height_m):
            figure.series.append(Series("√(zH)", np.sqrt(height_m * record.depth_m), height_m, GREY, "dot"))
    return figure


def _available(record: Record, keys: Iterable[str]) -> list[str]:
    """Drop the keys that the whole record lacks. The chapter's head explains that once, not each section."""
    if not any(np.isfinite(record.windows.cells[key]).any() for key in ("uu", "uw", "ti_u")):
        return ["speed"]
    return [key for key in keys if record.has_full or not key.endswith("_full")]


def need_cells(record: Record) -> None:
    record.need_windows()
    if np.isnan(record.values["step_m"][record.used]).all():
        raise InsufficientData(
            "The data do not give the cells' ranges. Set cell_size and blanking in a site file."
        )
    if not (record.values["step_m"][record.used] > 0).any():
        raise InsufficientData("The instrument has only one cell.")


def by_tide(record: Record) -> list[Block]:
    need_cells(record)
    tides = record.tides(slack=sum(rows.sum() for rows in record.tides().values()) < LEAST_IN_BIN)
    groups = [Group(tide, rows, TIDE_COLOURS[tide]) for tide, rows in tides.items()]
    caption = "Mean of each tide, ± one standard deviation between windows."
    keys = [key for key in _QUANTITIES if key not in _BRIDGED + _DISSIPATIONS]
    if record.keeps_waves:
        keys.insert(keys.index("uw") + 1, "uw_no_waves")
    figures = [_figure(record, key, "by_tide", "", caption, groups) for key in _available(record, keys)]
    for group in (group for group in groups if group.name != "slack"):
        law, curve = shear(record, group.rows)
        if np.isfinite(law.alpha):
            curve.colour, curve.name = group.colour, f"{curve.name} (r² {law.r2:.2f})"
            figures[0].series.append(curve)
    for figure in figures:
        figure.bands = True
    return [*figures]


def dissipation(record: Record) -> list[Block]:
    record.need_single_pings()
    tides = record.running_tides()
    keys = [key for key in _DISSIPATIONS if np.isfinite(record.windows.cells[key]).any()]
    if not keys:
        raise InsufficientData("No window has an inertial range that is clear of noise and waves.")
    groups = [Group(tide, rows, TIDE_COLOURS[tide]) for tide, rows in tides.items()]
    bias = " A rate is null where noise hides the inertial range, so a mean of the rest can read high."
    has_cells = (record.values["step_m"][record.used] > 0).any()
    figures = [
        _figure(record, key, "by_tide", "", f"Mean of each tide.{bias}", groups) for key in keys if has_cells
    ]
    for figure in figures:
        figure.log_axis = "x"
    rate = record.of_flow("dissipation")
    series = [against_speed(record, tide, rate, rows, TIDE_COLOURS[tide]) for tide, rows in tides.items()]
    caption = (
        f"From spectra: the mean over the {'disk' if record.has_rotor else 'good cells'} in each speed bin."
    )
    texts = "dissipation_by_speed", "Dissipation rate against speed", caption + bias
    return [
        *figures,
        Figure(*texts, record.speed_label, "Dissipation rate (m²/s³)", series, windows_in(series)),
    ]


def by_speed(record: Record) -> list[Block]:
    need_cells(record)
    bins, edges_m_s = speed_bins(record.speed_m_s, 7)
    groups = {
        tide: [
            Group(speed_range(edges_m_s, index), rows & (bins == index), ramp(index, len(edges_m_s) - 1))
            for index in np.flatnonzero(np.bincount(bins[rows]) >= LEAST_IN_BIN).tolist()
        ]
        for tide, rows in record.running_tides().items()
    }
    if not any(groups.values()):
        raise InsufficientData(f"No speed bin of running water has {LEAST_IN_BIN} windows.")
    caption = f"Mean in each bin of {record.where} speed."
    return [
        _figure(record, key, f"by_speed_{tide}", f", {tide}", caption, each)
        for key in _available(record, _MAIN)
        for tide, each in groups.items()
        if each
    ]


def _pairs(record: Record, sides: dict[str, np.ndarray], waves: bool) -> list[Group]:
    """Return two groups for each tide, from one speed bin so that speed does not explain their difference."""
    bins, edges_m_s = speed_bins(record.speed_m_s, 7)
    groups = []
    for tide, rows in record.running_tides(waves).items():
        fewer = np.min(
            [np.bincount(bins[rows & side], minlength=len(edges_m_s)) for side in sides.values()], axis=0
        )
        if fewer.max() >= LEAST_IN_BIN:
            best = int(np.flatnonzero(fewer >= max(LEAST_IN_BIN, fewer.max() / 2))[-1])
            for index, (name, side) in enumerate(sides.items()):
                label, chosen = f"{tide} {speed_range(edges_m_s, best)}, {name}", rows & side & (bins == best)
                groups.append(Group(label, chosen, TIDE_COLOURS[tide], "dash" if index else "line"))
    if not groups:
        first, second = sides
        raise InsufficientData(
            f"No tide has a speed bin with {LEAST_IN_BIN} windows {first} and as many {second}."
        )
    return groups


def by_acceleration(record: Record) -> list[Block]:
    need_cells(record)
    trend = record.acceleration_m_s2
    groups = _pairs(record, {"speeding up": trend > 0, "slowing down": trend < 0}, waves=False)
    caption = "At like speeds, by the sign of the trend over 15 minutes either side."
    return [_figure(record, key, "by_acceleration", "", caption, groups) for key in _available(record, _MAIN)]


def by_waves(record: Record) -> list[Block]:
    need_cells(record)
    groups = _pairs(
        record, {"without waves": record.values["waves"] == 0, "with waves": record.wavy}, waves=True
    )
    caption = "At like speeds. Windows whose sea is unknown are in neither set."
    return [
        _figure(record, key, "by_waves", "", caption, groups) for key in _available(record, _MAIN + _BRIDGED)
    ]
