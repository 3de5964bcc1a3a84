"""A traverse's profiles and maps, and its figures by point. `traverse.js` draws what these add to a figure."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from dsp.compiled import Floats
from monitor.campaign.report.binning import mean, numbers
from monitor.campaign.report.blocks import Figure, Series, colour
from monitor.campaign.report.tank.traverse.arrangement import Lines, Plane, grouped, place
from monitor.campaign.report.tank.traverse.quantities import Quantity
from monitor.campaign.report.tank.traverse.readings import Reading

# From the best to the worst. Any other verdict gets the last.
_MARKS = {"Good": "good", "Not converged": "unconverged", "Doubtful": "doubtful"}


@dataclass
class PointSeries(Series):
    """A series with a marker for each test point, or on a map for each position."""

    points: list[str] = field(default_factory=list)
    quality: list[str] = field(default_factory=list)
    marks: list[str] = field(default_factory=list)
    # The standard error of each value.
    error: Floats | None = None
    # The `x` and `y` of the line, which passes through the mean where a position was repeated.
    line: dict[str, list[float]] | None = None
    # A map's lowest and highest value over all planes, so that a colour means the same in each.
    z_range: tuple[float, float] | None = None


def profile(view: Lines, quantity: Quantity) -> Figure:
    # Height goes up the page, so a profile along z has its values on the x axis.
    order = -1 if view.along == "z" else 1
    series: list[Series] = []
    for index, (name, line) in enumerate(view.lines.items()):
        x, y = [numbers([each.place_m(view.along) for each in line]), _values(line, quantity)][::order]
        spots = grouped(line, lambda each: place(each, view.along)[0])
        through = [list(spots), [mean(_values(spot, quantity)) for spot in spots.values()]][::order]
        series.append(made := _markers(PointSeries(name, x, y, colour(index), "marked"), line, quantity))
        made.line = dict(zip("xy", through, strict=True))
    readings = [each for line in view.lines.values() for each in line]
    x_label, y_label = [f"{view.along} (m)", quantity.label][::order]
    return Figure(
        f"{quantity.key}_along_{view.along}",
        f"{quantity.name}, against {view.along}",
        _caption(readings, quantity),
        x_label,
        y_label,
        series,
        _count(readings, quantity),
        "test point",
        "profile" if view.along == "z" else "plain",
    )


def by_point(readings: list[Reading], quantity: Quantity) -> Figure:
    series: list[Series] = []
    for index, (probe, own) in enumerate(grouped(readings, lambda each: each.probe).items()):
        x, y = [each.number for each in own], _values(own, quantity)
        series.append(
            _markers(PointSeries(probe or "test points", x, y, colour(index), "points"), own, quantity)
        )
    return Figure(
        f"{quantity.key}_by_point",
        f"{quantity.name}, by point",
        _caption(readings, quantity),
        "Point's number in the table",
        quantity.label,
        series,
        _count(readings, quantity),
        "test point",
    )


def maps(planes: list[Plane], quantity: Quantity) -> list[Figure]:
    """One figure for each plane. A repeated position shows its mean, and the worst of its qualities."""
    figures, series = [], []
    for index, plane in enumerate(planes):
        spots = grouped(plane.readings, partial(place, axes=plane.across + plane.up))
        x, y = zip(*spots, strict=True)
        made = PointSeries(quantity.label, x, y, style="points")
        made.z = [mean(_values(spot, quantity)) for spot in spots.values()]
        for spot in spots.values():
            used = [each for each in spot if np.isfinite(each.drawn(quantity.key))] or spot
            worst = max(used, key=lambda each: [*_MARKS.values()].index(_mark(each)))
            made.points.append("mean of " * (len(used) > 1) + "; ".join(each.label for each in used))
            made.quality.append(worst.quality)
            made.marks.append(_mark(worst))
        series.append(made)
        figures.append(
            Figure(
                f"{quantity.key}_map" + f"_{index + 1}" * (len(planes) > 1),
                quantity.label + f", at {plane.name}" * bool(plane.name),
                quantity.caption,
                f"{plane.across} (m)",
                f"{plane.up} (m)",
                [made],
                _count(plane.readings, quantity),
                "test point",
                "map",
            )
        )
    if known := [value for each in series for value in numbers(each.z) if np.isfinite(value)]:
        for each in series:
            each.z_range = (min(known), max(known))
    return figures


def _markers(series: PointSeries, readings: list[Reading], quantity: Quantity) -> PointSeries:
    series.points = [each.label for each in readings]
    series.quality = [each.quality for each in readings]
    series.marks = [_mark(each) for each in readings]
    series.error = _errors(readings, quantity)
    return series


def _mark(reading: Reading) -> str:
    return _MARKS.get(reading.verdict, _MARKS["Doubtful"])


def _values(readings: list[Reading], quantity: Quantity) -> Floats:
    return quantity.factor * numbers([each.drawn(quantity.key) for each in readings])


def _errors(readings: list[Reading], quantity: Quantity) -> Floats:
    errors = quantity.factor * numbers([each.error(quantity.key) for each in readings])
    return np.where(np.isfinite(_values(readings, quantity)), errors, np.nan)


def _count(readings: list[Reading], quantity: Quantity) -> int:
    return int(np.isfinite(_values(readings, quantity)).sum())


def _caption(readings: list[Reading], quantity: Quantity) -> str:
    barred = int(np.isfinite(_errors(readings, quantity)).sum())
    where = ", where it is known" * (barred < _count(readings, quantity))
    return quantity.caption + f" Bars are ± one standard error{where}." * bool(barred)
