"""Turbulence intensity against speed and by band (Sellar et al. 2018, figure 13 and table 6), and the notes."""

from dataclasses import replace
from itertools import product

import numpy as np

from dsp.compiled import Floats
from monitor.campaign.report.binning import binned, deviation, mean
from monitor.campaign.report.blocks import (
    TIDE_COLOURS,
    Block,
    Cell,
    Figure,
    InsufficientData,
    Table,
    percent,
)
from monitor.campaign.report.estimates import FULL, PAPERS, papers_column
from monitor.campaign.report.record import Record
from monitor.campaign.report.site.occurrence import against_speed, windows_in
from monitor.campaign.report.site.profiles import shear

# Sellar's ranges; the first starts where slack water ends.
_SPEED_RANGES_M_S = {"not slack": 0.0, "over 1.1 m/s": 1.1, "over 1.9 m/s": 1.9}


def _turbulent_tides(record: Record) -> dict[str, np.ndarray]:
    record.need_single_pings()
    tides = record.running_tides()
    if not any(np.isfinite(np.fmax(record.ti_u, record.ti_u_full)[rows]).any() for rows in tides.values()):
        raise InsufficientData("No window in running water has an intensity.")
    return tides


def by_speed(record: Record) -> list[Block]:
    figures: list[Block] = []
    for tide, rows in _turbulent_tides(record).items():
        clean = against_speed(record, "noise out", 100 * record.ti_u, rows, TIDE_COLOURS[tide])
        raw = against_speed(record, "noise in", 100 * record.ti_u_raw, rows, TIDE_COLOURS["slack"])
        raw.style, raw.deviation = "dash", None
        caption = f"Mean {record.where} TI in each speed bin, ± one standard deviation between windows."
        axes = record.speed_label, "Streamwise TI (%)"
        if np.isfinite(record.ti_u_full[rows]).any():
            full = against_speed(record, FULL, 100 * record.ti_u_full, rows, TIDE_COLOURS[tide])
            both = [full, replace(clean, name=PAPERS, style="dash", deviation=None)]
            texts = f"ti_full_{tide}", f"TI ({FULL}), {tide}", caption
            figures.append(Figure(*texts, *axes, both, windows_in([full]), bands=True))
        texts = f"ti_{tide}", f"TI ({PAPERS}), {tide}", caption
        figures.append(Figure(*texts, *axes, [clean, raw], windows_in([clean]), bands=True))
    return figures


def _bands(record: Record) -> dict[str, dict[str, Floats]]:
    """Return the intensities by window of each band of heights, keyed as in `stats.cells`."""
    name = "rotor, {:.1f}–{:.1f} m".format(*record.rotor_m) if record.rotor_m else "all good cells"
    bands = {name: {"ti_u_full": record.ti_u_full, "ti_u": record.ti_u, "ti_u_raw": record.ti_u_raw}}
    if record.is_upright and not record.is_probe and record.depth_m > 0:
        cells, third_m = record.windows.cells, record.depth_m / 3
        for index, name in ((2, "top"), (1, "middle"), (0, "bottom")):
            inside = cells["place"] // third_m == index
            band = {
                key: binned(cells["window"][inside], cells[key][inside], len(record.used)).mean
                for key in ("ti_u_full", "ti_u", "ti_u_raw")
            }
            if np.isfinite(band["ti_u"]).any():
                seen_m = cells["place"][inside]
                bands[f"{name} third, {seen_m.min():.1f}–{seen_m.max():.1f} m"] = band
    return bands


def by_band(record: Record) -> list[Block]:
    columns = {"Band": "", "Noise": ""}
    for name in _SPEED_RANGES_M_S:
        columns |= {f"{name}: Mean (%)": ".1f", f"{name}: Std (%)": ".1f", f"{name}: Windows": ",d"}
    caption = (
        f"By {record.where} speed, after Sellar's table 6. Heights are of cells seen; Std is between windows."
    )
    kinds = [("ti_full_bands", FULL, {"out": "ti_u_full"})] * record.has_full
    kinds.append(("ti_bands", PAPERS, {"out": "ti_u", "in": "ti_u_raw"}))
    tables: list[Block] = []
    tides, bands = _turbulent_tides(record), _bands(record)
    for (tide, windows), (prefix, estimate, keys) in product(tides.items(), kinds):
        rows = []
        for (band, ti_u), (noise, key) in product(bands.items(), keys.items()):
            row: list[Cell] = [band, noise]
            for least_m_s in _SPEED_RANGES_M_S.values():
                chosen = 100 * ti_u[key][windows & (record.speed_m_s > least_m_s)]
                row += [mean(chosen), deviation(chosen), int(np.isfinite(chosen).sum())]
            rows.append(row)
        tables.append(
            Table(f"{prefix}_{tide}", f"Streamwise TI ({estimate}), {tide}", caption, columns, rows)
        )
    return tables


def tide_table(record: Record) -> list[Block]:
    rows: list[list[Cell]] = []
    for tide, windows in record.running_tides().items():
        law = shear(record, windows)[0]
        speed_m_s, ti_u_full = record.speed_m_s[windows], record.ti_u_full[windows]
        full: list[Cell] = [100 * mean(ti_u_full), int(np.isfinite(ti_u_full).sum())]
        papers = (100 * mean(each[windows]) for each in (record.ti_u, record.ti_u_raw))
        rows.append([tide, int(windows.sum()), mean(speed_m_s), speed_m_s.max()])
        rows[-1] += [*(full * record.has_full), *papers, law.alpha, law.r2]
    columns = {"Tide": "", "Windows": ",d", "Mean speed (m/s)": ".2f", "Top speed (m/s)": ".2f"}
    if record.has_full:
        columns |= {"Full: TI (%)": ".1f", "Full: Windows": ",d"}
    columns |= {papers_column("TI (%)"): ".1f", papers_column("TI, noise in (%)"): ".1f"}
    columns |= {"Shear α": ".3f", "Fit r²": ".2f"}
    caption = (
        f"{record.where.capitalize()} speed and streamwise TI{'' if record.keeps_waves else ', without waves'}."
        " α is of U ∝ z^α over all good cells; with r² under 0.8 the profile is no power law."
    )
    return [Table("tides", "Each tide", caption, columns, rows)]


def notes(record: Record) -> list[str]:
    if not record.used.any():
        return []
    values, used = record.values, record.used
    if record.rotor_m:
        found = [
            "Disk values are power-weighted over a rotor from {:.1f} to {:.1f} m above the bed".format(
                *record.rotor_m
            )
            + f", shaded in the profiles. Good cells cover {percent(mean(values['disk_seen'][used]))} of it."
        ]
    elif record.has_rotor:
        found = ["A probe or a level beam stands for the whole disk."]
    elif np.isfinite(values["diameter_m"]).any():
        found = ["Good cells cover too little of the rotor, so speed and TI are means over all good cells."]
    else:
        found = [
            "No rotor is set, so speed and TI are means over the good cells. Give --hub-height and --diameter."
        ]
    if record.is_upright and record.settings.get("height") == 0:
        found.append(
            "The transducer is taken to be on the bed. If it is not, heights and shear are off: give --height."
        )
    slack = "The flow never passed slack_speed, so it is not sorted into flood and ebb, and has no TI."
    found.append(record.tide_note if record.tides(waves=True) else slack)
    wavy, unknown = mean(record.wavy[used] * 1.0), mean(np.isnan(values["waves"][used]) * 1.0)
    if record.keeps_waves:
        found.append(
            "Nearly all running water had waves, so they are in every figure, and raise the papers' TI and TKE."
        )
    elif wavy:
        found.append(
            f"Windows with waves ({percent(wavy)}) are left out of profiles, TI and spectra, unless named."
        )
    if unknown >= 0.005:
        found.append(
            f"The sea is unknown in {percent(unknown)} of the windows. They are kept, and may hold waves."
        )
    return found
