"""Fits the shape of the eddies (Mann's L and Γ) to a window's statistics.

One cell shows too few large eddies to tell, so the profile is pooled in a few layers. Each shape is given the
level and the noise that suit it best, and is then weighted by its likelihood. A cell takes a blend of the layers
beside it.
"""

from dataclasses import dataclass

import numpy as np

from dsp.compiled import Floats, Integers, Mask
from dsp.eddies import mann
from dsp.eddies.expected import Expected
from dsp.eddies.observed import SLOW_GROUPS
from dsp.scales.structure import Structure

_CELLS_PER_LAYER, _MAX_LAYERS = 10, 4
# A shape is ruled out if its deviance exceeds that of the best shape by this much.
_RULED_OUT = 30.0
# The model's least relative errors: in a band, and in the structure function. The last is the share of a
# beam's slow variance that may be uncorrelated with the other beams.
_BAND_ERROR, _STRUCTURE_ERROR, _OWN_SHARE = 0.05, 0.08, 0.05
# A swinging cell moves quick eddies to slow frequencies, which adds this much of the sweep's spread to that share.
_SWEPT_SHARE = 0.3
# Beams see some of the same eddies, so it takes this many to make one independent beam.
_BEAMS_PER_INDEPENDENT = 1.5
# The fit tolerates slow, horizontal motion outside the model: by group, this many times a beam's variance.
_FLAT_ALLOWANCE = np.array([30.0, 3.0])
# The priors: Γ with its deviation, and L in the tables' units with its deviation in ln L.
_PRIOR_DISTORTION, _PRIOR_LENGTH = (3.0, 1.2), (24.0, 1.5)
# The relative error of the level where no shape could be fitted.
_UNFITTED_ERROR = 0.3
# Limits on the mean squared misfit, in standard errors. Eddies that follow the model stay under the first.
SUSPECT_MISFIT, MAX_MISFIT = 3.5, 12.0
# For the test of whether cells average or read a point: the difference in deviance that decides, and the
# relative error allowed in each band.
_DECISIVE, _ROLL_OFF_ERROR = 12.0, 0.01
# With so many pings while the water passes a cell, little is aliased.
_QUICK_PINGS_PER_CELL = 0.8

_PRIOR_COST = np.add.outer(
    (np.log(mann.LENGTHS / _PRIOR_LENGTH[0]) / _PRIOR_LENGTH[1]) ** 2,
    ((mann.DISTORTIONS - _PRIOR_DISTORTION[0]) / _PRIOR_DISTORTION[1]) ** 2,
).ravel()


@dataclass(frozen=True, eq=False)
class Shape:
    # [cell, shape], adding up to one.
    blend: Floats
    # [cell]: the mean squared misfit of the best shape, in standard errors. About 1 or less where it fits.
    misfit: Floats
    # [cell]: how much the level differs among the likely shapes, as a share of it.
    level_error: Floats
    # False for a probe, and where the spectra plainly go on as if the cells were points.
    shows_averaging: bool
    # Of the best shapes, summed over the layers, by which two models of the same data are compared.
    deviance: float = 0.0


def prior_blend() -> Floats:
    """Return the prior weights [shape]."""
    return _likelihood(_PRIOR_COST)


def _likelihood(cost: Floats) -> Floats:
    weights = np.exp(-np.minimum(cost - cost.min(axis=-1, keepdims=True), _RULED_OUT) / 2)
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


@np.errstate(divide="ignore", invalid="ignore")
def fit_shape(expected: Expected, structure: Structure | None, is_calm: Mask) -> Shape:
    """`is_calm` [cell] is false where waves spoil the structure function."""
    observed, cells, has_cells = expected.observed, len(is_calm), not expected.beams.are_points
    live = observed.usable.sum(axis=1) > observed.usable.sum(axis=1).max() / 2
    whole = observed.usable[live].all(axis=0) & live.any()
    if not whole.any():
        blend, misfit = np.tile(prior_blend(), (cells, 1)), np.full(cells, np.nan)
        return Shape(blend, misfit, np.full(cells, _UNFITTED_ERROR), has_cells)
    layers = _layers(whole)
    pooled = _normalised(layers * whole, axis=1)
    weights = _normalised(pooled[:, None, :, None] * (observed.freedom > 0) * live[:, None, None], axis=2)

    seen, white, freedom = (
        (weights * each).sum(axis=2) for each in (observed.variance, observed.noise_share, observed.freedom)
    )
    freedom *= _independent_cells(expected, weights)
    variance = np.where(freedom > 0, 2 / freedom + _BAND_ERROR**2, np.inf)
    eddies = expected.variances_by_shape(weights * observed.eddy_share)
    bands = _Rows(seen, white, variance, eddies).part(slice(SLOW_GROUPS, None))
    rows = bands
    if structure is not None:
        rows = bands.joined(_structure_rows(expected, structure, pooled * is_calm, live))
    level, noise, deviance = rows.fit()

    cost = deviance / _BEAMS_PER_INDEPENDENT
    tried = _candidates(cost + _PRIOR_COST)
    model = (
        level[:, tried, :, None] * eddies[:, tried, :, :SLOW_GROUPS],
        noise[:, tried, :, None] * white[:, None, :, :SLOW_GROUPS],
    )
    slow, terms = np.full(cost.shape, np.inf), SLOW_GROUPS * live.sum() * (live.sum() + 1) // 2
    slow[:, tried] = _slow_deviance(
        expected, tried, pooled, live, *model, freedom[:, live, :SLOW_GROUPS].mean(axis=1)
    )
    cost += slow
    best = np.arange(len(cost)), (cost + _PRIOR_COST).argmin(axis=1)
    misfit = np.fmax(deviance[best] / np.isfinite(rows.variance).sum(axis=(1, 2)), slow[best] / terms)

    shows_averaging = has_cells and _shows_averaging(
        expected, weights, bands, freedom[..., SLOW_GROUPS:], float(np.median(misfit))
    )
    likely = _likelihood(cost + _PRIOR_COST)
    mean, squares = ((likely * level[..., 0] ** power).sum(axis=1) for power in (1, 2))
    level_error = np.nan_to_num(np.sqrt(np.maximum(squares / mean**2 - 1, 0)), nan=_UNFITTED_ERROR)
    return Shape(
        layers.T @ likely,
        layers.T @ misfit,
        layers.T @ level_error,
        shows_averaging,
        float(deviance[best].sum()),
    )


@dataclass(frozen=True, eq=False)
class _Rows:
    """Data [layer, channel, row]: measured value, gain of noise, relative variance; and eddies by shape."""

    seen: Floats
    white: Floats
    variance: Floats
    eddies: Floats

    def part(self, rows: slice) -> "_Rows":
        return _Rows(*(each[..., rows] for each in vars(self).values()))

    def joined(self, other: "_Rows") -> "_Rows":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return _Rows(*(np.concatenate(pair, axis=-1) for pair in pairs))

    def fit(self, per_channel: bool = False) -> tuple[Floats, Floats, Floats]:
        """Return the level, the noise and the deviance by [layer, shape]. The noise is fitted per channel."""
        used = np.isfinite(self.variance)
        scale = np.where(used, 1 / (self.seen * np.sqrt(self.variance)), 0)[:, None]
        seen, white = self.seen[:, None] * scale, self.white[:, None] * scale
        eddies = np.maximum(self.eddies, 0) * scale
        ww, ws, we = (np.einsum("...r,...r", white, each) for each in (white, seen, eddies))
        ww = ww + 1e-300
        ee, es = (np.einsum("...r,...r", eddies, each) for each in (eddies, seen))
        sums = np.array([es - we * ws / ww, ee - we**2 / ww, es, ee])
        score, information, es, ee = sums if per_channel else sums.sum(axis=-1, keepdims=True)
        # Keep the level and the noise at zero or more, so that a shape that needs less fits badly.
        level = np.clip(score / (information + 1e-300), 0, es / (ee + 1e-300))
        noise = np.maximum((ws - level * we) / ww, 0)
        ratio = (seen + 1e-12) / (level[..., None] * eddies + noise[..., None] * white + 1e-12)
        return level, noise, np.einsum("lsar,lar->ls", ratio - np.log(ratio) - 1, 2 / self.variance)


def _shows_averaging(
    expected: Expected, weights: Floats, bands: _Rows, freedom: Floats, misfit: float
) -> bool:
    """Whether the bands fall off as cell averaging predicts. Each channel's level is fitted freely.

    Averaging must be proved if the model fits badly and the pings are quick. Otherwise it is assumed unless
    disproved, since slow pings allow no other method.
    """
    observed = expected.observed
    points = expected.point_variances_by_shape(weights * observed.eddy_share)[..., SLOW_GROUPS:]
    variance = np.where(freedom > 0, 2 / freedom + _ROLL_OFF_ERROR**2, np.inf)
    as_cells, as_points = (
        _Rows(bands.seen, bands.white, variance, eddies).fit(per_channel=True)[2].min(axis=1).sum()
        for eddies in (bands.eddies, points)
    )
    pings_per_cell = observed.rate_hz * expected.beams.cell_m.max() / np.nanmedian(observed.speed_m_s)
    needs_proof = misfit >= SUSPECT_MISFIT and pings_per_cell >= _QUICK_PINGS_PER_CELL
    return not as_points - as_cells < (_DECISIVE if needs_proof else -_DECISIVE)


def _candidates(cost: Floats) -> Integers:
    """The shapes that the bands have not already ruled out in every layer."""
    return np.flatnonzero(~(cost - cost.min(axis=1, keepdims=True) > _RULED_OUT).all(axis=0))


def _layers(whole: Mask) -> Floats:
    """[layer, cell]: triangles that add up to one in every cell."""
    good = np.flatnonzero(whole)
    count = int(np.clip(round(len(good) / _CELLS_PER_LAYER), 1, _MAX_LAYERS))
    centres = good[((np.arange(count) + 0.5) * len(good) / count).astype(np.int64)]
    return np.array([np.interp(np.arange(len(whole)), centres, row) for row in np.eye(count)])


def _normalised(weights: Floats, axis: int) -> Floats:
    return np.asarray(weights / np.maximum(weights.sum(axis=axis, keepdims=True), 1e-30))


def _independent_cells(expected: Expected, weights: Floats) -> Floats:
    """The number of independent cells [layer, channel, row]. Cells share eddies larger than their spacing."""
    observed = expected.observed
    count = 1 / np.maximum((weights**2).sum(axis=2), 1e-3)
    wavenumber = 2 * np.pi * observed.edges_hz.mean(axis=0) / np.nanmedian(observed.speed_m_s)
    wavenumber = np.hypot(wavenumber, 1 / (_PRIOR_LENGTH[0] * expected.unit_m))
    per_cell = wavenumber * expected.beams.step_m[:, None] / 2
    return np.asarray(1 + (count - 1) * np.minimum(per_cell, 0.7))


def _structure_rows(expected: Expected, structure: Structure, pooled: Floats, live: Mask) -> _Rows:
    weights = _normalised(pooled[:, None] * structure.known * live[:, None], axis=2)
    seen = np.einsum("lac,acr->lar", weights, np.nan_to_num(structure.values))
    variance = np.where(seen > 0, _STRUCTURE_ERROR**2 + 8 / structure.pairs.max(initial=1), np.inf)
    return _Rows(seen, np.full(seen.shape, 2.0), variance, expected.structure_by_shape(weights))


def _slow_deviance(
    expected: Expected,
    shapes: Integers,
    pooled: Floats,
    live: Mask,
    eddies: Floats,
    noise: Floats,
    freedom: Floats,
) -> Floats:
    """The deviance [layer, shape] of the slow covariances for these `shapes`, by Wishart's likelihood.

    `eddies` and `noise` are each channel's variances [layer, shape, channel, group].
    """
    (rows, columns), count = np.ix_(live, live), int(live.sum())
    seen = np.einsum("lc,cgab->lgab", pooled, expected.observed.slow_covariance)[..., rows, columns]
    deviation = np.sqrt(np.maximum(eddies[:, :, live], 0)).swapaxes(2, 3)
    coherence = expected.slow_coherence_by_shape(pooled, shapes)[..., rows, columns]
    model = coherence * deviation[..., None] * deviation[..., None, :]
    model += noise[:, :, live].swapaxes(2, 3)[..., None] * np.eye(count)
    usual = np.einsum("lgaa->lg", seen)[..., None, None] / count + 1e-20
    level = expected.vectors[live, :2]
    own_share = _OWN_SHARE + _SWEPT_SHARE * (
        pooled @ expected.sweep.spread if expected.sweep else np.zeros(1)
    )
    own = own_share[:, None, None, None] * np.eye(count)
    allowance = usual * (own + np.multiply.outer(_FLAT_ALLOWANCE, level @ level.T))
    ratio = np.linalg.solve(model + allowance[:, None], (seen + allowance)[:, None])
    sign, log_ratio = np.linalg.slogdet(ratio)
    deviance = np.where(sign > 0, np.einsum("...aa", ratio) - log_ratio - count, 1e3)
    return np.asarray(np.einsum("lsg,lg->ls", deviance, freedom))
