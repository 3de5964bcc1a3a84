"""Each channel's fluctuations about its linear trend, with the Doppler noise still in."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsp.compiled import Floats, Integers, Mask, Samples
from dsp.flags import Flag
from dsp.geometry import Geometry
from dsp.settings import Settings
from dsp.spectra import MIN_SLOTS, Spectra, cospectra, welch
from dsp.turbulence.mean import MeanFlow
from dsp.turbulence.series import detrend, joint_covariance

# The spectrum at zero frequency, which gives a mean's error, is estimated from this many of the first bins.
_SLOW_BINS = 3


@dataclass(frozen=True, eq=False)
class Variation:
    # [channel, cell, slot], all NaN where not `usable`.
    residuals: Samples
    # [channel, cell]
    count: Integers
    mean: Floats
    variance: Floats
    usable: Mask
    # [cell, joint, joint]
    covariance: Floats
    # Of `residuals`; None where nothing is usable.
    spectra: Spectra | None
    flags: Integers

    @cached_property
    def cospectra(self) -> Samples:
        """[cell, channel, channel, frequency], zero for channels that are not usable."""
        assert self.spectra is not None
        return cospectra(self.spectra.transforms, self.usable)

    def variance_of_mean(self, weights: Floats, cells: np.ndarray, eddy_s: float) -> float:
        """The variance of the mean of the series with variance Σ `weights`·covariance, pooled over `cells`.

        `eddy_s` is about how long the largest eddies take to pass.
        """
        assert self.spectra is not None
        # Extrapolate to zero frequency by von Kármán's form: a short window's first bins lie past the knee.
        rise = (1 + (2 * np.pi * self.spectra.frequency_hz[:_SLOW_BINS] * eddy_s) ** 2) ** (5 / 6)
        slow = (self.cospectra[cells, :, :, :_SLOW_BINS] * rise).mean(axis=-1)
        duration_s = self.residuals.shape[-1] / self.spectra.rate_hz
        return float(np.maximum((weights * slow).sum(axis=(1, 2)).mean(), 0) / (2 * duration_s))


def variation_of(
    channels_m_s: Samples,
    rate_hz: float,
    pings: int,
    mean: MeanFlow,
    geometry: Geometry,
    settings: Settings,
    wanted: bool,
) -> Variation:
    """Detrends [channel, cell, slot] in place. Unless turbulence is `wanted`, only variances are found."""
    moments = detrend(channels_m_s)
    covered = ~np.isnan(mean.frames[:, 0, 0])
    usable = (moments.count >= max(MIN_SLOTS, settings.min_share * pings)) & covered
    flags = np.zeros(len(covered), np.int64)
    # Do not flag averaged data for having few samples, since a mean needs no more.
    flags[covered & ~usable.any(axis=0) & settings.turbulence] |= Flag.LOW_COVERAGE
    flags[usable.any(axis=0) & ~usable.all(axis=0)] |= Flag.BEAM_MISSING
    usable &= wanted
    channels_m_s[~usable] = np.nan
    return Variation(
        residuals=channels_m_s,
        count=moments.count,
        mean=moments.mean,
        variance=moments.variance,
        usable=usable,
        covariance=joint_covariance(channels_m_s, usable, geometry.joint),
        spectra=welch(channels_m_s, rate_hz) if usable.any() else None,
        flags=flags,
    )
