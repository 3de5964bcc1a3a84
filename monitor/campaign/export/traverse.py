"""The short table of test points, for a spreadsheet."""

from collections.abc import Iterable, Iterator
from typing import Any

from monitor.campaign.export.fields import Body
from monitor.campaign.points.quality import point_quality
from monitor.catalogue import METRICS
from monitor.catalogue.axes import OWN_MEANS, OWN_STRESSES
from monitor.catalogue.metric import value_at

# Each is a key of the point, or else of its cell.
_RESULTS = (
    *("duration_s", *OWN_MEANS, "speed", "ti_u", "ti_u_se", "ti_u_full", "ti_u_full_se", "tke", "tke_full"),
    *(*OWN_STRESSES, "uw", "mean_error", "variance_error", "converged"),
)


def traverse_columns() -> list[tuple[str, str]]:
    """Return the name and the unit of each column."""
    results = [(key, (METRICS.get(f"point.{key}") or METRICS[f"stats.cells.{key}"]).unit) for key in _RESULTS]
    return [("name", ""), *((axis, "m") for axis in "xyz"), ("quality", ""), *results, ("instrument", "")]


def traverse_rows(points: Iterable[Body]) -> Iterator[list[Any]]:
    for point in points:
        label = [point.get(key) for key in ("name", "x", "y", "z")]
        yield [*label, point_quality(point), *(_result(point, key) for key in _RESULTS), point["instrument"]]


def _result(point: Body, key: str) -> Any:
    if key in point:
        return point[key]
    values = value_at(point, ("stats", "cells", key))
    return values[point["cell"]] if values and point.get("cell") is not None else None
