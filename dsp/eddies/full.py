"""The stresses that a perfect probe would read in each cell.

The frequencies are taken in three groups: the slowest, the slow, and all the rest. In each, the fitted model
gives the covariances C of the beams and the probe's stresses t. Then t is moved as far as the measured
covariances ask, by generalised least squares:

    t + (T·Λ·Bᵀ + X)·(B·Λ·Bᵀ + V)⁻¹·(measured − C)

B and T are the effects on C and t of each mode of departure from the model, and Λ is the modes' prior
variance. V is the sampling error of the measurement, and X the part that the probe would share. So what the
beams fix is measured, the rest is the model's, and the error holds both sampling and the model's uncertainty.
"""

from dataclasses import dataclass

import numpy as np

from dsp.compiled import Floats, Mask
from dsp.eddies import mann
from dsp.eddies.expected import Expectation, Expected
from dsp.eddies.observed import SLOW_GROUPS

_GROUPS = SLOW_GROUPS + 1
# The modes of departure: the level; each of `mann.COMPONENTS`; and the uu, vv and uv of flat eddies.
_FLAT, _FLAT_COMPONENTS = 1 + len(mann.COMPONENTS), [0, 1, 4]
_MODES = _FLAT + len(_FLAT_COMPONENTS)
# √Λ by group, as shares of the model's stresses there: of all together, and of each by itself.
_LEVEL_PRIOR = np.array([0.7, 0.5, 1.0])
_TERM_PRIOR = np.array([0.3, 0.2, 0.1])
# √Λ of flat eddies (horizontal, slow, alike in all beams) by group, as a share of the model's whole `uu`.
_FLAT_PRIOR = np.array([1.5, 0.15, 0.0])
# The relative error of a beam's modelled variance.
_BEAM_ERROR = 0.02
# The relative error of the variance that no beam shows: inside the cells, or under the waves.
_UNSEEN_ERROR = 0.07
# Widen the sampling error of the slowest group's `uu`: its few lowest frequencies hold most of the variance.
_SAMPLING_FACTORS = np.ones((_GROUPS, 4))
_SAMPLING_FACTORS[0, 0] = 1.15
# Multiplying [uu, vv, ww] by this matrix gives [uu, vv, ww, tke].
WITH_TKE = np.column_stack([np.eye(3), np.full(3, 0.5)])


@dataclass(frozen=True, eq=False)
class Full:
    """The stresses and their standard errors in m²/s², each [uu/vv/ww/tke, cell]."""

    values: Floats
    errors: Floats


@dataclass(frozen=True, eq=False)
class _Model:
    """The model's terms in the equation above. Every array starts with the axes [cell, group]."""

    # B [mode, pair], whose first row is C without the noise.
    modes: Floats
    # [uvw]: t. [uvw, channel]: the covariance of the probe with each beam.
    probe: Floats
    shared: Floats


@np.errstate(divide="ignore", invalid="ignore")
def full_stresses(
    expected: Expected, expectation: Expectation, level: Floats, noise_variance: Floats, noise_error: Floats
) -> Full:
    """`level` [cell] is ε^(2/3), and the noise is [channel, cell]. NaN for a cell with no usable beam."""
    observed, (first, second) = expected.observed, expected.pairs
    is_own = first == second
    is_used = observed.usable.T & np.isfinite(noise_variance.T) & (level > 0)[:, None]
    level = np.where(level > 0, level, 1.0)
    # [cell, group, row]: the rows of each group that are free of waves and vibration in every beam.
    is_clear = np.asarray(((observed.freedom > 0) | ~is_used.T[..., None]).all(axis=0))
    in_group = np.minimum(np.arange(is_clear.shape[1]), SLOW_GROUPS) == np.arange(_GROUPS)[:, None]
    rows = (in_group * is_clear[:, None]).astype(np.float32)

    def grouped(by_row: Floats) -> Floats:
        """Sum [channel, cell, row] over each group's rows, to [cell, group, channel]."""
        return np.asarray(rows @ np.nan_to_num(by_row).transpose(1, 2, 0))

    by_row = level[:, None] * expectation.variance, noise_variance[..., None] * observed.noise_share
    eddies, noise = map(grouped, by_row)
    freedom = _degrees_of_freedom(rows, np.add(*by_row), observed.freedom, is_used)
    model = _model(expected, expectation, rows @ expected.unaliased, eddies, level)
    covariance, measured = model.modes[:, :, 0].copy(), np.zeros((len(level), _GROUPS, len(first)))
    covariance[..., is_own] += noise
    measured[:, :SLOW_GROUPS] = observed.slow_covariance[..., first, second]
    measured[:, SLOW_GROUPS, is_own] = grouped(observed.variance)[:, SLOW_GROUPS]
    is_seen = (is_used[:, first] & is_used[:, second])[:, None] & (freedom > 0)[..., None]
    is_seen[:, SLOW_GROUPS] &= is_own

    own_error = np.hypot(_BEAM_ERROR * eddies, grouped(noise_error[..., None] * observed.noise_share))
    diagonal = np.where(is_seen, own_error[..., first] * own_error[..., second] + 1e-30, 1)
    per_root_dof = is_seen / np.sqrt(np.maximum(freedom, 1e-9))[..., None]

    def sampling(by_pair: Floats) -> Floats:
        """Return the sampling covariance V [cell, group, pair, pair], for Gaussian eddies."""
        matrix = expected.as_matrix(by_pair)
        one, other = matrix[..., first, :] * per_root_dof[..., None], matrix[..., second, :]
        products = one[..., first] * other[..., second] + one[..., second] * other[..., first]
        return np.asarray(products * per_root_dof[..., None, :] + diagonal[..., None] * np.eye(len(first)))

    prior, target = _priors(model.probe)
    change = (model.modes * is_seen[:, :, None]).swapaxes(2, 3) * prior[:, :, None]
    moved = target * prior[..., None]
    with_probe = (model.shared[..., first] * model.shared[..., second]).swapaxes(2, 3)
    shared = 2 * with_probe * per_root_dof[..., None] ** 2
    residual = np.where(is_seen, measured - covariance, 0)[..., None]
    right_side = np.concatenate([change @ moved + shared @ WITH_TKE, residual], axis=-1)
    solved = np.linalg.solve(change @ change.swapaxes(2, 3) + sampling(covariance), right_side)
    gain, weighted_residual = solved[..., :-1], solved[..., -1:]
    values = (target[:, :, 0] + (gain * residual).sum(axis=2)).sum(axis=1)

    # Take the sampling error from the fitted flow, which flat eddies can make far stronger than the model's.
    flat = change[..., _FLAT : _FLAT + 2]
    found = covariance + (flat @ np.maximum(flat.swapaxes(2, 3) @ weighted_residual, 0))[..., 0]
    variance = ((gain * (sampling(found) @ gain)).sum(axis=2) * _SAMPLING_FACTORS**2).sum(axis=1)
    variance += ((moved - change.swapaxes(2, 3) @ gain) ** 2).sum(axis=(1, 2))
    at_point = np.einsum("cai,cgi->ca", observed.vectors**2, model.probe)
    unseen = np.maximum((at_point - eddies.sum(axis=1)) * is_used, 0).sum(axis=1) / is_used.sum(axis=1)
    variance += np.outer(_UNSEEN_ERROR * unseen, WITH_TKE.sum(axis=0)) ** 2
    known = np.where(is_used.any(axis=1), 1, np.nan)
    return Full(values.T * known, np.sqrt(np.maximum(variance, 0)).T * known)


def _model(
    expected: Expected, expectation: Expectation, weights: Floats, eddies: Floats, level: Floats
) -> _Model:
    """`weights` [cell, group, wavenumber] give the groups as measured, and `eddies` the beams' variances in them."""
    observed, (first, second) = expected.observed, expected.pairs
    even = weights[:, None] @ expected.between(expectation)
    of_pairs, of_probe = np.split((even * level[:, None, None, None]).swapaxes(0, 1), [len(first)], axis=-1)

    along = mann.products(observed.vectors[:, first].T, observed.vectors[:, second].T)
    along = along.swapaxes(1, 2)[:, :, None]  # [component, cell, 1, pair]
    covariance = (along[: mann.EVEN] * of_pairs).sum(axis=0)
    # Aliased eddies add to a beam's own variance alone.
    covariance[..., first == second] = eddies
    deviation = np.sqrt(np.maximum(of_pairs[:3], 0))
    terms = along * np.array([*of_pairs[:3], *(deviation[i] * deviation[j] for i, j in mann.COMPONENTS[3:])])
    flat = np.broadcast_to(along[_FLAT_COMPONENTS], (len(_FLAT_COMPONENTS), *covariance.shape))

    (uu, vv, ww, uw), (x, y, z) = of_probe, observed.vectors.transpose(2, 0, 1)[:, :, None]
    edges_hz = np.array([observed.edges_hz[0, 0], *observed.edges_hz[1, :SLOW_GROUPS], np.inf])
    probe = np.diff(expected.below(edges_hz), axis=1) @ expectation.point[:, :3].swapaxes(1, 2)
    return _Model(
        modes=np.concatenate([covariance[None], terms, flat]).transpose(1, 2, 0, 3),
        probe=probe * level[:, None, None],
        shared=np.stack([x * uu + z * uw, y * vv, z * ww + x * uw], axis=2),
    )


def _priors(probe: Floats) -> tuple[Floats, Floats]:
    """Return √Λ [cell, group, mode], and T [cell, group, mode, uu/vv/ww/tke]."""
    prior = np.empty((*probe.shape[:2], _MODES))
    prior[..., 0], prior[..., 1:_FLAT] = _LEVEL_PRIOR, _TERM_PRIOR[:, None]
    prior[..., _FLAT:] = (probe[..., :1].sum(axis=1) * _FLAT_PRIOR)[..., None]
    target = np.zeros((*prior.shape, 3))
    target[:, :, 0], target[:, :, 1:4] = probe, probe[..., None] * np.eye(3)
    target[:, :, _FLAT : _FLAT + 2] = np.eye(3)[:2]
    return prior, target @ WITH_TKE


def _degrees_of_freedom(rows: Floats, variance: Floats, freedom: Floats, is_used: Mask) -> Floats:
    """Effective degrees of freedom [cell, group] of each group's sum over [channel, cell, row]."""
    share = is_used.T[..., None] / np.maximum(is_used.sum(axis=1), 1)[:, None]
    variance, freedom = np.nansum(share * variance, axis=0), (share * freedom).sum(axis=0)
    sampling_variance = np.where(freedom > 0, variance**2 / freedom, 0)
    effective = (rows @ variance[..., None]) ** 2 / (rows @ sampling_variance[..., None])
    return np.asarray(np.nan_to_num(effective)[..., 0])
