"""Finds a head's motion in its velocities and its pressure, where no sensor has taken it out.

A head's own velocity is the same in every cell, while eddies that are quick enough differ from one end of a profile
to the other. Waves also reach far, but they fade with depth, and they show in the pressure in a known way.
"""

from dataclasses import dataclass

import numpy as np

from dsp.compiled import Floats, Integers, Samples, kernel, ping_kernel
from dsp.spectra import BINS_PER_INDEPENDENT, Spectra, cospectrum
from dsp.waves.linear import GRAVITY_M_S2, pressure_response, wavenumber_rad_m

# Eddies are no longer shared by two places once this many of their cycles fit between them.
_CYCLES_APART, _LOWEST_HZ, _HIGHEST_HZ = 0.6, 0.04, 1.0
# A band of about an octave must be coherent by this many standard errors.
_BAND_RATIO, _SIGMAS = 1.4, 4.5
# Less will do for the pressure, since the size of its effect is tested too, and for a head that is known to move.
_PRESSURE_SIGMAS, _SUSPECTED_SIGMAS = 3.5, 3.0
# Waves are allowed this many times the level variance that linear theory gives for the pressure.
_WAVE_MARGIN = 2.0
# Heave gives a vertical velocity that equals the pressure's rate of change, within this factor.
_HEAVE_GAIN = 1.4
# Waves bring at least as much level motion with their pressure as vertical. Heave brings under this share.
_LEVEL_SHARE = 0.3
# Sway goes on all the time, so its usual size is near its rms. That of a gust is under this share, squared.
_STEADY_SHARE, _SWING_S = 0.7, 3.0
LOW, MIDDLE, TOP = range(3)


@dataclass(frozen=True, eq=False)
class Layers:
    """The mean velocity of groups of cells: the lowest, the middle and the highest, or a probe's only one."""

    # Of [layer × east/north/up], and last of the pressure head in m, which may be NaN.
    spectra: Spectra
    # [layer] and the pressure sensor's, over the bed.
    height_m: Floats
    sensor_height_m: float
    depth_m: float
    speed_m_s: float

    def transforms(self, layer: int, axis: int) -> np.ndarray:
        return np.asarray(self.spectra.transforms[3 * layer + axis])

    def density(self, layer: int, axis: int) -> Floats:
        return np.asarray(self.spectra.density[3 * layer + axis])

    @property
    def has_pressure(self) -> bool:
        return bool(self.spectra.density[-1].sum() > 0)

    @property
    def sinking_density(self) -> Floats:
        """[frequency]: the spectrum of the pressure head's rate of change."""
        return np.asarray((2 * np.pi * self.spectra.frequency_hz) ** 2 * self.spectra.density[-1])


@kernel
def layer_means(channels_m_s: Samples, mean_m_s: Floats, cells: Integers) -> Samples:
    """[layer, channel, slot]: the mean departure from `mean_m_s` [channel, cell] of `cells` [layer, member]."""
    channels, _, slots = channels_m_s.shape
    means, count = np.zeros((len(cells), channels, slots), np.float32), np.empty(slots, np.float32)
    for layer in range(len(cells)):
        for channel in range(channels):
            count[:] = 0
            for cell in cells[layer]:
                mean = np.float32(mean_m_s[channel, cell])
                for slot in range(slots):
                    value = channels_m_s[channel, cell, slot] - mean
                    count[slot] += np.float32(0 if np.isnan(value) else 1)
                    means[layer, channel, slot] += np.float32(0) if np.isnan(value) else value
            for slot in range(slots):
                means[layer, channel, slot] /= count[slot]
    return means


def shared_motion(layers: Layers) -> Floats:
    """[east/north/up, frequency]: all that the layers share, be it the head's motion or waves."""
    pairs = ((LOW, TOP), (LOW, MIDDLE), (MIDDLE, TOP))
    return np.array(
        [
            np.max([_shared(layers, axis, *pair, sigmas=_SUSPECTED_SIGMAS) for pair in pairs], axis=0)
            for axis in range(3)
        ]
    )


def shared_heave(layers: Layers) -> Floats:
    """[frequency]: the shared vertical velocity that fades less with depth than any wave's does."""
    span_m, frequency_hz = float(np.ptp(layers.height_m)), layers.spectra.frequency_hz
    # Waves fade most slowly in deep water and on a following current.
    fade = np.exp(-np.nan_to_num(wavenumber_rad_m(frequency_hz, 1e4, layers.speed_m_s)) * span_m)
    upper = np.abs(cospectrum(layers.transforms(MIDDLE, 2), layers.transforms(TOP, 2)))
    excess = np.maximum(
        _shared(layers, 2, LOW, TOP, fade * layers.density(TOP, 2)),
        _shared(layers, 2, LOW, MIDDLE, fade * upper),
    )
    return np.asarray(excess / np.maximum(1 - fade, 0.4))


def shared_sway(layers: Layers) -> Floats:
    """[east/north, frequency]: the shared level velocity that is too much for the waves in the pressure."""
    frequency_hz, pressure_m2_hz = layers.spectra.frequency_hz, layers.spectra.density[-1]
    if np.isnan(pressure_m2_hz[0]):
        return np.zeros((2, len(frequency_hz)))
    # By linear theory, in the lowest layer, for waves that run with the current or against it.
    k = wavenumber_rad_m(frequency_hz, layers.depth_m, layers.speed_m_s * np.array([[1], [-1]]))
    at_layer, at_sensor = (
        pressure_response(k, layers.depth_m, min(each, layers.depth_m)) + 1e-9
        for each in (layers.height_m[LOW], layers.sensor_height_m)
    )
    per_m2 = np.fmax.reduce(GRAVITY_M_S2 * k / np.tanh(k * layers.depth_m) * (at_layer / at_sensor) ** 2)
    of_waves = _WAVE_MARGIN * np.nan_to_num(per_m2) * pressure_m2_hz
    if not layers.has_pressure:
        # The sensor may be stuck, so look for waves in the vertical velocity too.
        of_waves = _WAVE_MARGIN * np.abs(cospectrum(layers.transforms(MIDDLE, 2), layers.transforms(TOP, 2)))
    allowed = (np.sqrt(of_waves * layers.density(TOP, axis)) for axis in range(2))
    return np.array([_shared(layers, axis, LOW, TOP, each) for axis, each in enumerate(allowed)])


def is_steady_swing(level_m_s: Samples, rate_hz: float) -> bool:
    """Whether the swings of [east/north, slot] go on throughout, unlike a gust."""
    lag = max(1, round(_SWING_S * rate_hz))
    change = level_m_s[:, lag:] - level_m_s[:, :-lag]
    change = change[:, np.isfinite(change[0])]
    if not change.size:
        return False
    along = change[np.argmax(change.var(axis=1))]
    return bool((1.4826 * np.median(np.abs(along))) ** 2 > _STEADY_SHARE * along.var())


def pressure_heave(layers: Layers, layer: int) -> Floats:
    """[frequency]: the vertical velocity of `layer` that the head's own sinking and rising explain."""
    spectra = layers.spectra
    if not layers.has_pressure:
        return np.zeros(len(spectra.frequency_hz))
    # A head that sinks sees the water rise, and its pressure too.
    rad_s = 2 * np.pi * spectra.frequency_hz
    sinking, own = (1j * rad_s * spectra.transforms[-1]).astype(np.complex64), layers.sinking_density
    shared = cospectrum(layers.transforms(layer, 2), sinking)
    found = _significant(spectra, shared, layers.density(layer, 2), own, _LOWEST_HZ, _PRESSURE_SIGMAS) > 0
    if not found.any():
        return np.zeros(len(found))
    crosses = (
        (layers.transforms(layer, axis) * sinking.conj()).mean(axis=0)[found].sum() for axis in range(2)
    )
    gain, level_gain = shared[found].sum() / own[found].sum(), np.hypot(*map(abs, crosses)) / own[found].sum()
    is_heave = 1 / _HEAVE_GAIN < gain < _HEAVE_GAIN and level_gain**2 < _LEVEL_SHARE * gain**2
    return np.asarray(own * found * is_heave)


def _shared(
    layers: Layers, axis: int, first: int, second: int, allowed: Floats | float = 0.0, sigmas: float = _SIGMAS
) -> Floats:
    apart_m = abs(layers.height_m[first] - layers.height_m[second])
    lowest_hz = max(_LOWEST_HZ, _CYCLES_APART * layers.speed_m_s / max(apart_m, 1e-3))
    excess = cospectrum(layers.transforms(first, axis), layers.transforms(second, axis)) - allowed
    return _significant(
        layers.spectra, excess, layers.density(first, axis), layers.density(second, axis), lowest_hz, sigmas
    )


@np.errstate(divide="ignore", invalid="ignore")
def _significant(
    spectra: Spectra, shared: Floats, first: Floats, second: Floats, lowest_hz: float, sigmas: float = _SIGMAS
) -> Floats:
    """Return `shared` within the bands where it is beyond chance, by Fisher's z, and zero elsewhere."""
    frequency_hz = spectra.frequency_hz
    is_used = (frequency_hz >= lowest_hz) & (frequency_hz <= _HIGHEST_HZ)
    low, high = (frequency_hz.searchsorted(frequency_hz * each) for each in (1 / _BAND_RATIO, _BAND_RATIO))
    # Each bin counts alike, so that the slowest eddies in a band do not decide.
    terms = (
        np.array([np.nan_to_num(shared / np.sqrt(first * second)).clip(-1, 1), np.ones(len(shared))])
        * is_used
    )
    sums = np.hstack([np.zeros((2, 1)), terms.cumsum(axis=1)])
    total, bins = sums[:, high] - sums[:, low]
    freedom = 2 * float(spectra.averages[:-1].min()) * bins / BINS_PER_INDEPENDENT
    is_found = np.arctanh(np.minimum(total / bins, 0.999)) * np.sqrt(freedom - 3) > sigmas
    edges = np.bincount(low[is_found], minlength=len(low) + 1) - np.bincount(
        high[is_found], minlength=len(low) + 1
    )
    return np.asarray(np.where((edges.cumsum()[:-1] > 0) & is_used, np.maximum(shared, 0), 0))


# For `flow`: the times over which slow eddies are taken out and the rest is averaged, and the limits for a heave.
_SLOW_S, _MEMORY_S, _MIN_APART_M = 3.0, 60.0, 6.0
_MIN_HEAVE_M_S, _MIN_CORRELATION, _MIN_KEPT = 0.08, 0.7, 0.8


@ping_kernel
def watch_heave(time_ns: Integers, up_m_s: Samples, height_m: Samples, state: Floats) -> np.ndarray:
    """[ping]: whether the lowest and middle cells of `up_m_s` [cell, ping] have lately risen and sunk as one.

    `state` holds the two slow means, the two variances and the covariance, and the weight and time of the last ping.
    """
    cells, pings = up_m_s.shape
    is_heaving, quick = np.zeros(pings, np.bool_), np.empty(2)
    for ping in range(pings):
        first, last = 0, cells - 1
        while first < last and np.isnan(up_m_s[first, ping]):
            first += 1
        while first < last and np.isnan(up_m_s[last, ping]):
            last -= 1
        size, middle = (last - first + 1) // 5, (first + last) // 2
        if size and abs(height_m[ping, middle] - height_m[ping, first]) >= _MIN_APART_M:
            low = first if height_m[ping, first] < height_m[ping, last] else last - size + 1
            for layer, start in enumerate((low, middle - size // 2)):
                total = count = 0.0
                for cell in range(start, start + size):
                    if not np.isnan(up_m_s[cell, ping]):
                        total, count = total + up_m_s[cell, ping], count + 1
                quick[layer] = total / count - state[layer]
            if not np.isnan(quick[0] + quick[1]):
                step_s, state[6] = abs(time_ns[ping] * 1e-9 - state[6]), time_ns[ping] * 1e-9
                weight = 1 - np.exp(-step_s / _MEMORY_S)
                is_first = weight > 0.5
                state[5] = 0.0 if is_first else state[5] + weight * (1 - state[5])
                for layer in range(2):
                    state[layer] += quick[layer] * step_s / (_SLOW_S + step_s)
                for row, product in enumerate((quick[0] ** 2, quick[1] ** 2, quick[0] * quick[1])):
                    state[2 + row] = 0.0 if is_first else state[2 + row] + weight * (product - state[2 + row])
        is_heaving[ping] = (
            state[5] > 0.3
            and state[2] > max(_MIN_HEAVE_M_S**2 * state[5], _MIN_KEPT * state[3])
            and state[4] > _MIN_CORRELATION * np.sqrt(state[2] * state[3])
        )
    return is_heaving
