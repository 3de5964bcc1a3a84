"""What a velocimeter reads in its own axes, with signs, and what narrow peaks add to it."""

import numpy as np

from monitor.campaign.report.binning import at, mean, number
from monitor.campaign.report.blocks import Block, Cell, InsufficientData, Table
from monitor.campaign.report.record import Record
from monitor.campaign.report.tank.points import in_cell
from monitor.catalogue.axes import OWN_MEANS, OWN_STRESSES


def own_axes(record: Record) -> list[Block]:
    keys = (*OWN_MEANS, *OWN_STRESSES)
    rows: list[list[Cell]] = [[p["name"], *(in_cell(p, key) for key in keys)] for p in record.points]
    if not rows:
        record.need_windows()
        cells = record.windows.cells
        rows = [["mean of windows", *(mean(cells[key][record.used[cells["window"]]]) for key in keys)]]
    if not np.isfinite(np.array([row[1:] for row in rows], float)).any():
        raise InsufficientData(
            "Only a velocimeter's good samples give them, and version 0.1.0 did not store them."
        )
    caption = (
        "Signed, along the X, Y and Z marked on the probe, with noise out: flow toward −X has a negative mean."
        " The other tables are in the frame of each point's own mean flow, where u is always positive."
    )
    columns = {"Point": ""} | {f"Mean (m/s): {key[-1].upper()}": "+.4f" for key in OWN_MEANS}
    columns |= {f"Stress (m²/s²): {key}": ".2e" for key in OWN_STRESSES}
    return [Table("axes", "Means and stresses in the probe's axes", caption, columns, rows), _peaks(record)]


def _peaks(record: Record) -> Table:
    rows: list[list[Cell]] = [
        [
            point["name"],
            number(point, "stats.peak.frequency"),
            "yes" if at(point, "stats.peak.removed") else "no",
            *(100 * in_cell(point, key) for key in ("ti_u", "ti_u_no_peaks")),
            *(in_cell(point, key) for key in ("tke", "tke_no_peaks")),
        ]
        for point in record.points
        if at(point, "stats.peak.frequency")
    ]
    return Table(
        "peaks",
        "Narrow spectral peaks",
        "A peak may be vortex shedding, blade passing, regular waves or a shaking mount. It is left in every value"
        " unless `remove_vibration` is set. These are the papers' estimates.",
        {"Point": "", "Strongest (Hz)": ".3g", "Taken out": ""}
        | {"TI u (%): As reported": ".1f", "TI u (%): Without peaks": ".1f"}
        | {"TKE (m²/s²): As reported": ".2e", "TKE (m²/s²): Without peaks": ".2e"},
        rows,
    )
