"""The most Doppler noise that the instrument's own redundancy allows.

Eddies that last only a ping or two, as in a wake, have a level spectrum, and a fit takes them for noise. But noise
belongs to one receiver and one cell, and eddies do not. So the noise can be no more than what differs between Z1 and
Z2, or between cells that do not overlap, and it must be shared among the channels as the probe's matrix says
(Hurther and Lemmin 2001).
"""

from dataclasses import dataclass

import numpy as np

from dsp.compiled import Floats, Integers, Mask
from dsp.receivers import needed
from dsp.scales.structure import Structure
from dsp.spectra import BINS_PER_INDEPENDENT
from dsp.turbulence.variation import Variation

# Bounds are read from this share of the spectrum at its top, where eddies add least.
_TOP_SHARE = 0.25
# A fit is overruled if it lies this many standard errors over a bound.
_OVERRULED_SIGMAS = 3.0
# The relative error of a bound, for assuming that receivers are as equally noisy as the data allow.
_SHARING_ERROR = 0.25
# With three receivers, the floors are overruled if the quiet channel's is this many times what the matrix allows,
# and if that is worth this share of another's variance. A smaller excess may be the mount's or the electronics',
# so from the last share it only widens the error.
DISPUTED_RATIO, DISPUTED_SHARE, _DOUBTED_SHARE = 2.5, 1 / 3, 0.1
# A profiler's cell may be this much noisier than those two cells away.
_RANGE_ALLOWANCE = 1.25


@dataclass(frozen=True, eq=False)
class Bounds:
    """[channel, cell]: the variance and its error, which take the fit's place where `holds`."""

    variance: Floats
    error: Floats
    holds: Mask


def of_profiler(structure: Structure, fitted: Floats) -> Bounds:
    """Bound the noise by half the variance of the difference between cells two apart."""
    bound = structure.values[..., 0] / 2
    error = bound * np.sqrt(2 / np.maximum(structure.pairs[..., 0], 1))
    holds = fitted > _RANGE_ALLOWANCE * bound + _OVERRULED_SIGMAS * error
    return Bounds(bound, np.hypot(error, _SHARING_ERROR * bound), holds)


@np.errstate(divide="ignore", invalid="ignore")
def of_probe(variation: Variation, matrices: Floats | None, fitted: Floats, resolved: Mask) -> Bounds:
    """`matrices` is [cell, channel, receiver]. `fitted` is the fit, or where it is not `resolved` its upper bound."""
    spectra, usable = variation.spectra, variation.usable
    assert spectra is not None
    channels, cells = usable.shape
    top = slice(-max(1, round(_TOP_SHARE * len(spectra.frequency_hz))), None)
    transforms, response = spectra.transforms[..., top], spectra.gap_response[..., top].mean(axis=-1)
    relative_error = np.sqrt(BINS_PER_INDEPENDENT / (spectra.averages * transforms.shape[-1]))

    def floor_of(series: np.ndarray, gap_response: Floats) -> Floats:
        density = (series.real**2 + series.imag**2).mean(axis=(-2, -1), dtype=np.float64)
        return np.asarray(density / gap_response * spectra.rate_hz / 2)

    bound = own = floor_of(transforms, response)
    if cells >= 3:
        # Neighbouring cells overlap, so each cell is judged by the two either side of it.
        apart = floor_of(transforms[:, 2:] - transforms[:, :-2], (response[:, 2:] + response[:, :-2]) / 2) / 2
        apart = apart[:, np.clip(np.arange(cells) - 1, 0, cells - 3)]
        # An end cell is the noisier of its pair, and may hold all that the two differ by.
        apart[:, [0, -1]] *= 1 + _own_excess(own[:, [0, -1]], own[:, [2, -3]], apart[:, [0, -1]])
        bound = np.fmin(bound, apart)
    is_measured = np.zeros_like(usable)
    if matrices is not None and channels == 4:
        of_verticals = floor_of(transforms[2] - transforms[3], response[2:].mean(axis=0))
        shared = _apportion(matrices, np.fmin(bound, fitted), of_verticals)
        bound, is_measured = np.fmin(bound, shared), np.isfinite(shared)
    # Blend from the fit to the bound between 1.5 and 3 standard errors over it: the fit is more precise.
    sigmas = np.fmin((fitted / bound - 1) / relative_error, _OVERRULED_SIGMAS)
    weight = np.clip(2 * sigmas / _OVERRULED_SIGMAS - 1, 0, 1)
    weight = np.where(resolved, weight, is_measured | (weight == 1))
    holds, error = weight > 0, bound * np.hypot(relative_error, _SHARING_ERROR) * weight
    bound = np.where(weight < 1, fitted + weight * (bound - fitted), bound)
    if matrices is not None and channels == 3:
        floors = np.where(holds | resolved, bound, np.nan)
        allowed = _by_matrix(matrices, floors)
        excess = np.where(allowed < floors, floors - allowed, 0)
        is_loud = np.arange(channels)[:, None] != _quietest(matrices)
        share = np.fmax.reduce(is_loud * excess / variation.variance)
        is_disputed = (excess > 0) & (share > DISPUTED_SHARE)
        is_doubted = (excess > 0) & (share > _DOUBTED_SHARE)
        bound, holds = np.where(is_disputed, allowed, bound), holds | is_doubted
        error = np.where(is_disputed, _SHARING_ERROR * floors, np.where(is_doubted, excess / 2, error))
    return Bounds(bound, error, holds & np.isfinite(bound))


def _own_excess(own: Floats, other: Floats, mean_noise: Floats) -> Floats:
    """By what share the first of two cells is noisier than their mean, if they hold the same eddies."""
    return np.asarray(np.clip(np.nan_to_num((own - other) / (2 * mean_noise)), 0, 1))


def _apportion(matrices: Floats, limits: Floats, of_verticals: Floats) -> Floats:
    """[channel, cell]: the noise if the receivers are as equally noisy as Z1 − Z2 and the `limits` on X and Y allow.

    All receivers' noise rises from zero together. When a limit is met, the receivers in it stop, and the rest go on.
    NaN where Z1 − Z2 gives no information, as when it was used to rebuild a dead receiver.
    """
    rows = np.concatenate([matrices[:, :2], matrices[:, 2:3] - matrices[:, 3:]], axis=1)
    gains, is_in = rows**2, needed(rows)
    most = np.nan_to_num(np.vstack([limits[:2], of_verticals]).T, nan=np.inf)
    noise, is_free = np.zeros(matrices.shape[::2]), np.ones(matrices.shape[::2], np.bool_)
    for _ in range(rows.shape[1]):
        left = np.maximum(most - np.einsum("clr,cr->cl", gains, noise), 0)
        rises = (is_in & is_free[:, None]).any(axis=-1)
        steps = np.where(rises, left / np.einsum("clr,cr->cl", gains, is_free), np.inf)
        noise += np.where(is_free, steps.min(axis=1, keepdims=True), 0)
        is_free &= ~is_in[np.arange(len(rows)), steps.argmin(axis=1)]
    shared = np.einsum("car,cr->ac", matrices**2, noise)
    # Z1 − Z2 gives no new bound for a channel that stopped at its own limit.
    is_informative = (of_verticals > 0) & (gains[:, 2].sum(axis=-1) > 1e-6) & (shared < 0.999 * limits)
    return np.where(is_informative, shared, np.nan)


def _quietest(matrices: Floats) -> Integers:
    """[cell]: the channel that the matrix gives the least noise."""
    gains = (matrices**2).sum(axis=-1)
    return np.asarray(np.where(gains > 0, gains, np.inf).argmin(axis=1))


def _by_matrix(matrices: Floats, floors: Floats) -> Floats:
    """[channel, cell]: the noise in `floors`, given that the matrix makes one channel far quieter than the rest.

    Each floor is gain·σ² + eddies. Most of the quiet channel's is eddies, and small eddies are alike in all channels.
    NaN where the floors agree with the matrix.
    """
    gains = (matrices**2).sum(axis=-1).T
    quiet = _quietest(matrices), np.arange(gains.shape[1])
    receiver = (floors - floors[quiet]) / (gains - gains[quiet])
    others = floors / gains
    others[quiet] = np.nan
    has_eddies = floors[quiet] > DISPUTED_RATIO * gains[quiet] * np.fmax.reduce(others)
    return np.where(has_eddies, gains * np.maximum(np.fmin.reduce(receiver), 0), np.nan)
