"""Reads the value that a rule tests out of a message's body."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from monitor.catalogue.metric import value_at

Value = float | bool | str | None


@dataclass(frozen=True)
class MetricReader:
    path: tuple[str, ...]
    # A metric by cell is read at `cell` or `height_m`; with neither, `worst` reduces all cells.
    by_cell: bool = False
    cell: int | None = None
    height_m: float | None = None
    worst: Callable[..., Any] = np.fmax.reduce
    # If set, the value is whether the metric's list of flags holds this one.
    flag: str | None = None

    def read(self, body: dict[str, Any]) -> Value:
        if (value := value_at(body, self.path)) is None:
            return None
        if self.by_cell:
            value = self._among_cells(value, body["cells"]["height"])
        elif self.flag:
            return self.flag in value
        if value is None or isinstance(value, str):
            return value
        if isinstance(value, bool | np.bool_):
            return bool(value)
        # Round a float32 as the message prints it, so that 0.1 does not count as above 0.1.
        number = float(str(value)) if isinstance(value, np.float32) else float(value)
        return number if math.isfinite(number) else None

    def _among_cells(self, values: Any, height_m: np.ndarray) -> Any:
        cell = self.cell
        if self.height_m is not None:
            distance_m = np.abs(height_m - self.height_m)
            cell = int(distance_m.argmin())
            reach_m = abs(height_m[1] - height_m[0]) if len(height_m) > 1 else np.inf
            if not distance_m[cell] <= reach_m:
                return None
        if cell is not None and cell >= len(height_m):
            return None
        if self.flag:
            return any(self.flag in flags for flags in (values if cell is None else [values[cell]]))
        return self.worst(values if cell is None else values[..., cell], axis=None)
