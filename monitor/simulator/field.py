"""A three-dimensional field of eddies, as beams with cells of some size see it.

The field is a sum of plane waves, so it is exact at any point and needs no grid. Each frequency has tens to
hundreds of them. The frequencies go past the ping rate, so the instantaneous pings alias them.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from monitor.simulator import mann
from monitor.simulator.flow import Eddies, Floats, Flow, Stage
from monitor.simulator.geometry import Geometry
from monitor.simulator.segments import Cadence, Complexes, Segments, complex_normals, generator

# A segment lasts while the flow covers this many length scales, or depths if that is further.
_SEGMENT_LENGTHS, _SEGMENT_DEPTHS = 64, 25
# Frequencies come in blocks, each with its own seed, so a faster instrument draws the same waves and then
# more. The first few carry most of the variance and need the most waves. Pairs of (frequencies, waves).
_FIRST_BLOCKS, _LATER_BLOCK = ((64, 377), (448, 89)), (1536, 34)
_FLAT_WAVES = 34
# Near slack water the eddies pass as if the tide still ran at this share of its speed.
MIN_TIDE = 0.1
_MANN, _FLAT = 5, 6
_UNMOVED = np.zeros(1)


@dataclass(frozen=True, eq=False)
class _PlaneWaves:
    """The plane waves of a block of frequencies, as [3, frequency, wave] in the flow frame."""

    bins: slice
    wave_vector_rad_m: Floats
    velocity_m_s: Complexes


class Field:
    """The fluctuations of one stage of the tide, at the strength of its full speed."""

    def __init__(
        self, flow: Flow, eddies: Eddies, stage: Stage, geometry: Geometry, cadence: Cadence, seed: int,
        leftward_m: Floats = _UNMOVED,
    ) -> None:  # fmt: skip
        """Each cell is made once for each of `leftward_m`, that far to the left of its place."""
        self._leftward_m = leftward_m
        self._flow, self._eddies, self._stage = flow, eddies, stage
        self._geometry, self._seed = geometry, seed
        self._vectors = geometry.vectors @ stage.axes.T
        self._position_m = geometry.position_m @ stage.axes.T
        series = geometry.cell_height_m.size * len(leftward_m)
        self._segments = Segments(cadence, segment_s(flow, eddies), series, self._amplitudes)
        # Stop at eddies of half a cell, which it averages away. A point takes them up to `point_top_hz`.
        shortest_m = float(geometry.cell_m.min()) / 2
        top_hz = stage.speed_m_s / shortest_m if shortest_m else geometry.point_top_hz
        self._bins = math.ceil(max(top_hz, cadence.rate_hz / 2) * self._segments.duration_s)

    def sample(self, first: int, stop: int) -> Floats:
        """Return the velocity [ping, channel, cell] in m/s."""
        return self.by_place(first, stop)[..., 0]

    def by_place(self, first: int, stop: int) -> Floats:
        """Return the velocity [ping, channel, cell, place to the left] in m/s."""
        return self._segments.sample(first, stop).reshape(
            stop - first, *self._geometry.cell_height_m.shape, -1
        )

    def _amplitudes(self, segment: int) -> Complexes:
        geometry = self._geometry
        amplitudes = np.zeros(
            (*geometry.cell_height_m.shape, len(self._leftward_m), self._bins), np.complex64
        )
        for waves in self._plane_waves(segment):
            leftward = None
            if len(self._leftward_m) > 1:
                across = waves.wave_vector_rad_m[1, : self._bins - waves.bins.start]
                leftward = _phasor(across[..., None] * self._leftward_m)
            for channel, into in enumerate(amplitudes):
                self._add_response(waves, channel, leftward, into[..., waves.bins])
        frequency_hz = np.arange(self._bins) / self._segments.duration_s
        amplitudes *= np.exp(-2j * np.pi * geometry.lead_s[:, None, None, None] * frequency_hz)
        amplitudes *= np.sinc(frequency_hz * geometry.averaging_s)
        return amplitudes.reshape(-1, self._bins)

    def _add_response(
        self, waves: _PlaneWaves, channel: int, leftward: Complexes | None, into: Complexes
    ) -> None:
        """Add one channel's response to `into` [cell, place, frequency]. `leftward` has each place's phases."""
        geometry, k = self._geometry, waves.wave_vector_rad_m[:, : into.shape[-1]]
        vector, position_m = self._vectors[channel], self._position_m[channel]
        along = np.tensordot(vector, k, 1)
        seen = np.tensordot(vector.astype(np.float32), waves.velocity_m_s[:, : into.shape[-1]], 1)
        # Average over the cell, whose weighting is a triangle two cells long at the base.
        seen *= np.sinc((along * geometry.cell_m[channel] / (2 * np.pi)).astype(np.float32)) ** 2
        seen *= _phasor(np.tensordot(position_m[0], k, 1))
        # Cells are evenly spaced, so each has the phase of the last and one step more.
        step = _phasor(np.tensordot(position_m[-1] - position_m[0], k, 1) / max(1, len(position_m) - 1))
        across = (((k**2).sum(axis=0) - along**2) / 2).astype(np.float32)
        by_cell = []
        for cell, width_m in enumerate(geometry.width_m[channel].tolist()):
            # The cap keeps clear of denormal numbers, which are slow.
            blurred = seen * np.exp(-np.minimum(across * width_m**2, 20)) if width_m else seen
            if leftward is None:
                into[cell, 0] += blurred.sum(axis=1)
            else:
                by_cell.append(blurred.copy())
            seen *= step
        if leftward is not None:
            into += (np.stack(by_cell, axis=1) @ leftward).transpose(1, 2, 0)

    def _plane_waves(self, segment: int) -> Iterator[_PlaneWaves]:
        tide = max(abs(float(self._flow.tide_at(self._segments.centre_s(segment)))), MIN_TIDE)
        step_rad_m = 2 * np.pi / (self._segments.duration_s * tide * self._stage.speed_m_s)
        first = block = 0
        while first < self._bins:
            count, waves = _FIRST_BLOCKS[block] if block < len(_FIRST_BLOCKS) else _LATER_BLOCK
            bins = slice(first, first + count)
            yield self._mann_waves(generator(self._seed, _MANN, segment, block), bins, waves, step_rad_m)
            if not block and self._eddies.flat_share:
                yield self._flat_waves(generator(self._seed, _FLAT, segment), bins, step_rad_m)
            first, block = bins.stop, block + 1

    def _along_flow(
        self, random: np.random.Generator, bins: slice, waves: int, step_rad_m: float
    ) -> tuple[Floats, Floats]:
        """[frequency, wave]: k1, and the width that it stands for. Each wave travels at its own speed."""
        normals = random.standard_normal((bins.stop - bins.start, waves))
        scatter = self._eddies.speed_scatter * normals.clip(-3, 3)
        number = np.arange(bins.start, bins.stop)[:, None]
        low, high = np.maximum(number - 0.5, 0), number + 0.5
        return (low + high) / 2 * step_rad_m / (1 + scatter), (high - low) * step_rad_m / (1 + scatter)

    def _mann_waves(
        self, random: np.random.Generator, bins: slice, waves: int, step_rad_m: float
    ) -> _PlaneWaves:
        eddies = self._eddies
        k1, width = (each * eddies.length_m for each in self._along_flow(random, bins, waves, step_rad_m))
        k2, k3, area = mann.across_flow(k1, random.random((2, len(k1))))
        velocity = mann.eddies(k1, k2, k3, eddies.distortion, complex_normals(random, 3, *k1.shape))
        velocity *= np.sqrt(2 * eddies.level_m2_s2(self._stage.stresses.uu) * width * area)
        return _PlaneWaves(bins, np.array([k1, k2, k3]) / eddies.length_m, velocity.astype(np.complex64))

    def _flat_waves(self, random: np.random.Generator, bins: slice, step_rad_m: float) -> _PlaneWaves:
        """Make the flat eddies: horizontal, alike at all depths, with energy that falls as k^(−3)."""
        length_m = self._eddies.flat_length_m
        k1, width = (each * length_m for each in self._along_flow(random, bins, _FLAT_WAVES, step_rad_m))
        angle = np.pi * ((np.arange(_FLAT_WAVES) + random.random((len(k1), 1))) / _FLAT_WAVES - 0.5)
        k2 = np.hypot(1, k1) * np.tan(angle)
        span = np.hypot(1, k1) * np.pi / _FLAT_WAVES / np.cos(angle) ** 2
        density = 4 / np.pi * self._eddies.flat_share * self._stage.stresses.uu / (1 + k1**2 + k2**2) ** 3
        stream = np.sqrt(2 * density * width * span) * complex_normals(random, *k1.shape)
        velocity = np.array([k2 * stream, -k1 * stream, 0 * stream], np.complex64)
        return _PlaneWaves(bins, np.array([k1, k2, 0 * k1]) / length_m, velocity)


def segment_s(flow: Flow, eddies: Eddies) -> float:
    """The least length of a segment."""
    return max(_SEGMENT_LENGTHS * eddies.length_m, _SEGMENT_DEPTHS * flow.depth_m) / flow.speed_m_s


def _phasor(phase_rad: Floats) -> Complexes:
    """exp(−i·phase), in single precision, which is several times as fast."""
    phase = (phase_rad - 2 * np.pi * np.rint(phase_rad / (2 * np.pi))).astype(np.float32)
    return np.asarray(np.cos(phase) - np.complex64(1j) * np.sin(phase))
