"""Estimates the stresses without waves, by interpolating their spectra across the wave band ("bridging")."""

import numpy as np

from dsp.compiled import Floats, Mask
from dsp.turbulence.slow import slow_covariance
from dsp.waves.bridge import bridged_area
from dsp.waves.sea import Sea
from monitor.stats.analysis import Analysis

# uu, vv, ww, uw and vw. Only a variance can be bridged, so a covariance is bridged as the difference between
# those of w + a·u and w − a·u, which is 4·a·uw. The lean a is about that of a profiler's beams.
_BRIDGED_TERMS, _LEAN = [0, 1, 2, 4, 5], 0.4
_AS_VARIANCES = np.array(
    [
        *np.eye(5)[:3],
        *([_LEAN**2, 0, 1, 2 * sign * _LEAN, 0] for sign in (1, -1)),
        *([0, _LEAN**2, 1, 0, 2 * sign * _LEAN] for sign in (1, -1)),
    ]
)


def without_waves(
    analysis: Analysis, sea: Sea, band: Mask | None, skipped: Mask | None, vibration: Floats | None
) -> Floats:
    """[uu/vv/ww/uw/vw, cell]. `band` and `skipped` are [cell, frequency], and `vibration` is a covariance."""
    tensor, variation = analysis.tensor, analysis.variation
    plain, spectra = tensor.stresses[_BRIDGED_TERMS], variation.spectra
    # Give no value if eddies or a sensor's noise could be hiding waves that still matter.
    unfelt = sea.source == "velocity" and np.isnan(sea.tp_s)
    hidden = sea.short_waves_unseen and (unfelt or not len(sea.elevation_m2_hz))
    if sea.source is None or hidden or spectra is None or band is None:
        return np.full_like(plain, np.nan)
    if not band.any():
        return plain
    assert skipped is not None
    density, weights = tensor.spectra[_BRIDGED_TERMS], tensor.weights[:, _BRIDGED_TERMS]
    peaks = np.asarray(skipped.all(axis=0) & ~band.any(axis=0))
    # Integrate afresh, not as `plain` less the band: tapered segments weigh wave groups differently.
    bridged = _bridged(spectra.frequency_hz, density, band, peaks) + _bridge_bias(analysis, band, peaks)

    # Well below the waves, the whole window's own terms take the place of the segments' bins.
    bins, slots = max(1, int(band.any(axis=0).argmax()) // 2), variation.residuals.shape[-1]
    terms = max(1, round((bins + 0.5) * spectra.step_hz * slots / spectra.rate_hz - 0.5))
    slow = slow_covariance(variation.residuals, variation.usable, np.array([0, terms]))[0][:, 0]
    slow -= np.nan_to_num(tensor.noise.covariance) * 2 * terms / slots + (
        0 if vibration is None else vibration
    )
    bridged += np.einsum("ctab,cab->tc", weights, slow) - density[..., :bins].sum(axis=-1) * spectra.step_hz
    bridged[:3] = np.minimum(np.where(bridged[:3] > 0, bridged[:3], np.nan), plain[:3])
    return np.where(band.any(axis=1), bridged, plain)


def _bridged(frequency_hz: Floats, density: Floats, band: Mask, peaks: Mask) -> Floats:
    """Return the bridged areas [term, cell]. An unknown term nulls only the results that depend on it."""
    is_unknown = np.tensordot(_AS_VARIANCES != 0, np.isnan(density[..., :1]), 1)
    variances = np.where(is_unknown, np.nan, np.tensordot(_AS_VARIANCES, np.nan_to_num(density), 1))
    areas = bridged_area(frequency_hz, variances, band, peaks)
    return np.vstack([areas[:3], (areas[3::2] - areas[4::2]) / (4 * _LEAN)])


def _bridge_bias(analysis: Analysis, band: Mask, peaks: Mask) -> Floats | float:
    """[term, cell]: what the same bridge would miss of the model's spectra.

    A profiler's are not smooth: where its beams meet an eddy in opposite phases, they take its w for u.
    """
    eddies, levels, spectra = analysis.eddies, analysis.levels, analysis.variation.spectra
    if not (eddies and levels and spectra and eddies.corrects):
        return 0.0
    # The bridge rests on the octave above the band.
    used = slice(2 * (int(np.flatnonzero(band.any(axis=0))[-1]) + 1))
    frequency_hz = spectra.frequency_hz[used]
    model = eddies.expected.cospectra(eddies.expectation, frequency_hz)
    density = np.einsum("ctab,cfab->tcf", analysis.tensor.weights[:, _BRIDGED_TERMS], model)
    density *= np.where(levels.level > 0, levels.level, np.nan)[:, None]
    whole = density.sum(axis=-1) * spectra.step_hz
    return np.asarray(np.nan_to_num(whole - _bridged(frequency_hz, density, band[:, used], peaks[used])))
