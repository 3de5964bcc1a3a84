"""How much of a head's motion is still in a window's samples, by its sensors' errors and by the samples themselves."""

from dataclasses import dataclass

import numpy as np

from dsp.beams import MIN_RISE
from dsp.compiled import Floats, Integers, Samples
from dsp.motion import evidence
from dsp.motion.evidence import Layers
from dsp.motion.sensors import rocking_deg, spectra_of
from dsp.spectra import MIN_SLOTS, Spectra, welch
from dsp.turbulence.series import detrend, nan_mean
from dsp.waves.linear import pressure_depth_m
from monitor.pipeline.vessel import looks_down
from monitor.stats.motion import HeadMotion

# A profile is cut into three layers, each of this share of its good cells, if it has this many.
_LAYER_SHARE, _MIN_CELLS = 0.2, 6
# A head that tilts by more than this, rms, is not rigidly mounted.
_RIGID_DEG = 0.35
# Turbulence is withheld if motion that is surely there makes up this share of a channel's variance.
_WITHHELD_SHARE = 0.3
# A cabled head whose `lever_arm` is not given is taken to be this far from the IMU, in any direction.
_UNKNOWN_ARM_M = 0.5
# Less than this that the samples share may be no more than the rounding of their numbers.
_LEAST_M_S = 0.005
# A probe shows a heave in its pressure alone, and under this rms there is none to look for.
_LEAST_DBAR = 0.005
_MIN_PINGS = 4 * MIN_SLOTS


@dataclass(frozen=True, eq=False)
class MotionLeft:
    # [east/north/up, frequency], on the frequencies of the window's spectra: the head's velocity that was taken
    # out, and the motion that may be left. None where there is none.
    removed: Spectra | None = None
    density: Floats | None = None
    # [east/north/up]: the variance of what may be left, including what has no spectrum.
    variance: Floats | None = None
    # True where so much is surely left that the variances are not turbulence.
    spoils: bool = False


def motion_left(motion: HeadMotion, channels_m_s: Samples, count: Floats, mean_m_s: Floats) -> MotionLeft:
    """Examine the corrected [channel, cell, slot], whose counts and means by [channel, cell] are given."""
    window, plan = motion.window, motion.window.plan
    if motion.is_underway or len(window.time_ns) < _MIN_PINGS or not np.isfinite(window.attitude).all():
        return MotionLeft()
    removed = (
        spectra_of(window.grid, motion.velocity_m_s)
        if motion.source and motion.velocity_m_s is not None
        else None
    )
    good = np.flatnonzero((count[: plan.geometry.joint] >= len(window.time_ns) / 2).all(axis=0))
    if not plan.settings.turbulence or not len(good):
        return MotionLeft(removed)
    if plan.geometry.coincident and not (
        motion.source or _may_move_unseen(motion) or _pressure_varies(motion)
    ):
        return MotionLeft()
    to_earth = window.attitude @ plan.geometry.inverses[-1]
    flow_m_s = to_earth @ mean_m_s[: plan.geometry.joint, good].mean(axis=1)
    layers, level_m_s = _layers(motion, channels_m_s, mean_m_s, good, to_earth, flow_m_s)
    step_hz = layers.spectra.step_hz
    sure, density = (
        each * (each.sum(axis=1, keepdims=True) * step_hz > _LEAST_M_S**2)
        for each in _in_the_samples(motion, layers, level_m_s)
    )
    if removed and motion.inertial and motion.source != "track":
        is_tracked = motion.source is not None and motion.source.endswith("track")
        density = density + motion.inertial.left_density(removed, plan.config.motion_cutoff, is_tracked)
    variance = density.sum(axis=1) * step_hz + _unmeasured(motion, layers, flow_m_s)
    if not variance.any():
        return MotionLeft(removed)
    # Past `max_motion`, a head needs the samples' word that its sensors have taken the swing out.
    if window.motion_deg > plan.settings.max_motion_deg and _may_move_unseen(motion):
        sure = density
    in_channels = (np.array(plan.geometry.vectors) @ window.attitude.T) ** 2 @ sure.sum(axis=1) * step_hz
    spoils = sure.any() and np.any(
        in_channels > _WITHHELD_SHARE * np.median(detrend(channels_m_s[:, good]).variance, axis=1)
    )
    return MotionLeft(removed, density, variance, bool(spoils))


def _pressure_varies(motion: HeadMotion) -> bool:
    pressure_dbar = motion.window.columns.get("pressure_dbar")
    return pressure_dbar is not None and not pressure_dbar.std() < _LEAST_DBAR


def _layers(
    motion: HeadMotion,
    channels_m_s: Samples,
    mean_m_s: Floats,
    good: Integers,
    to_earth: Floats,
    flow_m_s: Floats,
) -> tuple[Layers, Samples]:
    """Return the layers, and the level velocity [east/north, slot] that they have on average."""
    window, plan = motion.window, motion.window.plan
    rising = good[np.argsort(window.height_m[good])]
    members = rising[None]
    if len(good) >= _MIN_CELLS and not plan.geometry.coincident and abs(window.axis_rise) >= MIN_RISE:
        size = max(1, round(_LAYER_SHARE * len(good)))
        members = np.array([rising[first:][:size] for first in (0, (len(good) - size) // 2, -size)])
    means = evidence.layer_means(channels_m_s, mean_m_s, np.ascontiguousarray(members))
    velocity_m_s = to_earth.astype(np.float32) @ means[:, : plan.geometry.joint]
    pressure_m = np.full(len(window.time_ns), np.nan)
    if np.isfinite(window.water.submersion_m):
        pressure_m = pressure_depth_m(window.columns["pressure_dbar"]) + motion.heave_m
    series = np.vstack([*velocity_m_s, window.grid.spread(pressure_m)])
    detrend(series)
    water, height_m = window.water, window.over_bed_m(window.height_m[members].mean(axis=1))
    depth_m = float(np.fmax(window.over_bed_m(water.surface_m), height_m[-1] + 0.1))
    spectra, speed_m_s = welch(series, window.grid.rate_hz), float(np.hypot(*flow_m_s[:2]))
    layers = Layers(spectra, height_m, window.over_bed_m(water.head_m), depth_m, speed_m_s)
    return layers, velocity_m_s[:, :2].mean(axis=0)


def _in_the_samples(motion: HeadMotion, layers: Layers, level_m_s: Samples) -> tuple[Floats, Floats]:
    """[east/north/up, frequency]: what is surely motion, and that with what may be."""
    window = motion.window
    sure = np.zeros((3, len(layers.spectra.frequency_hz)))
    if window.plan.geometry.rank == 3:
        sure[2] = evidence.pressure_heave(
            layers, int(np.abs(layers.height_m - layers.sensor_height_m).argmin())
        )
    if len(layers.height_m) == 1:
        return sure, sure
    doubted, sway, is_loose = sure.copy(), evidence.shared_sway(layers), _may_move_unseen(motion)
    doubted[2] = np.maximum(sure[2], evidence.shared_heave(layers))
    # A head that heaves shows it in its pressure, unless it floats on the waves.
    by_pressure = layers.sinking_density @ (doubted[2] > 0)
    if is_loose or window.axis_rise < 0 or by_pressure > doubted[2].sum() / 4:
        sure[2] = doubted[2]
    # Level motion alone is only doubted: a seiche or a ship's wash moves the whole profile too.
    if sway.any() and evidence.is_steady_swing(level_m_s, window.grid.rate_hz):
        doubted[:2] = sway
    if is_loose:
        doubted = np.maximum(doubted, evidence.shared_motion(layers))
    return sure, doubted


def _may_move_unseen(motion: HeadMotion) -> bool:
    """Whether the head is not rigidly mounted, and lacks the sensors to show all that it does."""
    window, config, inertial = motion.window, motion.window.plan.config, motion.inertial
    tilts = window.motion_deg > _RIGID_DEG and rocking_deg(window.columns["rotation"]) > _RIGID_DEG
    is_afloat = config.moored or (not config.height and bool(looks_down(window.plan, window.attitude)))
    if inertial:
        is_aliased = is_afloat and not (inertial.is_at_rest or inertial.helps)
        return is_aliased or bool(tilts and not (inertial.has_own_tilt and motion.is_steadied))
    return bool(tilts or (is_afloat and motion.source is None))


def _unmeasured(motion: HeadMotion, layers: Layers, flow_m_s: Floats) -> Floats:
    """[east/north/up]: variance that follows from the attitude and the mounting, not from the samples."""
    window, plan, inertial = motion.window, motion.window.plan, motion.inertial
    variance = np.zeros(3)
    if len(layers.height_m) == 1 and _may_move_unseen(motion):
        # With no profile to compare, take the swing at its word: it turns this much of the flow into each axis.
        swung_m_s = window.attitude @ (flow_m_s @ window.columns["rotation"]).T
        variance += nan_mean((swung_m_s - nan_mean(swung_m_s, axis=1)[:, None]) ** 2, axis=1)
    if motion.is_steadied and inertial:
        variance[2] += flow_m_s @ flow_m_s * inertial.tilt_error_rad**2
        if plan.config.lever_arm is None and plan.setup.lever_arm_m is None:
            variance += _UNKNOWN_ARM_M**2 * nan_mean(motion.spin_rad_s**2)
    if motion.source and not motion.source.endswith("track") and layers.has_pressure:
        # The accelerometers miss a slow rise or fall, as when a mooring is lowered or dragged down.
        is_slow = layers.spectra.frequency_hz < plan.config.motion_cutoff
        variance[2] += layers.sinking_density @ is_slow * layers.spectra.step_hz
    return variance
