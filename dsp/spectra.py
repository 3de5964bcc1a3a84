"""Welch spectra of series with gaps, one-sided, in Hz, with the variance as their area."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from dsp.compiled import Floats, Mask, Samples, kernel

SEGMENT_S = 128.0
MIN_SLOTS = 16
# Neighbouring bins of a Hann spectrum are correlated: it takes this many to make an independent one.
BINS_PER_INDEPENDENT = 1.94
# Up to this many missing samples in a row are bridged and counted; a longer gap counts as time not seen.
_BRIDGED = 3


@dataclass(frozen=True, eq=False)
class Spectra:
    frequency_hz: Floats
    # [..., segment, frequency], scaled so that the mean of |x|² over segments is the density.
    transforms: NDArray[np.complex64]
    # [..., frequency], in (m/s)²/Hz for velocities.
    density: Floats
    # [..., frequency]: what bridging the gaps did to white noise; 1 without gaps.
    gap_response: Floats
    # [...]: how many independent periodograms the density is worth.
    averages: Floats
    rate_hz: float

    @property
    def step_hz(self) -> float:
        return float(self.frequency_hz[0])


def segment_length(slots: int, rate_hz: float, segment_s: float) -> int:
    """A power of two near `segment_s`, short enough for five or more half-overlapping segments where possible."""
    wanted = round(np.log2(max(segment_s * rate_hz, 4 * MIN_SLOTS)))
    return int(2 ** min(wanted, max(int(np.log2(slots / 3)), int(np.log2(MIN_SLOTS)))))


def welch(residuals: Samples, rate_hz: float, segment_s: float = SEGMENT_S) -> Spectra:
    """Spectra of detrended series [..., slot] of at least `MIN_SLOTS` slots, without zero and Nyquist.

    Gaps are bridged by straight lines. Zeros would turn the large eddies into false white noise.
    """
    *shape, slots = residuals.shape
    length = segment_length(slots, rate_hz, segment_s)
    count = 1 + int(np.ceil(2 * (slots - length) / length))
    starts = np.linspace(0, slots - length, count).astype(np.int64)
    segments, widths, seen = _cut(residuals.reshape(-1, slots), starts, _hann(length), rate_hz)
    # With `norm` set, numpy stays in single precision, which is four times as fast.
    transforms = np.asarray(np.fft.rfft(segments, norm="forward"), np.complex64)
    density = _mean_power(transforms)[:, 1:-1]
    response = widths @ _bridge_responses(length)
    # Half-overlapping Hann segments are nearly independent, up to 1.9 for each segment length of data.
    averages = np.maximum(1.0, np.minimum(count, 1.9 * slots / length - 0.9) * seen)
    return Spectra(
        frequency_hz=np.fft.rfftfreq(length, 1 / rate_hz)[1:-1].astype(np.float64),
        transforms=np.ascontiguousarray(transforms[..., 1:-1]).reshape(*shape, count, -1),
        density=density.reshape(*shape, -1),
        gap_response=response.reshape(*shape, -1),
        averages=averages.reshape(shape),
        rate_hz=rate_hz,
    )


def cospectrum(first: NDArray[np.complex64], second: NDArray[np.complex64]) -> Floats:
    """The in-phase cross density of two sets of `Spectra.transforms`."""
    return np.asarray((first.real * second.real + first.imag * second.imag).mean(axis=-2, dtype=np.float64))


@kernel
def cospectra(transforms: NDArray[np.complex64], usable: Mask) -> Samples:
    """[cell, channel, channel, frequency] from [channel, cell, segment, frequency]; zero where not usable."""
    channels, cells, segments, bins = transforms.shape
    density = np.zeros((cells, channels, channels, bins), np.float32)
    share = np.float32(1 / segments)
    for cell in range(cells):
        for a in range(channels):
            for b in range(a + 1):
                if usable[a, cell] and usable[b, cell]:
                    into = density[cell, a, b]
                    for segment in range(segments):
                        first, second = transforms[a, cell, segment], transforms[b, cell, segment]
                        for i in range(bins):
                            into[i] += (
                                first[i].real * second[i].real + first[i].imag * second[i].imag
                            ) * share
                    for i in range(bins):
                        density[cell, b, a, i] = into[i]
    return density


@lru_cache(maxsize=32)
def _hann(length: int) -> Samples:
    return (np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2).astype(np.float32)


@lru_cache(maxsize=32)
def _bridge_responses(length: int) -> Floats:
    """[gap before × gap after, frequency]: the power of one sample that also stands in for its gaps."""
    lags = np.arange(-_BRIDGED, _BRIDGED + 1)
    phases = np.exp(-2j * np.pi * np.outer(lags, np.arange(1, length // 2) / length))
    hats = [
        np.maximum(0, 1 - np.abs(lags) / np.where(lags < 0, before + 1, after + 1))
        for before in range(_BRIDGED + 1)
        for after in range(_BRIDGED + 1)
    ]
    return np.asarray(np.abs(np.array(hats) @ phases) ** 2)


@kernel
def _cut(
    series: Samples, starts: NDArray[np.int64], taper: Samples, rate_hz: float
) -> tuple[Samples, Floats, Floats]:
    """Tapered, scaled segments; the share of samples with each pair of gap widths; the share of time seen."""
    rows, slots = series.shape
    length = len(taper)
    segments = np.empty((rows, len(starts), length), np.float32)
    widths = np.zeros((rows, (_BRIDGED + 1) ** 2))
    seen_share = np.empty(rows)
    filled = np.empty(slots, np.float32)
    seen = np.empty(slots, np.float32)
    for row in range(rows):
        seen_share[row] = _bridge(series[row], filled, seen, widths[row]) / slots
        power = 0.0
        for start in starts:
            part = seen[start : start + length]
            for i in range(length):
                power += taper[i] * taper[i] * part[i]
        scale = np.float32(length * np.sqrt(2 * len(starts) / (power * rate_hz)) if power > 0 else np.nan)
        for segment in range(len(starts)):
            part = filled[starts[segment] : starts[segment] + length]
            for i in range(length):
                segments[row, segment, i] = part[i] * taper[i] * scale
    return segments, widths, seen_share


@kernel
def _bridge(values: Samples, filled: Samples, seen: Samples, widths: Floats) -> float:
    """Interpolate the gaps into `filled`, and count their `widths`. Return the number of slots seen."""
    slots = len(values)
    missing = 0
    for slot in range(slots):
        filled[slot] = values[slot]
        seen[slot] = 1
        missing += np.isnan(values[slot])
    unseen = 0
    # Samples are first counted as having no gap beside them, and moved as gaps are found.
    widths[0] = slots - missing
    last_end, last_width = -1, 0
    slot = 0 if missing else slots
    while slot < slots:
        if not np.isnan(values[slot]):
            slot += 1
            continue
        start = slot
        while slot < slots and np.isnan(values[slot]):
            slot += 1
        left = values[start - 1] if start > 0 else (values[slot] if slot < slots else np.float32(0))
        right = values[slot] if slot < slots else left
        width = slot - start
        for i in range(width):
            filled[start + i] = left + (right - left) * (i + 1) / (width + 1)
        if width > _BRIDGED or start == 0 or slot == slots:
            seen[start:slot] = 0
            unseen += width
            continue
        before = (last_width if last_end == start - 1 else 0) * (_BRIDGED + 1)
        widths[before] -= 1
        widths[before + width] += 1
        widths[0] -= 1
        widths[width * (_BRIDGED + 1)] += 1
        last_end, last_width = slot, width
    for i in range(len(widths)):
        widths[i] /= slots - unseen
    return slots - unseen


@kernel
def _mean_power(transforms: NDArray[np.complex64]) -> Floats:
    rows, segments, bins = transforms.shape
    power = np.zeros((rows, bins))
    for row in range(rows):
        for segment in range(segments):
            for i in range(bins):
                value = transforms[row, segment, i]
                power[row, i] += (value.real * value.real + value.imag * value.imag) * (1 / segments)
    return power


@kernel
def bridged_blocks(series: Samples, block: int) -> tuple[Samples, Floats]:
    """[row, block] of [row, slot]: sums over `block` slots, with short gaps bridged; the share of time seen."""
    rows, slots = series.shape
    sums, seen_share = np.empty((rows, -(-slots // block)), np.float32), np.empty(rows)
    filled, seen = np.empty(slots, np.float32), np.empty(slots, np.float32)
    widths = np.zeros((_BRIDGED + 1) ** 2)
    for row in range(rows):
        seen_share[row] = _bridge(series[row], filled, seen, widths) / slots
        for number in range(sums.shape[1]):
            total = np.float32(0)
            for slot in range(np.uint64(number * block), np.uint64(min((number + 1) * block, slots))):
                total += filled[slot] * seen[slot]
            sums[row, number] = total
    return sums, seen_share
