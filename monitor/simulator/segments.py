"""Endless random signals with a set spectrum, in bounded memory.

Time is covered by segments that overlap by half. Each is the inverse FFT of coefficients seeded by its
number, under a sine window. The windows' squares sum to one, so the variance is the same at every
instant and there is no seam. Segments lie on the flow's clock, not on the pings, so instruments with
other rates and offsets sample the same signal.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from monitor.simulator.flow import Floats, require

Complexes = NDArray[np.complexfloating[Any, Any]]

MAX_SEGMENT_VALUES = 40_000_000


def generator(*key: int) -> np.random.Generator:
    return np.random.default_rng([part % 2**32 for part in key])


def complex_normals(random: np.random.Generator, *shape: int) -> Complexes:
    """Real and imaginary parts each have unit variance."""
    return random.standard_normal((*shape, 2), dtype=np.float32).view(np.complex64)[..., 0]


@dataclass(frozen=True)
class Cadence:
    """When pings fall on the flow's clock."""

    rate_hz: float
    offset_s: float

    def time_s(self, first: int, stop: int) -> Floats:
        return self.offset_s + np.arange(first, stop) / self.rate_hz

    def first_from(self, time_s: float) -> int:
        return math.ceil((time_s - self.offset_s) * self.rate_hz)


class Segments:
    """`n_series` signals. `amplitudes(j)` gives segment j's [series, frequency]; x = Re Σ a·exp(2πi·f·t).

    The frequencies are `frequency_hz`. `amplitudes` may give more in the same steps, which are then aliased.
    """

    def __init__(
        self, cadence: Cadence, at_least_s: float, n_series: int, amplitudes: Callable[[int], Complexes]
    ) -> None:
        self.duration_s = 2.0 ** math.ceil(math.log2(max(at_least_s, 16 / cadence.rate_hz)))
        # Rounding shifts a ping by half an interval at most, and only at a rate that is no whole number.
        self._length = round(self.duration_s * cadence.rate_hz)
        require(
            self._length * max(n_series, 32) <= MAX_SEGMENT_VALUES,
            "too much to simulate at once; lower the rate, the cells, the length scale or the wave period",
        )
        self.frequency_hz: Floats = np.arange((self._length + 1) // 2) / self.duration_s
        self._cadence = cadence
        self._n_series = n_series
        self._amplitudes = amplitudes
        self._cache: dict[int, tuple[int, Floats]] = {}

    def centre_s(self, number: int) -> float:
        return number * self.duration_s / 2

    def sample(self, first: int, stop: int) -> Floats:
        """Return [ping, series] for the pings from `first` up to `stop`."""
        time_s = self._cadence.time_s(first, stop)
        earliest, latest = (math.floor(2 * time / self.duration_s) for time in time_s[[0, -1]])
        self._cache = {j: self._cache.get(j) or self._make(j) for j in range(earliest, latest + 2)}
        total = np.zeros((stop - first, self._n_series), np.float32)
        for start, values in self._cache.values():
            low, high = max(first, start), min(stop, start + len(values))
            if low < high:
                total[low - first : high - first] += values[low - start : high - start]
        return total

    def _make(self, number: int) -> tuple[int, Floats]:
        begin_s = self.centre_s(number - 1)
        first, stop = self._cadence.first_from(begin_s), self._cadence.first_from(begin_s + self.duration_s)
        since_s = self._cadence.time_s(first, stop) - begin_s
        amplitudes = self._amplitudes(number)
        phasor = np.exp(2j * np.pi * np.arange(amplitudes.shape[1]) / self.duration_s * since_s[0])
        shifted = amplitudes * phasor.astype(np.complex64)
        folded = np.zeros((self._n_series, self._length), np.complex64)
        for start in range(0, shifted.shape[1], self._length):
            part = shifted[:, start : start + self._length]
            folded[:, : part.shape[1]] += part
        # For a real signal, the upper half of the frequencies is the lower half mirrored.
        half = np.arange(self._length // 2 + 1)
        spectrum = (folded[:, : len(half)] + folded[:, -half].conj()) / 2
        period = np.fft.irfft(spectrum, self._length, norm="forward").T
        values = period[np.arange(stop - first) % self._length]
        return first, values * np.sin(np.pi * since_s / self.duration_s).astype(np.float32)[:, None]
