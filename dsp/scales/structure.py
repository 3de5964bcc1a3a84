"""Dissipation from the structure function, D(r) = 2.0·(ε·r)^(2/3) + an offset (Wiles et al. 2006).

The offset is fitted, and takes up the noise. A profiler's cells bend that law, so along its beams D is
compared with the prediction of the model of the eddies. ε is in m²/s³, and pairs with a gap are left out.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dsp.compiled import Floats, Integers, Mask, Samples, kernel

_CONSTANT = 2.0
# Separations start at two cells, since neighbouring cells overlap and so share their noise.
CELLS_APART = np.array([2, 3, 4])
_LAG_SHARES = np.array([1, 2, 3, 4, 6, 8]) / 8
_MIN_LONGEST_LAG = 3
_SIGMAS = 3.0


@dataclass(frozen=True, eq=False)
class Structure:
    """[beam, cell, separation]: the variance of the difference from the cells `CELLS_APART` along the beam."""

    values: Floats
    pairs: Floats

    @classmethod
    @np.errstate(divide="ignore", invalid="ignore")
    def of(cls, channels_m_s: Samples, least_pairs: float) -> "Structure":
        """Compute it from [beam, cell, slot]. A cell with under `least_pairs` on both sides is NaN."""
        outward = np.array(_across_cells(channels_m_s, CELLS_APART))
        # The last cells have no pair further out, so what rolls round to the first is zero.
        inward = np.stack([np.roll(outward[..., i], n, axis=-1) for i, n in enumerate(CELLS_APART)], axis=-1)
        # Use a side at every separation or at none, or a trend with range would pass for a slope.
        sides = [side * (side[1] >= least_pairs).all(axis=-1, keepdims=True) for side in (outward, inward)]
        squares, pairs = np.sum(sides, axis=0)
        return cls(squares / pairs, pairs)

    @property
    def known(self) -> Mask:
        return np.asarray(np.isfinite(self.values).all(axis=-1))


def for_points(step_m: Floats) -> Floats:
    """[beam, 1, separation]: D for ε = 1, if cells `step_m` [beam] apart read a point."""
    return np.asarray(_CONSTANT * np.outer(step_m, CELLS_APART)[:, None] ** (2 / 3))


@np.errstate(divide="ignore", invalid="ignore")
def along_beams(structure: Structure, expected: Floats, noise_variance: Floats) -> Floats:
    """ε [cell], where `expected` is D for ε = 1. Beams whose `noise_variance` is NaN are left out."""
    used = (structure.known & np.isfinite(noise_variance))[..., None]
    values, reach, noise = (
        np.where(used, each, 0).sum(axis=0) / used.sum(axis=0)
        for each in (structure.values, expected / _CONSTANT, noise_variance[..., None])
    )
    return _fit(reach, values, np.where(used, structure.pairs, 0).sum(axis=0), noise[:, 0])


@np.errstate(divide="ignore", invalid="ignore")
def along_flow(
    u_m_s: Samples,
    rate_hz: float,
    speed_m_s: Floats,
    longest_s: Floats,
    noise_variance: Floats,
    foreign: Callable[[Floats], Floats],
) -> Floats:
    """ε [cell] from [cell, slot] with r = U·τ, up to the lag `longest_s`.

    `foreign` gives the part of D that is not turbulence, for lags [cell, lag] in seconds.
    """
    longest = np.nan_to_num(longest_s * rate_hz)
    lags = np.maximum(1, np.rint(longest[:, None] * _LAG_SHARES)).astype(np.int64)
    squares, pairs = _across_time(u_m_s, lags)
    structure = squares / pairs - foreign(lags / rate_hz)
    found = _fit((speed_m_s[:, None] * lags / rate_hz) ** (2 / 3), structure, pairs, noise_variance)
    return np.where(lags[:, -1] >= _MIN_LONGEST_LAG, found, np.nan)


def _fit(reach: Floats, structure: Floats, pairs: Floats, noise_variance: Floats) -> Floats:
    """ε from D [cell, separation] against `reach`, r^(2/3)."""
    centred = reach - reach.mean(axis=1, keepdims=True)
    weights = centred / (centred**2).sum(axis=1, keepdims=True)
    slope = (weights * structure).sum(axis=1)
    slope_error = np.sqrt((2 * (weights * structure) ** 2 / pairs).sum(axis=1))
    # Reject a D that has levelled off past the −5/3 range: its offset holds more eddies than its slope.
    levelled = structure[:, -1] - 2 * noise_variance > 2 * slope * reach[:, -1]
    return np.where((slope > _SIGMAS * slope_error) & ~levelled, (slope / _CONSTANT) ** 1.5, np.nan)


@kernel
def _across_cells(channels: Samples, apart: Integers) -> tuple[Floats, Floats]:
    """[beam, cell, separation]: summed squared differences from the cells further out, and their number."""
    beams, cells, _ = channels.shape
    squares, pairs = np.zeros((beams, cells, len(apart))), np.zeros((beams, cells, len(apart)))
    for beam in range(beams):
        for i in range(len(apart)):
            for cell in range(cells - apart[i]):
                total, count = _differences(channels[beam, cell], channels[beam, cell + apart[i]])
                squares[beam, cell, i], pairs[beam, cell, i] = total, count
    return squares, pairs


@kernel
def _across_time(series: Samples, lags: Integers) -> tuple[Floats, Floats]:
    squares, pairs = np.zeros(lags.shape), np.zeros(lags.shape)
    for cell in range(len(series)):
        for i in range(lags.shape[1]):
            squares[cell, i], pairs[cell, i] = _differences(series[cell], series[cell, lags[cell, i] :])
    return squares, pairs


@kernel
def _differences(first: Samples, second: Samples) -> tuple[float, float]:
    """The sum of the squared differences about their mean, and the number of pairs without a gap."""
    total = squares = count = np.float32(0)
    for slot in range(len(second)):
        difference = first[np.uint64(slot)] - second[np.uint64(slot)]
        valid = np.float32(difference == difference)
        # In this form the loop vectorises.
        difference = difference if valid else np.float32(0)
        total += difference
        squares += difference * difference
        count += valid
    return float(squares - total * total / max(count, np.float32(1))), float(count)
