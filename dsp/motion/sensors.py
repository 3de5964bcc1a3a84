"""What a window's motion sensors show: whether the head moved, how fast, and how much of that is in doubt."""

from dataclasses import dataclass

import numpy as np

from dsp.compiled import Floats, Mask, Samples
from dsp.motion.inertial import (
    FOOLED_M_S2_PER_RAD,
    MOST_OFF_M_S2,
    MOVING_M_S,
    MOVING_RAD,
    SLAM_M_S2,
    SLAM_PERIOD_S,
    SLAM_SIGMAS,
    STILL_M_S2,
    smoothed_velocity,
)
from dsp.quality.spikes import MAD_TO_DEVIATION
from dsp.spectra import MIN_SLOTS, Spectra, welch
from dsp.turbulence.series import Grid, detrend
from dsp.waves.linear import GRAVITY_M_S2

# Motion must stand this many times over a sensor's white noise. Aliased motion looks like such noise.
_OVER_NOISE = 3.0
# Slower acceleration does not decide whether a head moves, since it is mostly the sensors' drift.
_SLOWEST_HZ = 0.05
# Acceleration under this share of the cutoff is taken for drift.
_DRIFT_SHARE = 0.8
# The share of the removed velocity that errors of gain and timing are taken to leave.
_LEFT_SHARE = 0.04
# Real accelerometers at rest scatter by less than this.
_AT_REST_M_S2 = 0.05
# The sensors must have come with this share of the pings.
_MIN_SHARE = 0.5
# The integral of a shorter run of pings than this keeps about this share of the motion's variance.
_SHORT_RUN_S, _SHORT_RUN_SHARE, _BREAK_S = 10.0, 0.25, 2.5


@dataclass(frozen=True, eq=False)
class Inertial:
    """The accelerometers of one window."""

    grid: Grid
    # [ping]: which have a reading and an attitude.
    is_known: Mask
    # [known ping, east/north/up], without gravity and the mean.
    acceleration_m_s2: Floats
    # Whether they show a velocity or a tilt that stands out of their noise.
    shifts: bool
    tilts: bool
    # False if the attitude may come from these same accelerometers, which then show no level acceleration.
    has_own_tilt: bool
    # [east/north/up, frequency] in (m/s²)²/Hz: their noise, and the gravity that leaks in as the attitude wanders.
    noise_density: Floats | float = 0.0
    # The rms of that wander about each level axis.
    tilt_error_rad: float = 0.0
    # Whether their velocity takes out more than their noise puts in, however small it is.
    helps: bool = False

    @classmethod
    def maybe(cls, grid: Grid, rotation: Samples, read_m_s2: Samples, cutoff_hz: float) -> "Inertial | None":
        """None unless the accelerometers work: they read gravity, and are not frozen while the head tilts."""
        whole = np.einsum("pij,pj->pi", rotation, read_m_s2) - np.array([0, 0, GRAVITY_M_S2])
        is_known = np.abs(whole).sum(axis=1) < 10 * GRAVITY_M_S2
        if is_known.sum() < max(MIN_SLOTS, _MIN_SHARE * len(is_known)):
            return None
        acceleration = whole[is_known].astype(np.float64)
        if grid.rate_hz * SLAM_PERIOD_S < 1 and np.ptp(acceleration, axis=0).max() > SLAM_M_S2:
            _bridge_slams(acceleration)
        whole[~is_known], whole[is_known] = np.nan, acceleration
        mean = acceleration.mean(axis=0)
        acceleration -= mean
        variance, tilt_variance = (acceleration**2).mean(axis=0), rotation[is_known, 2].var(axis=0).sum()
        is_frozen = tilt_variance > 1e-6 and not np.ptp(read_m_s2[is_known], axis=0).any()
        if np.linalg.norm(mean) > MOST_OFF_M_S2 or is_frozen:
            return None
        has_own_tilt = bool(variance[:2].sum() > FOOLED_M_S2_PER_RAD**2 * tilt_variance + STILL_M_S2**2)
        if variance.sum() < STILL_M_S2**2 and tilt_variance < MOVING_RAD**2:
            return cls(grid, is_known, acceleration, False, False, has_own_tilt)
        spectra = spectra_of(grid, np.hstack([whole, rotation[:, 2]]))
        frequency_hz = spectra.frequency_hz
        noise = _white_floor(spectra)[:, None] + 0 * frequency_hz
        # A head that keeps station has next to no slow acceleration, so what is seen there is drift, a random walk.
        is_slow = frequency_hz < _DRIFT_SHARE * cutoff_hz
        drift = np.maximum(spectra.density[:3] - noise[:3], 0)[:, is_slow]
        noise[:3] += (drift @ frequency_hz[is_slow] ** 2 / max(1, is_slow.sum()))[:, None] / frequency_hz**2
        excess = np.maximum(spectra.density - _OVER_NOISE * noise, 0) * spectra.step_hz
        tilt_error_rad = float(np.sqrt(drift[:2].sum() / 2 * spectra.step_hz)) / GRAVITY_M_S2
        gain = (frequency_hz >= min(_SLOWEST_HZ, 2 * cutoff_hz)) / (2 * np.pi * frequency_hz) ** 2
        shift_m2_s2, noise_m2_s2 = (
            excess[:3].sum(axis=0) @ gain,
            noise[:3].sum(axis=0) @ gain * spectra.step_hz,
        )
        shifts, tilts = bool(shift_m2_s2 > MOVING_M_S**2), bool(excess[3:].sum() > MOVING_RAD**2)
        helps = shifts or bool(shift_m2_s2 > noise_m2_s2)
        return cls(
            grid, is_known, acceleration, shifts, tilts, has_own_tilt, noise[:3], tilt_error_rad, helps
        )

    @property
    def is_at_rest(self) -> bool:
        """Whether they rule out a float's motion. Too quick a motion shows only as noise."""
        return not (self.shifts or self.tilts) and self.acceleration_m_s2[:, 2].std() < _AT_REST_M_S2

    def velocity_m_s(self, track_m_s: Floats | None, cutoff_hz: float) -> Floats:
        """The sensors' velocity [ping, east/north/up]. `track_m_s` is the same by bottom track, NaN where lost."""
        time_s, known = self.grid.slots / self.grid.rate_hz, self.is_known
        track = np.full(self.acceleration_m_s2.shape, np.nan) if track_m_s is None else track_m_s[known]
        velocity = np.full((len(time_s), 3), np.nan)
        velocity[known] = smoothed_velocity(
            time_s[known],
            self.acceleration_m_s2,
            np.ascontiguousarray(track),
            1 / self.grid.rate_hz,
            cutoff_hz,
        )
        return velocity

    def left_density(self, removed: Spectra, cutoff_hz: float, is_tracked: bool) -> Floats:
        """[east/north/up, frequency]: the error in the velocity, whose spectra are `removed`."""
        frequency_hz = removed.frequency_hz
        if not (self.helps or is_tracked):
            # Nothing was integrated, so all that the accelerometers could be hiding is left.
            return np.asarray(
                self.noise_density * (frequency_hz > _SLOWEST_HZ) / (2 * np.pi * frequency_hz) ** 2
                + 0 * removed.density
            )
        stopped = (cutoff_hz / frequency_hz) ** 6
        noise = self.noise_density / (2 * np.pi * frequency_hz * (1 + stopped)) ** 2
        time_s = self.grid.slots[self.is_known] / self.grid.rate_hz
        run = np.cumsum(np.diff(time_s, prepend=time_s[0]) > _BREAK_S)
        in_short_runs = np.mean(np.bincount(run)[run] < _SHORT_RUN_S * self.grid.rate_hz)
        unseen = 0.0 if is_tracked else np.minimum(stopped**2, 1) + _SHORT_RUN_SHARE * in_short_runs
        return np.asarray(noise + removed.density * (_LEFT_SHARE**2 + unseen))


def spectra_of(grid: Grid, by_ping: np.ndarray) -> Spectra:
    """The spectra of the columns of [ping, series], on the same frequencies as the window's own."""
    series = grid.spread(by_ping)
    detrend(series)
    return welch(series, grid.rate_hz)


def _bridge_slams(acceleration_m_s2: Floats) -> None:
    """Replace each lone, wild reading of [ping, 3] by the median of it and its neighbours."""
    inner = acceleration_m_s2[1:-1]
    median = np.median([acceleration_m_s2[:-2], inner, acceleration_m_s2[2:]], axis=0)
    usual_m_s2 = MAD_TO_DEVIATION * np.median(np.abs(np.diff(acceleration_m_s2, axis=0)), axis=0)
    inner[:] = np.where(np.abs(inner - median) > SLAM_M_S2 + SLAM_SIGMAS * usual_m_s2, median, inner)


def _white_floor(spectra: Spectra) -> Floats:
    """[series]: the least mean density of any octave. The lowest octaves are pooled, since they have few bins."""
    bins = len(spectra.frequency_hz)
    starts = np.array([0, *(2**power for power in range(2, int(np.log2(bins)) + 1))])
    density = spectra.density / np.clip(spectra.gap_response, 0.3, None)
    return np.asarray((np.add.reduceat(density, starts, axis=1) / np.diff(starts, append=bins)).min(axis=1))


def angular_rate_rad_s(time_s: Floats, rotation: Samples) -> Floats:
    """[ping, 3] about the head's own axes, from the change of its attitude."""
    spin = rotation.swapaxes(1, 2) @ np.gradient(rotation.astype(np.float64), time_s, axis=0)
    return np.asarray((spin[:, (2, 0, 1), (1, 2, 0)] - spin[:, (1, 2, 0), (2, 0, 1)]) / 2)


def swing_deg(rotation: Samples, attitude: Floats) -> tuple[float, float]:
    """The rms tilt and turn of [ping, 3, 3] about their mean `attitude`."""
    turned = rotation[np.isfinite(rotation[:, 0, 0])] @ attitude.T.astype(np.float32)
    if not len(turned):
        return np.nan, np.nan
    tilt = np.arctan2(np.hypot(turned[:, 0, 2], turned[:, 1, 2]), turned[:, 2, 2])
    turn = np.arctan2(turned[:, 1, 0] - turned[:, 0, 1], turned[:, 0, 0] + turned[:, 1, 1])
    return float(np.degrees(np.sqrt(np.mean(tilt**2)))), float(np.degrees(np.sqrt(np.mean(turn**2))))


def rocking_deg(rotation: Samples) -> float:
    """The rms tilt that lasts from one ping to the next, which a sensor's white noise does not."""
    up = rotation[np.isfinite(rotation[:, 0, 0]), 2].astype(np.float64)
    up -= up.mean(axis=0)
    return float(np.degrees(np.sqrt(abs((up[1:] * up[:-1]).sum()) / len(up))))
