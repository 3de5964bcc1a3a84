"""Mean flow, noise, stresses and intensity of every cell, from one window of screened pings."""

from dataclasses import dataclass

import numpy as np

from dsp.compiled import Floats, Integers, Mask, Samples
from dsp.flags import Flag
from dsp.geometry import Geometry, earth_velocity, flow_frames, mean_attitude
from dsp.settings import Settings
from dsp.turbulence.noise import NoiseFit, fit_noise
from dsp.turbulence.series import Grid, detrend, joint_covariance, nan_mean
from dsp.turbulence.spectra import MIN_SLOTS, welch
from dsp.turbulence.stress import TERMS, is_measured, solver_for, term_selectors

# Where no floor shows, the fit is still used if even its upper bound is this small a share of the variance.
_NEGLIGIBLE_NOISE = 0.1


@dataclass(frozen=True, eq=False)
class Profile:
    """Arrays run over cells last. NaN is unknown, and `flags` says why."""

    # [channel, cell]
    variance: Floats
    noise_variance: Floats
    # The same with the estimates that were too weak to report: what was taken out.
    noise_removed: Floats
    # [east/north/up, cell], and the same for each ping
    mean_m_s: Floats
    velocity_m_s: Samples
    # [term, cell], in the flow frame and the order of `TERMS`
    stresses: Floats
    raw_stresses: Floats
    measured: Mask
    coverage: Floats
    flags: Integers
    motion_deg: float

    @property
    def speed_m_s(self) -> Floats:
        return np.asarray(np.hypot(self.mean_m_s[0], self.mean_m_s[1]))

    @property
    def tke(self) -> Floats:
        return np.asarray(self.stresses[:3].sum(axis=0) / 2)

    def intensity(self, variance: Floats) -> Floats:
        """√variance / U; NaN in slack water."""
        return np.sqrt(variance) / np.where(self.flags & Flag.SLACK, np.nan, self.speed_m_s)


def analyse_profile(
    channels_m_s: Samples,
    rotation: Samples,
    grid: Grid,
    geometry: Geometry,
    settings: Settings,
    fallback_noise: Floats,
    too_few_pings: bool = False,
) -> Profile:
    """`channels_m_s` is [ping, channel, cell]; `fallback_noise` [channel, cell] is NaN where there is none."""
    pings, _, cells = channels_m_s.shape
    flags = np.zeros(cells, np.int64)
    attitude, motion_deg = mean_attitude(rotation)
    min_share = settings.min_coverage if settings.qc else 0.0

    velocity = earth_velocity(channels_m_s, rotation, geometry.inverses)
    coverage = np.isfinite(velocity[0]).mean(axis=-1)
    covered = (coverage > 0) & (coverage >= min_share)
    mean = np.where(covered, nan_mean(velocity, axis=-1), np.nan)
    flags[~covered] |= Flag.LOW_COVERAGE if np.isfinite(motion_deg) else Flag.NO_ATTITUDE
    frames = flow_frames(mean[0], mean[1]) @ attitude
    if geometry.rank < 3:
        flags |= Flag.ALONG_BEAM
        mean[:2] = mean[:2] if geometry.sees_speed(attitude) else np.nan
    flags[np.hypot(mean[0], mean[1]) <= settings.slack_speed_m_s] |= Flag.SLACK

    residuals = grid.spread(channels_m_s)
    moments = detrend(residuals)
    usable = (moments.count >= max(MIN_SLOTS, min_share * pings)) & covered
    if too_few_pings and settings.qc:
        usable[:] = False
    flags[covered & ~usable.any(axis=0)] |= Flag.LOW_COVERAGE
    flags[usable.any(axis=0) & ~usable.all(axis=0)] |= Flag.BEAM_MISSING
    if motion_deg > settings.max_motion_deg:
        flags |= Flag.MOVING
        usable &= not settings.qc
    if not settings.turbulence:
        flags |= Flag.MEAN_ONLY
        usable[:] = False

    covariance = joint_covariance(residuals, usable, geometry.joint)
    reported, removed = _choose_noise(_fit(residuals, usable, grid), moments.variance, fallback_noise)
    if geometry.coincident and geometry.joint == 4:
        reported[2:] = removed[2:] = _noise_of_two_verticals(covariance)
    flags[(usable & np.isnan(reported)).any(axis=0)] |= Flag.NOISE_UNRESOLVED
    reported = np.where(usable, np.where(np.isnan(reported), fallback_noise, reported), np.nan)

    raw, stresses, measured = _solve(geometry, usable, covariance, moments.variance, removed, frames)
    for values in (raw, stresses):
        negative = values[:3] < 0
        values[:3][negative] = np.nan
        flags[negative.any(axis=0)] |= Flag.NEGATIVE_VARIANCE
    variance = moments.variance if settings.turbulence else np.full_like(moments.variance, np.nan)
    return Profile(
        variance, reported, removed, mean, velocity, stresses, raw, measured, coverage, flags, motion_deg
    )


def _fit(residuals: Samples, usable: Mask, grid: Grid) -> NoiseFit:
    if not usable.any():
        return NoiseFit(*np.full((3, *usable.shape), np.nan))
    # Cells that are mostly rejected must not be pooled with good ones.
    residuals[~usable] = np.nan
    return fit_noise(welch(residuals, grid.rate_hz))


def _choose_noise(fit: NoiseFit, variance: Floats, fallback: Floats) -> tuple[Floats, Floats]:
    """The noise that the spectra resolve, and the noise to take out."""
    resolved = np.where(fit.resolved, fit.variance, np.nan)
    bound = np.maximum(fit.variance, 0) + 2 * fit.error
    weak = np.where(bound < _NEGLIGIBLE_NOISE * variance, np.maximum(fit.variance, 0), np.nan)
    # A fallback that this spectrum rules out belongs to other conditions.
    stand_in = np.where(np.isnan(fallback), weak, np.fmin(fallback, bound))
    return resolved, np.where(fit.resolved, fit.variance, stand_in)


def _noise_of_two_verticals(covariance: Floats) -> Floats:
    """Z1 and Z2 see the same water through different receivers: all that differs is noise."""
    return (covariance[:, 2, 2] + covariance[:, 3, 3]) / 2 - covariance[:, 2, 3]


def _solve(
    geometry: Geometry, usable: Mask, covariance: Floats, variance: Floats, noise: Floats, frames: Floats
) -> tuple[Floats, Floats, Mask]:
    """Stresses [term, cell] with noise and without, and which of them were measured."""
    cells = len(frames)
    raw, stresses = np.full((2, cells, len(TERMS)), np.nan)
    measured = np.zeros((cells, len(TERMS)), np.bool_)
    selectors = term_selectors(frames)
    deviation = np.sqrt(np.maximum(noise[: geometry.joint].T, 0))
    noise_covariance = deviation[:, :, None] * deviation[:, None, :] * geometry.noise_correlation
    patterns = (1 << np.arange(geometry.channels)) @ usable
    for bits in set(patterns.tolist()) - {0}:
        these = patterns == bits
        solver = solver_for(geometry, bits)
        measured[these] = is_measured(selectors[these], solver.measured)
        known = measured[these] | solver.has_prior
        with_noise = solver.tensor(covariance[these], variance.T[these])
        without = with_noise - solver.tensor(noise_covariance[these], noise.T[these])
        for into, tensor in ((raw, with_noise), (stresses, without)):
            into[these] = np.where(
                known, np.einsum("ctn,cn->ct", selectors[these], tensor.reshape(-1, 9)), np.nan
            )
    stresses[(usable & np.isnan(noise)).any(axis=0)] = np.nan
    return raw.T, stresses.T, measured.T
