"""Gives a measured series the spectrum that a rotor would have met. Every filter here is causal."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dsp.compiled import Floats, Samples
from dsp.eddies import mann
from dsp.motion.sweep import Sweep
from dsp.quality.spikes import MAD_TO_DEVIATION
from dsp.scales.bands import Bands

# Power this many standard errors above the model's spectrum is attributed to motion outside the model.
_EXCESS_SIGMAS = 1.7
_TREND_SIGMAS, _GUST_SIGMAS = 2.5, 5.0
# Cells that swing meet more of the eddies' extremes, each for a moment.
_SWEPT_GUST_SIGMAS = 6.5
_MODEL_ERROR = 0.15
_MAX_GAIN = 1.3
# A swing reaches down to this share of its own frequency.
_SWEPT_SHARE = 0.5
_BANDS_PER_OCTAVE, _MIN_BINS = 1.5, 4


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The model's spectra at the rotor (`true`) and in the beams (`seen`), by `mann.WAVENUMBERS`."""

    true: Floats
    seen: Floats
    # The tables' wavenumber for each Hz.
    per_hz: float
    noise_variance: float
    # False where only the shape of the tables is known, and not their level.
    is_fitted: bool
    # Whether the series was interpolated between its samples, and whether the result will be.
    was_interpolated: bool
    will_be_interpolated: bool
    # Of the disk's cells as one, if they swing through the eddies.
    sweep: Sweep | None = None
    # For such cells: the most variance that the measured waves give the disk below each of some frequencies.
    waves_below: Callable[[Floats], Floats] | None = None


def low_pass_gain(frequency_hz: Floats, cutoff_hz: float) -> Floats:
    """Return the amplitude gain of the two exponential means that filter the loads of `flow`."""
    return np.asarray(1 / (1 + (np.sqrt(2) - 1) * (frequency_hz / cutoff_hz) ** 2))


def band_gains(
    sums_m_s: Samples, rate_hz: float, expected: Spectrum, cutoff_hz: float
) -> tuple[Floats, Floats, Floats]:
    """Return each band's frequency, and its power gains for the model's eddies and for disk-wide motion.

    `sums_m_s` [sum, slot] are the detrended series whose mean spectrum `expected` models. Flat eddies and
    waves are as wide as the rotor, so power above the model's passes in full, unless it is far above
    `cutoff_hz`.
    """
    slots = sums_m_s.shape[-1]
    power = 2 * (np.abs(np.fft.rfft(sums_m_s, norm="forward")[:, 1:]) ** 2).mean(axis=0)
    count = int(_BANDS_PER_OCTAVE * np.log2(len(power))) - 1
    marks = np.geomspace(_MIN_BINS, max(len(power), _MIN_BINS), count)
    starts = np.unique(np.append(0, marks[marks < len(power) - 1].astype(np.int64)))
    bands = Bands(starts, np.diff(starts, append=len(power)))
    edges_hz = np.maximum(np.append(starts, len(power)) + 0.5, 1) * rate_hz / slots
    direct = np.diff(mann.below(edges_hz * expected.per_hz), axis=0)
    in_beams = np.diff(_seen_below(expected, edges_hz), axis=0) - np.diff(
        _seen_below(expected, rate_hz - edges_hz), axis=0
    )
    true, seen = np.maximum(direct @ expected.true, 0), np.maximum(in_beams @ expected.seen, 1e-30)
    frequency_hz = np.sqrt(edges_hz[1:] * edges_hz[:-1])
    # The mean power gain of linear interpolation between samples.
    kept = (2 + np.cos(2 * np.pi * frequency_hz / rate_hz)) / 3
    true /= kept**expected.will_be_interpolated
    if not expected.is_fitted:
        return frequency_hz, low_pass_gain(frequency_hz, cutoff_hz) ** 2 * true / seen, np.zeros(len(true))
    noise = expected.noise_variance * np.diff(edges_hz) * 2 / rate_hz
    seen = (seen + noise) * kept**expected.was_interpolated
    allowed = seen * (1 + _EXCESS_SIGMAS * np.hypot(bands.bins**-0.5, _MODEL_ERROR))
    excess = np.maximum(bands.mean(power) * bands.bins - allowed, 0)
    # The noise is in the model, so the filter can be wider than that of `flow` and leave waves whole.
    passed = low_pass_gain(frequency_hz, 2 * cutoff_hz) ** 2
    real = excess
    if expected.sweep and expected.waves_below:
        # Swinging across the large eddies adds power of its own, so at those frequencies only the waves' is real.
        is_swept = frequency_hz > _SWEPT_SHARE * expected.sweep.frequency_hz
        real = np.where(is_swept, np.minimum(excess, np.diff(expected.waves_below(edges_hz))), excess)
    return frequency_hz, true / (seen + excess), passed * real / (seen + excess)


def _seen_below(expected: Spectrum, frequency_hz: Floats) -> Samples:
    if expected.sweep is None:
        return mann.below(frequency_hz * expected.per_hz)
    return np.asarray(
        mann.below(expected.sweep.unswept_hz(frequency_hz)[:, 0] * expected.per_hz).mean(axis=0)
    )


def extract_gusts(series: Samples, is_swept: bool = False) -> Samples:
    """Return the gusts in a series: excursions past five robust deviations, faded in from one deviation.

    They bypass the filter, which is made for steady turbulence and would take half of a gust away.
    """
    away = series - np.median(series)
    deviation = MAD_TO_DEVIATION * np.median(np.abs(away))
    beyond = np.maximum(np.abs(away) - deviation, 0)
    excursion = np.cumsum(beyond == 0)
    is_gust = (
        np.bincount(excursion, np.abs(away) > (_SWEPT_GUST_SIGMAS if is_swept else _GUST_SIGMAS) * deviation)
        > 0
    )
    return np.asarray(np.sign(away) * np.minimum(2 * beyond, np.abs(away)) * is_gust[excursion], np.float32)


def trend_gain(change_m_s: float, duration_s: float, expected: Spectrum) -> float:
    """The gain for a record's trend. The part that the slowest eddies cannot explain is tide, and is kept."""
    if not expected.is_fitted:
        return 1.0
    slowest = np.diff(mann.below(np.array([0.5, 1]) * expected.per_hz / duration_s), axis=0)[0]
    true, seen = slowest @ expected.true, max(slowest @ expected.seen, 1e-30)
    excess = max(change_m_s**2 / 12 - _TREND_SIGMAS**2 * seen, 0)
    return float(np.sqrt(np.clip((true + excess) / (seen + excess), 0, _MAX_GAIN**2)))


def filtered(series: Samples, rate_hz: float, frequency_hz: Floats, power_gain: Floats) -> Samples:
    """[..., slot] through the minimum-phase filter that has this gain, so that no sample depends on a later one."""
    slots = series.shape[-1]
    length = 1 << int(np.ceil(np.log2(1.5 * slots)))
    at_hz = np.maximum(np.fft.rfftfreq(length, 1 / rate_hz), frequency_hz[0])
    log_gain = np.log(np.clip(power_gain, 1e-4, _MAX_GAIN**2)) / 2
    cepstrum = np.fft.irfft(np.interp(np.log(at_hz), np.log(frequency_hz), log_gain))
    cepstrum[1 : length // 2] *= 2
    cepstrum[length // 2 + 1 :] = 0
    response = np.exp(np.fft.rfft(cepstrum)).astype(np.complex64)
    spectrum = np.fft.rfft(series, length, norm="ortho") * response
    return np.asarray(np.fft.irfft(spectrum, length, norm="ortho")[..., :slots], np.float32)


def delayed_sum(channels_m_s: Samples, shares: Floats, delay_slots: Floats) -> Samples:
    """[cell, slot] from detrended [channel, cell, slot], each delayed by `delay_slots` [channel, cell].

    The sum fades in until the most delayed channel has begun, since without it the others mistake w for u.
    """
    _, cells, slots = channels_m_s.shape
    total = np.zeros((cells, slots), np.float32)
    for (channel, cell), delay in np.ndenumerate(delay_slots):
        whole, part = int(delay), delay % 1
        for steps, weight in ((whole, 1 - part), (whole + 1, part)):
            gain = np.float32(shares[channel] * weight)
            total[cell, steps:] += gain * channels_m_s[channel, cell, : slots - steps]
    longest = float(delay_slots.max())
    if longest >= 1:
        total *= np.clip(2 * np.arange(slots, dtype=np.float32) / longest - 1, 0, 1)
    return total
