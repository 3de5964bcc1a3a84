"""How numbers are written in a report."""

import math

from monitor.campaign.report.blocks import Cell, shown


def cell_text(cell: Cell, form: str) -> str:
    if isinstance(cell, str):
        return shown(cell)
    return "–" if cell is None or not math.isfinite(cell) else format(cell, form)
