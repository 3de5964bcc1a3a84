"""From the tank to a site, by Froude's and Reynolds's numbers (Sutherland et al. 2017, 5.3)."""

import numpy as np

from monitor.campaign.report.binning import mean, number
from monitor.campaign.report.blocks import Block, Cell, InsufficientData, Table
from monitor.campaign.report.estimates import papers_column
from monitor.campaign.report.record import Record
from monitor.campaign.report.tank.points import in_cell, sound_points

_GRAVITY_M_S2 = 9.81
# Fresh water and sea water at 15 °C.
_TANK_VISCOSITY_M2_S, _SEA_VISCOSITY_M2_S = 1.14e-6, 1.19e-6


def scaling(record: Record) -> list[Block]:
    choices = record.choices
    # Use the measured depth only if the probe's height is set: pressure gives just the water above it.
    measured_m = record.depth_m if record.settings.get("height") else np.nan
    depth_m = choices.tank_depth or record.settings.get("depth") or measured_m
    if not (scale := choices.scale or (choices.site_depth or 0) / depth_m) > 0:
        needs = "--tank-depth" if choices.site_depth else "--site-depth or --scale"
        raise InsufficientData(
            f"Give {needs}{', and --tank-depth' * (not choices.site_depth and not depth_m > 0)}."
        )
    flows = [
        (p["name"], p["speed"], number(p, "ti_u_full"), number(p, "ti_u"), in_cell(p, "length_u"))
        for p in sound_points(record)
    ]
    if not flows:
        record.need_windows()
        cells = record.windows.cells
        length_m = mean(cells["length_u"][record.used[cells["window"]]])
        flows = [
            ("mean of windows", mean(record.speed_m_s), mean(record.ti_u_full), mean(record.ti_u), length_m)
        ]
    root, viscosities = float(np.sqrt(scale)), _SEA_VISCOSITY_M2_S / _TANK_VISCOSITY_M2_S
    rows: list[list[Cell]] = []
    for name, speed_m_s, ti_u_full, ti_u, length_m in flows:
        froude = speed_m_s / np.sqrt(_GRAVITY_M_S2 * depth_m)
        reynolds = speed_m_s * depth_m / _TANK_VISCOSITY_M2_S
        site_reynolds, matched_m_s = reynolds * scale * root / viscosities, speed_m_s * viscosities / scale
        rows.append([name, speed_m_s, speed_m_s * root, 100 * ti_u_full, 100 * ti_u, length_m * scale])
        rows[-1] += [froude, reynolds, site_reynolds, matched_m_s]
    depths = f"The tank is {depth_m:.3g} m deep and the site {depth_m * scale:.3g} m"
    return [
        Table(
            "scaling",
            f"At a scale of 1 : {scale:.3g}",
            f"At equal Froude number, speeds and times grow by {root:.3g}, and TI stays. "
            + (depths if depth_m > 0 else "Fr and Re need --tank-depth")
            + ". Fr = U/√(gH) and Re = UH/ν, for fresh and sea water at 15 °C. Both cannot be matched at once.",
            {"Point": "", "Tank speed (m/s)": ".3f", "Site speed (m/s)": ".2f"}
            | {"Full: TI (%)": ".1f", papers_column("TI (%)"): ".1f"}
            | {"Site length u (m)": ".2f", "Fr": ".3f", "Re, tank": ".2e", "Re, site": ".2e"}
            | {"Site speed at equal Re (m/s)": ".3g"},
            rows,
        )
    ]
