"""Means and bins that ignore NaN, and access to the values in a message."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsp.compiled import Floats
from monitor.catalogue.metric import value_at

_PART = 2**16
_SPEED_STEPS_M_S = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.4)


@dataclass(frozen=True)
class Binned:
    mean: Floats
    deviation: Floats
    count: np.ndarray


@np.errstate(divide="ignore", invalid="ignore")
def binned(bins: np.ndarray, values: np.ndarray, size: int) -> Binned:
    size = max(size, bins.max(initial=-1) + 1)
    count, sums, squares = np.zeros(size, np.int64), np.zeros(size), np.zeros(size)
    for some_bins, some in _known_parts(bins, values):
        count += np.bincount(some_bins, minlength=size)
        sums += np.bincount(some_bins, some, size)
    means = sums / count
    for some_bins, some in _known_parts(bins, values):
        squares += np.bincount(some_bins, (some - means[some_bins]) ** 2, size)
    return Binned(means, np.sqrt(squares / np.where(count > 1, count - 1, np.nan)), count)


def _known_parts(bins: np.ndarray, values: np.ndarray) -> Iterator[tuple[np.ndarray, Floats]]:
    """Yield the known values a part at a time, so that a long record's cells are never copied whole."""
    for start in range(0, len(values), _PART):
        part = slice(start, start + _PART)
        known = np.isfinite(values[part])
        yield bins[part][known].astype(np.intp), values[part][known].astype(np.float64)


def mean(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean(dtype=np.float64)) if len(known) else np.nan


def deviation(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(known.std(ddof=1, dtype=np.float64)) if len(known) > 1 else np.nan


def speed_bins(speed_m_s: Floats, most: int) -> tuple[np.ndarray, Floats]:
    """Return each speed's bin and the edges: the finest round step, up to 0.4 m/s, for `most` bins."""
    speed_m_s = np.nan_to_num(speed_m_s)
    top_m_s = speed_m_s.max(initial=0)
    step = next((each for each in _SPEED_STEPS_M_S if top_m_s < most * each), _SPEED_STEPS_M_S[-1])
    bins = (speed_m_s / step).astype(np.int64)
    return bins, step * np.arange(bins.max(initial=0) + 2)


def speed_range(edges_m_s: Floats, index: int) -> str:
    return f"{edges_m_s[index]:.3g}–{edges_m_s[index + 1]:.3g} m/s"


def numbers(values: Any) -> Floats:
    """Return a float array, with NaN for null."""
    return np.array(values, dtype=np.float64)


def at(message: dict[str, Any] | None, path: str) -> Any:
    """Return the value at a dotted path, or None if any part of the path is missing."""
    return value_at(message, path.split("."))


def number(message: dict[str, Any] | None, path: str) -> float:
    value = at(message, path)
    return np.nan if value is None else float(value)
