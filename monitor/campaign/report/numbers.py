"""How numbers are written in a report. The data block keeps them plain, in the units of its labels."""

import math
from typing import Self

import numpy as np

from monitor.campaign.report.blocks import Cell, Figure, Label, shown, span

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# Only these units take a prefix. A gauge's unit is the user's text, and may have one already.
_PREFIXED_UNITS = ("N", "N m", "Nm", "N·m", "Pa", "W", "W/m²")
_PREFIXES = ((1e9, "G"), (1e6, "M"), (1e3, "k"))
_MOST_DIGITS_WRITTEN_OUT = 7


class Scaled(float):
    """A number that programs find whole in the data block, and that a reader is shown divided by `factor`."""

    factor: float

    def __new__(cls, value: float, factor: float) -> Self:
        scaled = super().__new__(cls, value)
        scaled.factor = factor
        return scaled


class Duration(float):
    """Seconds, which a reader is shown in minutes, hours or days where those suit."""


def cell_text(cell: Cell, form: str) -> str:
    if isinstance(cell, str):
        return shown(cell)
    if cell is None or not math.isfinite(cell):
        return "–"
    if isinstance(cell, Duration):
        return span(cell)
    text = format(cell / cell.factor if isinstance(cell, Scaled) else cell, form)
    digits, _, exponent = text.partition("e")
    if not exponent:
        return text
    if form.endswith("g") and 0 < int(exponent) < _MOST_DIGITS_WRITTEN_OUT:
        return f"{float(text):,.0f}"
    return digits + f"×10{str(int(exponent)).translate(_SUPERSCRIPTS)}" * bool(int(exponent))


def prefixed(size: float, unit: str) -> tuple[str, float]:
    """Return the unit that suits a value of this size, such as kN, and how many of `unit` that is."""
    for factor, prefix in _PREFIXES if unit in _PREFIXED_UNITS else ():
        if abs(size) >= factor:
            return prefix + unit, factor
    return unit, 1.0


def quantity_text(value: float, unit: str) -> str:
    """Write a value to three digits with its unit: 221 800 N is "222 kN"."""
    unit, factor = prefixed(float(f"{value:.3g}"), unit)
    return f"{cell_text(value / factor, ',.3g')} {unit}"


def scaled_cells(unit: str, values: list[float]) -> tuple[Label, list[Cell]]:
    """Return a row's cell for its unit and its cells for these values, all shown with one prefix."""
    shown_unit, factor = prefixed(min((abs(each) for each in values if math.isfinite(each)), default=0), unit)
    return Label(unit, shown_unit), [Scaled(each, factor) for each in values]


def with_prefix(figure: Figure, axis: str, unit: str) -> Figure:
    """Have the axis `x` or `y`, whose label ends with `unit` in brackets, drawn with a prefix that suits it."""
    sizes = (np.nanmax(np.abs(np.asarray(getattr(each, axis), float))) for each in figure.series)
    shown_unit, factor = prefixed(max(sizes, default=0), unit)
    if factor != 1:
        figure.shown_axes[axis] = getattr(figure, axis).removesuffix(f"({unit})") + f"({shown_unit})", factor
    return figure
