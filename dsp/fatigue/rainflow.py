"""Rainflow counting by ASTM E1049-85, section 5.4.4, one block of samples at a time."""

import numpy as np

from dsp.compiled import Floats, kernel

# Caps the residue. Open ranges only ever narrow, so only a long, clean decay reaches this many.
MAX_RESIDUE = 1024
BINS_PER_DECADE = 32
EXPONENTS = range(3, 15)
_FIRST_EXPONENT, _EXPONENT_COUNT = EXPONENTS.start, len(EXPONENTS)


@kernel
def rainflow(residue: Floats, load: Floats) -> tuple[Floats, Floats, Floats]:
    """The ranges that `load` closes, their counts (1 or ½), and the residue for the next call.

    A NaN ends a stretch: its open ranges count as halves, and none reaches across.
    """
    most = len(residue) + len(load)
    points, ranges, counts = np.empty(most), np.empty(most), np.empty(most)
    first = end = found = 0
    for index in range(most):
        value = residue[index] if index < len(residue) else load[index - len(residue)]
        if np.isnan(value):
            for point in range(first + 1, end):
                ranges[found], counts[found] = abs(points[point] - points[point - 1]), 0.5
                found += 1
            first = end = 0
            continue
        if end > first and value == points[end - 1]:
            continue
        # The newest point may yet move further out, which can only close more ranges.
        if end - first > 1 and (value > points[end - 1]) == (points[end - 1] > points[end - 2]):
            end -= 1
        points[end] = value
        end += 1
        while end - first > 2:
            older = abs(points[end - 2] - points[end - 3])
            if abs(value - points[end - 2]) < older:
                break
            if end - first == 3:
                ranges[found], counts[found] = older, 0.5
                first += 1
            else:
                ranges[found], counts[found] = older, 1.0
                end -= 2
                points[end - 1] = value
            found += 1
        if end - first > MAX_RESIDUE:
            ranges[found], counts[found] = abs(points[first + 1] - points[first]), 0.5
            found += 1
            first += 1
    return ranges[:found], counts[:found], points[first:end]


def all_cycles(load: Floats) -> tuple[Floats, Floats]:
    """Ranges and counts of a complete series. Given a residue, it returns that residue's half cycles."""
    return rainflow(np.empty(0), np.append(load, np.nan))[:2]


@kernel
def power_sums(ranges: Floats, counts: Floats) -> Floats:
    """Σ count·rangeᵐ for each of `EXPONENTS`."""
    sums = np.zeros(_EXPONENT_COUNT)
    for cycle in range(len(ranges)):
        term = counts[cycle] * ranges[cycle] ** _FIRST_EXPONENT
        for index in range(_EXPONENT_COUNT):
            sums[index] += term
            term *= ranges[cycle]
    return sums


def binned(ranges: Floats, counts: Floats) -> dict[int, float]:
    """Counts by bin. Bin k holds the ranges from `bin_edge(k)` up to the next edge."""
    bins, members = np.unique(np.floor(BINS_PER_DECADE * np.log10(ranges)), return_inverse=True)
    return dict(zip(map(int, bins), np.bincount(members, counts).tolist(), strict=True))


def bin_edge(index: int) -> float:
    return float(10 ** (index / BINS_PER_DECADE))
