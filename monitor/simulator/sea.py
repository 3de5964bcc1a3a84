"""Linear waves on a current: orbital velocity, pressure and the moving surface."""

import math

import numpy as np

from monitor.simulator.flow import GRAVITY_M_S2, Floats, Flow, Waves
from monitor.simulator.geometry import Geometry
from monitor.simulator.segments import Cadence, Complexes, Segments, generator

SEGMENT_PERIODS = 32
# The spectrum's extent, in peak frequencies.
BAND = (0.5, 4.0)
_WAVES = 3


def wavenumber(frequency_hz: Floats, depth_m: float, current_m_s: float) -> Floats:
    """The lowest k, in rad/m, with 2π·f = √(g·k·tanh(k·d)) + k·U. NaN where the current blocks the wave."""
    omega = 2 * np.pi * frequency_hz
    # Against a current the root lies below four times that of still water.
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
        toward = math.radians(flow.direction_deg if toward is None else toward)
        self._heading = np.array([math.sin(toward), math.cos(toward), 0.0])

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
        flow, geometry, depth_m = self._flow, self._geometry, self._flow.depth_m
        time_s = self._segments.centre_s(segment)
        depth_mean = flow.velocity_at(depth_m, time_s) / (1 + flow.stage_at(time_s).shear_exponent)
        k = wavenumber(self._bins / self._segments.duration_s, depth_m, float(depth_mean @ self._heading))
        phase = generator(*self._key, segment).random(len(k))

        # Waves that get through the current make up the whole height; the instrument misses the fastest.
        energy = np.where(np.isnan(k), 0.0, self._jonswap)
        seen = (energy > 0) & (self._bins < len(self._segments.frequency_hz))
        k = k[seen]
        elevation = (
            self._waves.hm0_m * np.sqrt(energy[seen] / energy.sum() / 8) * np.exp(2j * np.pi * phase[seen])
        )

        def decay(height_m: Floats | float, sign: int) -> Floats:
            """cosh(k·z), or sinh for sign −1, over cosh(k·d), in a form that cannot overflow."""
            z = np.clip(height_m, 0.0, depth_m)
            both = np.exp(k * (z - depth_m)) + sign * np.exp(-k * (z + depth_m))
            return np.asarray(both / (1 + np.exp(-2 * k * depth_m)))

        height_m = geometry.cell_height_m[..., None]
        along, up = (geometry.vectors @ self._heading)[:, None, None], geometry.vectors[:, 2, None, None]
        # g·k over the intrinsic frequency. The water rises a quarter period before the crest.
        gain = np.sqrt(GRAVITY_M_S2 * k / np.tanh(k * depth_m))
        velocity = elevation * gain * (along * decay(height_m, 1) + 1j * up * decay(height_m, -1))

        amplitudes = np.zeros((height_m.size + 2, len(self._segments.frequency_hz)), np.complex64)
        amplitudes[:, self._bins[seen]] = np.vstack(
            [elevation, elevation * decay(geometry.height_m, 1), velocity.reshape(height_m.size, len(k))]
        )
        return amplitudes
