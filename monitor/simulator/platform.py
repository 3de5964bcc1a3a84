"""A float or mooring that carries a virtual instrument: how it moves, and what the head's sensors make of that."""

import math
from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from statistics import NormalDist

import numpy as np

from monitor.simulator.flow import GRAVITY_M_S2, Floats, Flow, Waves, require
from monitor.simulator.geometry import Geometry
from monitor.simulator.sea import Sea
from monitor.simulator.segments import Cadence, generator

_PLATFORM = 7
# Each motion is a sum of this many sines, whose frequencies scatter by this much in their logarithm.
_SINES, _BANDWIDTH = 64, 0.2
_MAX_SWING_DEG = 30.0
# The step of the differences that give velocities and accelerations.
_STEP_S = 2e-3
_WAVE_RATE_HZ, _WAVE_MARGIN = 8.0, 8
# The sensors' errors. The noise and the attitude's wander are those of two real Signatures at rest.
_ACCELERATION_NOISE_M_S2, _ACCELERATION_BIAS_M_S2, _ACCELERATION_GAIN = 0.02, 0.03, 1.005
_RATE_NOISE_RAD_S, _ATTITUDE_WANDER_DEG, _WANDER_PERIOD_S = 0.002, 0.04, 100.0
_TRACK_NOISE_M_S = 0.01


@dataclass(frozen=True, kw_only=True)
class Platform:
    """The rms motion of the head. Surge is along the flood and roll is about that line; each motion is independent."""

    heave_m: float = 0.0
    surge_m: float = 0.0
    sway_m: float = 0.0
    roll_deg: float = 0.0
    pitch_deg: float = 0.0
    yaw_deg: float = 0.0
    period_s: float = 8.0
    # Besides those motions, the head follows the water's orbits as a small buoy does.
    rides_waves: bool = False
    # A slow wander about the anchor, both along the flow and across it.
    drift_m: float = 0.0
    drift_period_s: float = 120.0
    # From the motion sensors to the transducer or sampling volume, in the instrument's XYZ. None is the model's own.
    lever_arm_m: tuple[float, float, float] | None = None
    # Without an IMU, the tilt sensors take acceleration for tilt, as real ones do. True makes them perfect.
    true_tilt: bool = False

    def __post_init__(self) -> None:
        sizes = *astuple(self)[:6], self.drift_m
        require(all(0 <= each < math.inf for each in sizes), "a platform's motions must be zero or more")
        require(max(sizes[3:6]) <= _MAX_SWING_DEG, f"a platform swings by {_MAX_SWING_DEG:g}° rms at most")
        periods = self.period_s, self.drift_period_s
        require(all(0.5 <= each < math.inf for each in periods), "a platform's periods are 0.5 s or more")
        require(all(map(math.isfinite, self.lever_arm_m or ())), "a lever arm takes finite numbers only")


@dataclass(frozen=True, eq=False)
class Pose:
    """The head's true state by time, in east, north and up."""

    # From where it would rest.
    displacement_m: Floats
    velocity_m_s: Floats
    rotation: Floats


class Motion:
    """One platform's motion at any time. `resting` is the head's rotation at rest, and `origin_m` its place."""

    def __init__(self, platform: Platform, flow: Flow, resting: Floats, origin_m: Floats, seed: int) -> None:
        self.platform, self._flow, self._resting = platform, flow, resting
        self._axes = flow.stages[0].axes
        random, p = generator(seed, _PLATFORM), platform
        self._shift_m = _sines(random, (p.surge_m, p.sway_m, p.heave_m), p.period_s)
        self._swing_rad = _sines(random, np.radians((p.roll_deg, p.pitch_deg, p.yaw_deg)), p.period_s)
        self._drift_m = _sines(random, (p.drift_m, p.drift_m, 0.0), p.drift_period_s)
        self._wander_rad = _sines(random, np.radians([_ATTITUDE_WANDER_DEG] * 3), _WANDER_PERIOD_S, 0.7)
        self._bias_m_s2 = random.normal(0, _ACCELERATION_BIAS_M_S2, 3)
        at_head = Geometry.of_points(np.eye(3), np.tile(origin_m, (3, 1, 1)), _WAVE_RATE_HZ / 2)
        at_head = replace(at_head, origin_m=origin_m)
        trains = range(len(flow.waves) * platform.rides_waves)
        self._seas = [Sea(flow, number, at_head, Cadence(_WAVE_RATE_HZ, 0.0), seed) for number in trains]

    def pose(self, time_s: Floats) -> Pose:
        before, now, after = (self._displacement_m(time_s + step) for step in (-_STEP_S, 0, _STEP_S))
        return Pose(now, (after - before) / (2 * _STEP_S), self._rotation(time_s))

    def sensors(self, time_s: Floats, has_imu: bool, random: np.random.Generator) -> dict[str, Floats]:
        """What the head reports of its motion, by the names of `Readings`."""
        times_s = [time_s + step for step in (-_STEP_S, 0, _STEP_S)]
        turned_before, rotation, turned_after = turns = [self._rotation(each) for each in times_s]
        before, now, after = (
            self._displacement_m(each) - turn @ (self.platform.lever_arm_m or (0, 0, 0))
            for each, turn in zip(times_s, turns, strict=True)
        )
        force_m_s2 = (before - 2 * now + after) / _STEP_S**2 + (0, 0, GRAVITY_M_S2)
        read_m_s2 = _ACCELERATION_GAIN * _in_xyz(rotation, force_m_s2) + self._bias_m_s2
        read_m_s2 += random.normal(0, _ACCELERATION_NOISE_M_S2, read_m_s2.shape)
        spin = rotation.swapaxes(1, 2) @ (turned_after - turned_before) / (2 * _STEP_S)
        rate_rad_s = spin[:, (2, 0, 1), (1, 2, 0)] + random.normal(0, _RATE_NOISE_RAD_S, read_m_s2.shape)
        error_rad = self._wander_rad(time_s)
        if not has_imu and not self.platform.true_tilt:
            # Turn the attitude until what the accelerometers read points straight up.
            felt = np.einsum("pij,pj->pi", rotation, read_m_s2 - self._bias_m_s2)
            level = np.maximum(np.hypot(felt[:, :1], felt[:, 1:2]), 1e-12)
            error_rad = np.cross(felt, (0, 0, 1)) / level * np.arctan2(level, felt[:, 2:])
        track_m_s = _in_xyz(rotation, self.pose(time_s).velocity_m_s)
        return {
            "rotation": _turned_by(error_rad) @ rotation,
            "acceleration_m_s2": read_m_s2,
            "angular_rate_rad_s": rate_rad_s,
            "track_velocity_m_s": track_m_s + random.normal(0, _TRACK_NOISE_M_S, track_m_s.shape),
        }

    def _rotation(self, time_s: Floats) -> Floats:
        return _turned_by(self._swing_rad(time_s) @ self._axes) @ self._resting

    def _displacement_m(self, time_s: Floats) -> Floats:
        displacement_m = (self._shift_m(time_s) + self._drift_m(time_s)) @ self._axes
        for waves, sea in zip(self._flow.waves, self._seas, strict=False):
            displacement_m += _orbit_m(sea, waves, self._flow.direction_deg, time_s)
        return np.asarray(displacement_m)


def _sines(
    random: np.random.Generator,
    rms: tuple[float, ...] | Floats,
    period_s: float,
    bandwidth: float = _BANDWIDTH,
) -> Callable[[Floats], Floats]:
    """Three independent random signals, as a function from [time] to [time, 3]."""
    # Spread the frequencies evenly over a bell curve, or close pairs would beat and the rms take hours to settle.
    shares = (np.arange(_SINES) + random.uniform(0.1, 0.9, (3, 1))) / _SINES
    rad_s = 2 * np.pi / period_s * np.exp(np.vectorize(NormalDist(0, bandwidth).inv_cdf)(shares))
    phase, amplitude = 2 * np.pi * random.random((3, _SINES)), np.array(rms) * np.sqrt(2 / _SINES)
    return lambda time_s: amplitude * np.sin(time_s[:, None, None] * rad_s + phase).sum(axis=2)


def _orbit_m(sea: Sea, waves: Waves, flood_deg: float, time_s: Floats) -> Floats:
    """About where the waves carry a float: it keeps its pressure, and is furthest back while the water rises."""
    # scipy takes a while to load, and most platforms do not need it.
    from scipy.interpolate import CubicSpline

    at = time_s * _WAVE_RATE_HZ
    first, stop = math.floor(at[0]) - _WAVE_MARGIN, math.ceil(at[-1]) + _WAVE_MARGIN
    velocity_m_s, _, head_m = sea.sample(first, stop)
    rising_m_s, heave_m = CubicSpline(np.arange(first, stop), [velocity_m_s[:, 2, 0], head_m], axis=1)(at)
    toward_rad = math.radians(flood_deg if waves.direction_deg is None else waves.direction_deg)
    ahead_m = -rising_m_s * waves.tp_s / (2 * np.pi)
    return np.column_stack([ahead_m * math.sin(toward_rad), ahead_m * math.cos(toward_rad), heave_m])


def _turned_by(angle_rad: Floats) -> Floats:
    """[time, 3, 3] from rotation vectors, by Rodrigues' formula."""
    cross = np.cross(np.eye(3), angle_rad[:, None])
    half_turns = np.linalg.norm(angle_rad, axis=1)[:, None, None] / np.pi
    return np.asarray(
        np.eye(3) + np.sinc(half_turns) * cross + np.sinc(half_turns / 2) ** 2 / 2 * cross @ cross
    )


def _in_xyz(rotation: Floats, vectors: Floats) -> Floats:
    return np.asarray(np.einsum("pji,pj->pi", rotation, vectors))
