"""Linear waves on a current: orbital velocity, pressure and the moving surface."""

import math
from statistics import NormalDist

import numpy as np

from monitor.simulator.flow import GRAVITY_M_S2, Floats, Flow, Waves
from monitor.simulator.geometry import Geometry
from monitor.simulator.segments import Cadence, Complexes, Segments, generator

SEGMENT_PERIODS = 32
# The spectrum's extent, in peak frequencies.
BAND = (0.5, 4.0)
_WAVES = 3
# Each frequency of a short-crested sea comes from this many directions.
_DIRECTIONS = 12


def wavenumber(frequency_hz: Floats, depth_m: float, current_m_s: float) -> Floats:
    """The lowest k, in rad/m, with 2π·f = √(g·k·tanh(k·d)) + k·U. NaN where the current blocks the wave."""
    omega = 2 * np.pi * frequency_hz
    # Set the table's end: even against a current, the root lies below four times that of still water.
    highest = 5 * (omega.max() ** 2 / GRAVITY_M_S2 + omega.max() / math.sqrt(GRAVITY_M_S2 * depth_m))
    k = np.concatenate([[0.0], np.geomspace(highest * 1e-6, highest, 4000)])
    curve = np.sqrt(GRAVITY_M_S2 * k * np.tanh(k * depth_m)) + k * current_m_s
    rising = slice(int(curve.argmax()) + 1)
    return np.asarray(np.interp(omega, curve[rising], k[rising], right=np.nan))


class Sea:
    """One train of waves, as one instrument sees it."""

    def __init__(self, flow: Flow, number: int, geometry: Geometry, cadence: Cadence, seed: int) -> None:
        self._flow, self._geometry, self._cadence = flow, geometry, cadence
        self._waves: Waves = flow.waves[number]
        self._key = (seed, _WAVES, number)
        n_series = geometry.cell_height_m.size + 2
        self._segments = Segments(cadence, SEGMENT_PERIODS * self._waves.tp_s, n_series, self._amplitudes)
        toward = self._waves.direction_deg
        self._toward_rad = math.radians(flow.direction_deg if toward is None else toward)
        # In the simple flow, all places see a wave in the same phase.
        self._place_m = geometry.position_m * np.array([1, 1, 0]) * (flow.eddies is not None)
        self._sensor_m = geometry.origin_m * np.array([1, 1, 0]) * (flow.eddies is not None)

        peak_bin = self._segments.duration_s / self._waves.tp_s
        self._bins = np.arange(math.ceil(BAND[0] * peak_bin), math.floor(BAND[1] * peak_bin) + 1)
        x = self._bins / peak_bin
        peakedness = np.exp(-((x - 1) ** 2) / (2 * np.where(x < 1, 0.07, 0.09) ** 2))
        self._jonswap = x**-5 * np.exp(-1.25 * x**-4) * self._waves.peak_enhancement**peakedness

    def sample(self, first: int, stop: int) -> tuple[Floats, Floats, Floats]:
        """Velocity [ping, channel, cell] in m/s, and by ping the elevation and the pressure head in m."""
        envelope = self._waves.envelope(self._cadence.time_s(first, stop)).astype(np.float32)
        values = np.zeros((stop - first, self._geometry.cell_height_m.size + 2), np.float32)
        if envelope.any():
            values += self._segments.sample(first, stop) * envelope[:, None]
        return values[:, 2:].reshape(-1, *self._geometry.cell_height_m.shape), values[:, 0], values[:, 1]

    def _amplitudes(self, segment: int) -> Complexes:
        random = generator(*self._key, segment)
        if not self._waves.spread_deg:
            return self._one_way(segment, self._toward_rad, random)
        shares = (np.arange(_DIRECTIONS) + random.random()) / _DIRECTIONS
        spread = NormalDist(self._toward_rad, math.radians(self._waves.spread_deg))
        trains = [self._one_way(segment, spread.inv_cdf(share), random) for share in shares.tolist()]
        return np.asarray(np.sum(trains, axis=0) / np.float32(math.sqrt(_DIRECTIONS)))

    def _one_way(self, segment: int, toward_rad: float, random: np.random.Generator) -> Complexes:
        """Return the amplitudes of the whole sea, as if it all travelled one way."""
        heading = np.array([math.sin(toward_rad), math.cos(toward_rad), 0.0])
        flow, geometry, depth_m = self._flow, self._geometry, self._flow.depth_m
        time_s = self._segments.centre_s(segment)
        depth_mean = flow.velocity_at(depth_m, time_s) / (1 + flow.stage_at(time_s).shear_exponent)
        k = wavenumber(self._bins / self._segments.duration_s, depth_m, float(depth_mean @ heading))
        phase = random.random(len(k))

        # Scale the waves that the current does not block to the full Hm0, then drop those past Nyquist.
        energy = np.where(np.isnan(k), 0.0, self._jonswap)
        seen = (energy > 0) & (self._bins < len(self._segments.frequency_hz))
        k = k[seen]
        amplitude_m = self._waves.hm0_m * np.sqrt(energy[seen] / energy.sum() / 8)
        elevation = amplitude_m * np.exp(2j * np.pi * phase[seen])

        def decay(height_m: Floats | float, sign: int) -> Floats:
            """cosh(k·z), or sinh for sign −1, over cosh(k·d), in a form that cannot overflow."""
            z = np.clip(height_m, 0.0, depth_m)
            both = np.exp(k * (z - depth_m)) + sign * np.exp(-k * (z + depth_m))
            return np.asarray(both / (1 + np.exp(-2 * k * depth_m)))

        height_m = geometry.cell_height_m[..., None]
        along, up = (geometry.vectors @ heading)[:, None, None], geometry.vectors[:, 2, None, None]
        # g·k over the intrinsic frequency. The water rises a quarter period before the crest.
        gain = np.sqrt(GRAVITY_M_S2 * k / np.tanh(k * depth_m))
        velocity = elevation * gain * (along * decay(height_m, 1) + 1j * up * decay(height_m, -1))
        velocity *= np.exp(-1j * k * (self._place_m @ heading)[..., None])
        elevation *= np.exp(-1j * k * (self._sensor_m @ heading))

        amplitudes = np.zeros((height_m.size + 2, len(self._segments.frequency_hz)), np.complex64)
        amplitudes[:, self._bins[seen]] = np.vstack(
            [elevation, elevation * decay(geometry.height_m, 1), velocity.reshape(height_m.size, len(k))]
        )
        return amplitudes
