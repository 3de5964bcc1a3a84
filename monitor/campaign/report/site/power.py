"""The kinetic power of the flow through a square metre, ½·ρ·U³."""

import numpy as np

from dsp.compiled import Floats
from monitor.campaign.report.binning import mean, speed_bins
from monitor.campaign.report.blocks import INK, TIDE_COLOURS, Block, Cell, Figure, Label, Series, Table
from monitor.campaign.report.numbers import Scaled, prefixed, with_prefix
from monitor.campaign.report.record import Record
from monitor.campaign.report.site.profiles import place_label

UNIT = "W/m²"
_SPRING_NEAP_S = 14.77 * 86400


def power_density_w_m2(record: Record) -> Floats:
    """By window. The cells are cubed before they are averaged, which the disk's speed has done already."""
    cubed = record.speed_m_s**3 if record.has_rotor else record.values["mean_speed_cubed"]
    return np.where(record.used, 0.5 * record.density_kg_m3 * cubed, np.nan)


def power_density(record: Record) -> list[Block]:
    record.need_windows()
    power_w_m2, tides = power_density_w_m2(record), record.tides(waves=True, slack=True)
    known = np.isfinite(power_w_m2)
    total, (bins, edges_m_s) = power_w_m2[known].sum() or np.nan, speed_bins(record.speed_m_s, 24)
    middles_m_s = (edges_m_s[1:] + edges_m_s[:-1]) / 2
    shares = []
    for tide, rows in tides.items():
        energy = np.bincount(bins[rows], power_w_m2[rows], len(middles_m_s))
        shares.append(Series(tide, middles_m_s, 100 * energy / total, TIDE_COLOURS[tide], "bars"))
    groups = {"all": known} | (tides if len(tides) > 1 else {})
    texts = (
        "Energy by speed",
        f"The share of the flow's energy that comes in each bin of {edges_m_s[1]:g} m/s.",
    )
    count = int(known.sum())
    return [
        _table(record, power_w_m2, groups, total),
        Figure("energy_by_speed", *texts, record.speed_label, "Share of the energy (%)", shares, count),
        *([_profile(record, groups)] if (record.values["step_m"][record.used] > 0).any() else []),
    ]


def _table(record: Record, power_w_m2: Floats, groups: dict[str, np.ndarray], total: float) -> Table:
    unit, factor = prefixed(mean(power_w_m2), UNIT)
    rows: list[list[Cell]] = [
        [
            name,
            int(windows.sum()),
            *(Scaled(pick(power_w_m2[windows]), factor) for pick in (np.mean, np.max)),
            100 * power_w_m2[windows].sum() / total,
        ]
        for name, windows in groups.items()
    ]
    over = "the disk" if record.has_rotor else "the good cells"
    caption = (
        f"½·ρ·U³ with ρ = {record.density_kg_m3:g} kg/m³. Each cell's mean speed in a window is cubed, and then"
        f" averaged over {over} and the windows, waves included. Turbulence would add about 3·TI²."
    )
    if record.values["window_s"][groups["all"]].sum() < _SPRING_NEAP_S:
        caption += " The windows hold less than a spring–neap cycle, and may not stand for the site."
    columns = {"Tide": "", "Windows": ",d"}
    columns |= {Label(f"{name} ({UNIT})", f"{name} ({unit})"): ",.3g" for name in ("Mean", "Highest")}
    return Table(
        "power_density", "Power density", caption, columns | {"Share of the energy (%)": ".1f"}, rows
    )


def _profile(record: Record, groups: dict[str, np.ndarray]) -> Figure:
    power_w_m2, series = 0.5 * record.density_kg_m3 * record.windows.cells["speed"] ** 3, []
    for name in (name for name in groups if name != "slack"):
        place_m, found = record.profile(power_w_m2, groups[name])
        series.append(Series(name, found.mean, place_m, TIDE_COLOURS.get(name, INK), windows=found.count))
    texts = (
        "power_density_by_tide",
        "Power density by height",
        "The mean of ½·ρ·U³. “All” includes slack water.",
    )
    axes, count = (f"Power density ({UNIT})", place_label(record)), int(groups["all"].sum())
    return with_prefix(Figure(*texts, *axes, series, count, form="profile", rotor=record.rotor_m), "x", UNIT)
