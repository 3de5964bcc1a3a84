"""The statistics of a window to which the model of the eddies is fitted."""

from dataclasses import dataclass

import numpy as np

from dsp.beams import Beams
from dsp.compiled import Floats, Mask
from dsp.scales.bands import Bands
from dsp.turbulence.slow import slow_covariance
from dsp.turbulence.variation import Variation

_BANDS = 12
# Eddies are slow while their phase changes by under this between opposite beams. Quicker ones have evolved
# too far on the way to be compared. The slowest are those under this share of that frequency.
_SLOW_PHASE_RAD, _SLOWEST_SHARE = 2.5, 0.4
SLOW_GROUPS = 2


@dataclass(frozen=True, eq=False)
class Observed:
    """Rows are ranges of frequency: the `SLOW_GROUPS` first, and then the bands."""

    # [cell]: NaN where Taylor's hypothesis does not hold, or no beam is usable.
    speed_m_s: Floats
    # [cell, channel, 3] in each cell's flow frame: what a channel measures, and where.
    vectors: Floats
    position_m: Floats
    # [channel, cell]
    usable: Mask
    # [2, row]
    edges_hz: Floats
    # [channel, cell, row]: the variance; the gain from a unit of noise, and of eddies, to that variance; the
    # degrees of freedom, which are zero for a band that waves or vibration spoil.
    variance: Floats
    noise_share: Floats
    eddy_share: Floats
    freedom: Floats
    # [cell, group, channel, channel], with each beam shifted by the time that the water takes to reach it.
    slow_covariance: Floats
    duration_s: float
    rate_hz: float


def observe(
    variation: Variation,
    beams: Beams,
    frames: Floats,
    speed_m_s: Floats,
    skipped: Mask | None,
    min_spread_m: float,
) -> Observed:
    """Leave out the `skipped` [cell, frequency] bins. Beams count as at least `min_spread_m` apart."""
    spectra = variation.spectra
    assert spectra is not None
    usable = variation.usable & np.isfinite(speed_m_s)
    frames = np.where(np.isfinite(frames), frames, np.eye(3))
    position_m = beams.position_m @ frames.swapaxes(1, 2)
    cells, bins = usable.any(axis=0), len(spectra.frequency_hz)
    slow_hz = 0.0
    if cells.any():
        spread_m = np.median(2 * np.hypot(*position_m[cells, :, :2].T).max(axis=0))
        slow_hz = _SLOW_PHASE_RAD * np.median(speed_m_s[cells]) / (2 * np.pi * max(spread_m, min_spread_m))
    clear = bins if skipped is None or not skipped.any() else int(skipped.any(axis=0).argmax())
    first = max(1, min(round(slow_hz / spectra.step_hz - 0.5), clear, bins // 2))

    bands = Bands.of(spectra.frequency_hz[first:], _BANDS)
    band_hz = (first + 0.5 + np.array([bands.starts, bands.starts + bands.bins])) * spectra.step_hz
    width_hz, nyquist_hz = bands.bins * spectra.step_hz, spectra.rate_hz / 2
    response = np.where(usable[..., None], bands.mean(spectra.gap_response[..., first:]), 1)
    density = np.where(usable[..., None], bands.mean(spectra.density[..., first:]), 0)
    freedom = 2 * (spectra.averages * usable)[..., None] * bands.independent * (density > 0)
    if skipped is not None:
        freedom *= bands.mean(skipped[:, first:].astype(np.float64)) == 0

    duration_s = variation.residuals.shape[-1] / spectra.rate_hz
    last = max(1, round(band_hz[0, 0] * duration_s - 0.5))
    marks = np.array([0, max(1, round(_SLOWEST_SHARE * last)), last])
    delay_s = position_m[..., 0] / np.where(cells, speed_m_s, np.inf)[:, None]
    covariance, seen = slow_covariance(variation.residuals, usable, marks, delay_s / duration_s)
    # Start the lowest edge at bin 1: detrending removed half a bin's worth of the slowest eddies.
    slow_hz_by_edge = np.maximum(marks + 0.5, 1) / duration_s
    slow_share = np.broadcast_to(np.diff(slow_hz_by_edge) / nyquist_hz, (*usable.shape, SLOW_GROUPS))

    def rows(slow: np.ndarray, fast: np.ndarray) -> Floats:
        return np.concatenate([slow, fast], axis=-1)

    return Observed(
        speed_m_s=np.where(cells, speed_m_s, np.nan),
        vectors=beams.vectors @ frames.swapaxes(1, 2),
        position_m=position_m,
        usable=usable,
        edges_hz=rows(np.array([slow_hz_by_edge[:-1], slow_hz_by_edge[1:]]), band_hz),
        variance=rows(np.einsum("cgaa->acg", covariance), density * width_hz),
        noise_share=rows(slow_share, response * width_hz / nyquist_hz),
        eddy_share=rows(np.ones(slow_share.shape), np.minimum(response, 1)),
        freedom=rows(2 * np.diff(marks) * (seen * usable)[..., None], freedom),
        slow_covariance=covariance,
        duration_s=duration_s,
        rate_hz=spectra.rate_hz,
    )
