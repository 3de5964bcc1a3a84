"""The simple flow's von Kármán turbulence, as an instrument's channels see it.

At each frequency a share of the energy belongs to one field that every beam and instrument sees. The
rest, eddies smaller than the beam spread, is drawn for each beam apart. Both have the same spectral
tensor, so a beam along e has the variance eᵀ·R·e whatever the share.
"""

from collections.abc import Iterator

import numpy as np

from monitor.simulator.flow import Floats, Flow, Stage, Stresses
from monitor.simulator.geometry import Geometry
from monitor.simulator.segments import Cadence, Complexes, Segments, complex_normals, generator

# The shared field exists at this many steps from bed to surface; a cell takes the nearest.
LEVELS = 1024
SEGMENT_TIME_SCALES = 64
_LARGE, _SMALL = 1, 2


def spectral_root(flow: Flow, stresses: Stresses, frequency_hz: Floats) -> Floats:
    """C[frequency, 3, 3] with Σ C·Cᵀ equal to the stresses, for evenly spaced frequencies from zero."""
    tensor = stresses.matrix
    variance = np.diag(tensor)
    width_hz = np.full(len(frequency_hz), frequency_hz[1])
    width_hz[0] /= 2

    shares, knees_hz = np.empty((len(frequency_hz), 3)), []
    for i, length_m in enumerate((flow.length_scale_m, flow.length_scale_v_m, flow.length_scale_w_m)):
        if length_m is None:
            ratio = variance[i] / variance[0] if min(variance[i], variance[0]) > 0 else 1.0
            length_m = flow.length_scale_m / 2 * ratio**1.5
        time_s = length_m / flow.speed_m_s
        knees_hz.append(1 / (time_s * np.sqrt(283.2 if i else 70.8)))
        x2 = (frequency_hz / knees_hz[i]) ** 2
        shape = (1 + 8 / 3 * x2) / (1 + x2) ** (11 / 6) if i else (1 + x2) ** (-5 / 6)
        share = 4 * time_s * shape * width_hz
        # The energy past the Nyquist frequency goes to the knee. Aliased, it would pass for noise;
        # spread evenly, it would change the integral scale and the dissipation.
        bump = x2 / (1 + x2) ** 4
        share += max(1 - share.sum(), 0.0) * bump / bump.sum()
        shares[:, i] = share / share.sum()

    deviation = np.sqrt(np.maximum(variance, 1e-30))
    overlap = np.sqrt(shares[:, :, None] * shares[:, None, :])
    # Cospectra fall as f^(−7/3). A strong correlation needs the small eddies too.
    for falloff in (1 / 3, 1 / 6, 0.0):
        taper = (1 + (frequency_hz / max(knees_hz)) ** 2)[:, None, None] ** -falloff
        correlation = tensor / np.outer(deviation, deviation) * taper / (overlap * taper).sum(axis=0)
        correlation[:, range(3), range(3)] = 1
        if np.linalg.eigvalsh(correlation).min() > 1e-9:
            return np.asarray((deviation * np.sqrt(shares))[:, :, None] * np.linalg.cholesky(correlation))
    raise ValueError(
        "the covariances are too strong for eddies of such different sizes; "
        "weaken them, or set length_scale_v_m and length_scale_w_m to half of length_scale_m"
    )


class Turbulence:
    """The fluctuations of one stage of the tide at its full speed."""

    def __init__(
        self, flow: Flow, stage: Stage, geometry: Geometry, cadence: Cadence, seed: int, own_seed: int
    ) -> None:
        self._flow = flow
        self._seed, self._own_seed = seed, own_seed
        self._shape = geometry.cell_height_m.shape
        self._segments = Segments(
            cadence, SEGMENT_TIME_SCALES * flow.time_scale_s, geometry.cell_height_m.size, self._amplitudes
        )
        frequency_hz = self._segments.frequency_hz
        root = spectral_root(flow, stage.stresses, frequency_hz)
        # [channel, source, frequency]
        self._mixing = np.einsum("bi,fij->bjf", geometry.vectors @ stage.axes.T, root).astype(np.float32)
        self._deviation = np.sqrt((self._mixing**2).sum(axis=1))
        self._levels = np.clip(np.rint(geometry.axis_height_m / flow.depth_m * LEVELS), 0, LEVELS)
        # [cell, frequency]
        shared = np.exp(-(np.outer(geometry.spread_m, frequency_hz / flow.speed_m_s) ** 2))
        self._shared, self._own = np.sqrt(shared).astype(np.float32), np.sqrt(1 - shared).astype(np.float32)
        self._has_small_eddies = bool(geometry.spread_m.any())
        self._steps_m = np.diff(geometry.axis_height_m)
        # Over 1, 2, 4 ... levels.
        self._coherence = {
            1 << power: flow.coherence(frequency_hz, (1 << power) * flow.depth_m / LEVELS)
            for power in range(LEVELS.bit_length())
        }

    def sample(self, first: int, stop: int) -> Floats:
        """[ping, channel, cell] in m/s."""
        return self._segments.sample(first, stop).reshape(-1, *self._shape)

    def _amplitudes(self, segment: int) -> Complexes:
        n_frequencies = len(self._segments.frequency_hz)
        amplitudes = np.empty((*self._shape, n_frequencies), np.complex64)
        for level, sources in self._large_eddies(segment):
            seen = (self._mixing * sources).sum(axis=1)
            for cell in np.flatnonzero(self._levels == level).tolist():
                amplitudes[:, cell] = seen * self._shared[cell]
        if self._has_small_eddies:
            random = generator(self._seed, _SMALL, self._own_seed, segment)
            small = complex_normals(random, self._shape[0], n_frequencies)
            for cell in range(self._shape[1]):
                if cell:
                    kept = self._flow.coherence(self._segments.frequency_hz, self._steps_m[cell - 1])
                    small = _blend(small, kept, complex_normals(random, *small.shape), np.sqrt(1 - kept**2))
                amplitudes[:, cell] += small * (self._deviation * self._own[cell])
        return amplitudes.reshape(-1, n_frequencies)

    def _large_eddies(self, segment: int) -> Iterator[tuple[int, Complexes]]:
        """Three unit sources [3, frequency] at each level in use.

        Coherence that is exponential in height makes them a Markov chain, which can be filled in by
        halving the column. A level's value then does not depend on which other levels are wanted.
        """

        def fresh(level: int) -> Complexes:
            # Frequency runs slowest, so a faster instrument draws the same numbers and then more.
            random = generator(self._seed, _LARGE, level, segment)
            return np.ascontiguousarray(complex_normals(random, len(self._segments.frequency_hz), 3).T)

        def between(
            low: int, below: Complexes, high: int, above: Complexes
        ) -> Iterator[tuple[int, Complexes]]:
            if ((self._levels > low) & (self._levels < high)).any():
                middle = (low + high) // 2
                rho = self._coherence[middle - low]
                value = _blend(
                    below + above, rho / (1 + rho**2), fresh(middle), np.sqrt((1 - rho**2) / (1 + rho**2))
                )
                if middle in self._levels:
                    yield middle, value
                yield from between(low, below, middle, value)
                yield from between(middle, value, high, above)

        bed, across = fresh(0), self._coherence[LEVELS]
        surface = _blend(bed, across, fresh(LEVELS), np.sqrt(1 - across**2))
        yield from ((0, bed), (LEVELS, surface))
        yield from between(0, bed, LEVELS, surface)


def _blend(old: Complexes, old_weight: Floats, new: Complexes, new_weight: Floats) -> Complexes:
    return np.asarray(old * old_weight.astype(np.float32) + new * new_weight.astype(np.float32))
