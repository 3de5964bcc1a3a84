"""One profile of text as a ping. No such format says if it is one ping or a mean, so all give mean flow only."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.formats.hints import Hints
from drivers.formats.profiles import Matrix, cell_ranges
from drivers.pings import Pings, Samples, Setup

MAX_CELLS = 1024
NO_GEOMETRY = (
    "; it does not give its cells' ranges either, which are null until cell_size and blanking are set"
)


def hinted_cells(hints: Hints, cells: int) -> tuple[tuple[float, ...], float]:
    """Return the ranges and cell size from the hints, or NaN: the velocities are valid without them."""
    if hints.cell_size_m and hints.blanking_m is not None:
        return cell_ranges(hints.blanking_m + hints.cell_size_m, hints.cell_size_m, cells), hints.cell_size_m
    return (math.nan,) * cells, math.nan


def cell_table(cells: dict[int, list[float]], rows: int, count: int) -> Samples:
    """[row, cell] from the values of each cell that came, by its index. The rest is NaN."""
    table = np.full((rows, count), np.nan, np.float32)
    for index, values in cells.items():
        table[: len(values), index] = values[:rows]
    return table


def apply_weights(weights: Matrix | Samples, rows: Samples) -> Samples:
    """`weights` times `rows`, where a bad value spoils only the results that depend on it."""
    terms: NDArray[np.floating] = weights[:, :, None] * rows
    return np.asarray(np.where(np.abs(weights[:, :, None]) > 1e-9, terms, 0).sum(axis=1), np.float32)


class PingMaker:
    """Keeps one `Setup` object for as long as the set-up stays the same."""

    def __init__(self) -> None:
        self._setups: dict[str, Setup] = {}

    def ping(self, setup: Setup, time_ns: int, **values: Samples | float | None) -> Pings:
        """Build one ping. `values` are the fields of `Pings`, without the axis of pings."""
        if math.isnan(setup.cell_size_m):
            setup = replace(setup, mean_only_reason=f"{setup.mean_only_reason}{NO_GEOMETRY}")
        # Compared as text, since NaN does not equal itself.
        if repr(setup) != repr(self._setups.get(setup.series)):
            self._setups[setup.series] = setup
        arrays: dict[str, Any] = {
            name: np.array([each], np.float32) for name, each in values.items() if each is not None
        }
        return Pings(setup=self._setups[setup.series], time_ns=np.array([time_ns], np.int64), **arrays)
