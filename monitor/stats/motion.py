"""A window's head motion: what its sensors and its bottom track say of it, and taking it out of the samples."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dsp.beams import Beams
from dsp.compiled import Floats, Samples
from dsp.flags import Flag
from dsp.geometry import earth_velocity
from dsp.motion.inertial import MOVING_RAD
from dsp.motion.sensors import Inertial, angular_rate_rad_s, swing_deg
from dsp.motion.steady import large_eddies_m_s, steady_beams, steady_pings
from dsp.motion.sweep import Sweep
from dsp.spectra import MIN_SLOTS
from dsp.turbulence.series import count_and_mean, detrend, nan_mean
from monitor.pipeline.motion import can_correct, lever_arm_m
from monitor.pipeline.vessel import UNDERWAY_M_S, looks_down, may_be_on_vessel, station_m
from monitor.pipeline.window import Window
from monitor.stats.cells import beams_of

# A profiler's beams that swing by more than these rms angles no longer measure what they would at rest.
_MOST_TILT_DEG, _MOST_TURN_DEG = 12.0, 20.0
# A head whose mean velocity is this share of its mean speed is going somewhere, however slowly.
_STEADY_SHARE = 0.5
# Bottom track alone gives the sway only if this share of the pings have a new value.
_FRESH_SHARE = 0.8
_SENSORS = ("rotation", "acceleration_m_s2", "angular_rate_rad_s", "head_m_s", "head_speed_m_s")
_ADJOINING_NS = 10 * 10**9


@dataclass(frozen=True, eq=False)
class HeadMotion:
    window: Window
    # [ping, east/north/up] to add to the water's velocity; NaN for a ping where it is unknown. None if there is none.
    velocity_m_s: Floats | None = None
    # Which sensors gave the sway. None for a head that is still, under way, or moves in a way that none shows.
    source: str | None = None
    flags: int = 0
    # Whether the head moved over the ground, so that its variances are not those of the water at one place.
    is_underway: bool = False
    # None without accelerometers that work.
    inertial: Inertial | None = None

    @cached_property
    def swing_deg(self) -> tuple[float, float]:
        """The rms tilt and turn."""
        return swing_deg(self.window.columns["rotation"], self.window.attitude)

    @cached_property
    def is_steadied(self) -> bool:
        """Whether `remove` leaves the samples as a head at the window's mean attitude would have read them."""
        plan = self.window.plan
        if self.source is None or plan.geometry.rank < 3:
            return False
        if plan.geometry.coincident:
            return True
        tilt_deg, turn_deg = self.swing_deg
        return plan.channels_are_beams and tilt_deg <= _MOST_TILT_DEG and turn_deg <= _MOST_TURN_DEG

    @cached_property
    def heave_m(self) -> Floats:
        """[ping]: the head's height over its mean, which the pressure does not give on a float."""
        if self.source is None or self.velocity_m_s is None:
            return np.zeros(len(self.window.time_ns))
        rising_m_s = np.nan_to_num(self.velocity_m_s[:, 2] - nan_mean(self.velocity_m_s[:, 2]))
        heave_m = ((np.cumsum(rising_m_s) - rising_m_s / 2) / self.window.grid.rate_hz).astype(np.float32)
        detrend(heave_m[None])
        return heave_m.astype(np.float64)

    @cached_property
    def spin_rad_s(self) -> Floats:
        """[ping, east/north/up]: the angular rate."""
        return _spin_rad_s(self.window)

    def rotation(self) -> Samples:
        """[slot, 3, 3]: what turns the samples into east, north and up once `remove` has run."""
        window = self.window
        if self.is_steadied:
            return np.tile(window.attitude.astype(np.float32), (len(window.grid), 1, 1))
        return _by_slot(window, window.columns["rotation"])

    def remove(self, channels_m_s: Samples) -> None:
        """Correct [channel, cell, slot] in place. A ping whose motion is unknown becomes NaN."""
        if self.velocity_m_s is None:
            return
        window, geometry = self.window, self.window.plan.geometry
        own_vectors = np.array(geometry.vectors)
        vectors = np.einsum("pij,cj->cpi", window.columns["rotation"], own_vectors)
        velocity_m_s, lead_s = np.tile(self.velocity_m_s, (len(vectors), 1, 1)), self._lead_s()
        if lead_s:
            vectors[-1], velocity_m_s[-1] = (
                _earlier(window, each[-1], lead_s) for each in (vectors, velocity_m_s)
            )
        channels_m_s += window.grid.spread(np.einsum("cpi,cpi->pc", vectors, velocity_m_s))[:, None]
        if not self.is_steadied:
            return
        rotation = _by_slot(window, window.columns["rotation"])
        if geometry.coincident:
            by_ping, everywhere = (
                np.ascontiguousarray(channels_m_s.transpose(2, 0, 1)),
                np.ones(len(rotation), bool),
            )
            steady_pings(by_ping, rotation, self.rotation(), own_vectors, geometry.inverses, everywhere)
            channels_m_s[:] = by_ping.transpose(1, 2, 0)
            return
        water_m_s = earth_velocity(channels_m_s, rotation, geometry.inverses)
        count, mean_m_s = count_and_mean(water_m_s)
        mean_m_s[count < window.plan.settings.min_coverage * len(window.time_ns)] = np.nan
        beams, by_slot = beams_of(window.plan), window.grid.spread(vectors.swapaxes(0, 1)).astype(np.float64)
        steady_beams(
            channels_m_s,
            np.ascontiguousarray(by_slot.swapaxes(1, 2)),
            own_vectors @ window.attitude.T,
            mean_m_s,
            large_eddies_m_s(water_m_s, mean_m_s, window.grid.rate_hz),
            beams.path_m,
            np.array(window.plan.setup.range_m) * window.axis_rise,
            by_slot[:, 2] * (beams.outward * own_vectors).sum(axis=1, keepdims=True),
            window.grid.spread(self.heave_m).astype(np.float64),
        )

    def maybe_sweep(self, flow_m_s: Floats, beams: Beams) -> Sweep | None:
        """How the cells move through the mean flow [east/north/up, cell], if that matters."""
        if not self.is_steadied or self.velocity_m_s is None:
            return None
        arms_m = beams.position_m @ self.window.attitude.T
        return Sweep.maybe(flow_m_s, self.velocity_m_s, self.spin_rad_s, arms_m, self.window.grid.rate_hz)

    def _lead_s(self) -> float:
        leads_s = self.window.columns.get("vertical_lead_s")
        is_wanted = self.source is not None and self.window.plan.geometry.has_vertical_beam
        return float(np.nan_to_num(nan_mean(leads_s))) if is_wanted and leads_s is not None else 0.0


def head_motion(window: Window) -> HeadMotion:
    plan, columns, pings = window.plan, window.columns, len(window.time_ns)
    track_m_s = None
    if "head_m_s" in columns:
        track_m_s = np.einsum("pij,pj->pi", columns["rotation"], columns["head_m_s"], dtype=np.float64)
    tracked_pings = 0 if track_m_s is None else int(np.isfinite(track_m_s[:, 0]).sum())
    is_tracked = tracked_pings >= max(1, plan.settings.min_coverage * pings)
    has_speed = track_m_s is not None and bool(nan_mean(columns["head_speed_m_s"]) > UNDERWAY_M_S)
    is_underway = has_speed and not (
        track_m_s is not None and is_tracked and _keeps_station(window, track_m_s)
    )
    is_doubtful = is_underway or (may_be_on_vessel(plan) and bool(looks_down(plan, window.attitude)))
    flags = Flag.OVER_GROUND.value if is_tracked else Flag.RELATIVE_TO_HEAD.value * is_doubtful
    if is_underway:
        return HeadMotion(window, track_m_s if is_tracked else None, None, flags, True)

    is_wanted = pings >= MIN_SLOTS and can_correct(plan, window.grid.rate_hz)
    inertial, track_m_s = None, track_m_s if is_tracked else None
    if is_wanted and "acceleration_m_s2" in columns:
        inertial = Inertial.maybe(
            window.grid, columns["rotation"], columns["acceleration_m_s2"], plan.config.motion_cutoff
        )
    # Without gyros or a tilt sensor of its own, the accelerometers miss the surge, so the track is better.
    if is_wanted and has_speed and not (inertial and inertial.has_own_tilt) and _is_fresh(window):
        return HeadMotion(window, track_m_s, "track", flags, inertial=inertial)
    if inertial and (inertial.shifts or inertial.tilts or has_speed or _turns_by_gyro(window)):
        source = ("imu" if "angular_rate_rad_s" in columns else "accelerometer") + "_and_track" * is_tracked
        return HeadMotion(
            window, _by_inertia(window, inertial, track_m_s, has_speed), source, flags, inertial=inertial
        )
    if track_m_s is None or has_speed:
        return HeadMotion(window, track_m_s, None, flags, inertial=inertial)
    if not may_be_on_vessel(plan):
        return HeadMotion(window, inertial=inertial)
    # Use the mean velocity of a nearly still head, since each ping's track would only add noise.
    mean_m_s = columns["rotation"] @ nan_mean(columns["head_m_s"], axis=0)
    return HeadMotion(window, mean_m_s, None, flags, inertial=inertial)


def head_motion_among(window: Window, before: Window | None, after: Window | None) -> HeadMotion:
    """The same, with the velocity worked out across the windows either side, so that it has no step where they meet."""
    own = head_motion(window)
    if own.source is None or own.inertial is None:
        return own
    parts = [each for each in (before, window, after) if each and (each is window or _adjoins(each, window))]
    names = [name for name in _SENSORS if all(name in each.columns for each in parts)]
    columns = {name: np.concatenate([each.columns[name] for each in parts]) for name in names}
    whole = head_motion(
        replace(window, time_ns=np.concatenate([each.time_ns for each in parts]), columns=columns)
    )
    if whole.source != own.source or whole.velocity_m_s is None:
        return own
    first = whole.window.time_ns.searchsorted(window.time_ns[0])
    return replace(own, velocity_m_s=whole.velocity_m_s[first : first + len(window.time_ns)])


def _adjoins(other: Window, window: Window) -> bool:
    apart_ns = max(other.time_ns[0] - window.time_ns[-1], window.time_ns[0] - other.time_ns[-1])
    return other.memory is window.memory and 0 < apart_ns < _ADJOINING_NS


def _keeps_station(window: Window, track_m_s: Floats) -> bool:
    mean_m_s, speed_m_s = nan_mean(track_m_s[:, :2], axis=0), nan_mean(window.columns["head_speed_m_s"])
    if len(track_m_s) < MIN_SLOTS or np.hypot(*mean_m_s) > _STEADY_SHARE * speed_m_s:
        return False
    place_m = (
        np.cumsum(np.where(np.isnan(track_m_s[:, :2]), mean_m_s, track_m_s[:, :2]), axis=0)
        / window.grid.rate_hz
    )
    return bool(np.sqrt(place_m.var(axis=0).sum()) < station_m(window.plan))


def _is_fresh(window: Window) -> bool:
    """Whether the track comes with each ping. A Signature's may come seldom, and is then repeated."""
    return bool((np.abs(np.diff(window.columns["head_m_s"], axis=0)).sum(axis=1) > 0).mean() >= _FRESH_SHARE)


def _turns_by_gyro(window: Window) -> bool:
    """Whether the head swings about the vertical. A compass alone does not show that, since it may wander."""
    if "angular_rate_rad_s" not in window.columns or not np.radians(window.motion_deg) > 3 * MOVING_RAD:
        return False
    by_attitude = angular_rate_rad_s(window.grid.slots / window.grid.rate_hz, window.columns["rotation"])
    by_gyro = window.columns["angular_rate_rad_s"]
    by_gyro = by_gyro - nan_mean(by_gyro, axis=0)
    return bool(nan_mean((by_attitude - by_gyro) ** 2) < nan_mean(by_attitude**2) / 2)


def _by_inertia(window: Window, inertial: Inertial, track_m_s: Floats | None, has_speed: bool) -> Floats:
    """The head's velocity [ping, east/north/up]: that of its sensors, and what turning about them adds."""
    arm_m = lever_arm_m(window.plan)
    velocity_m_s = np.zeros((len(window.time_ns), 3))
    if arm_m.any():
        velocity_m_s = np.cross(_spin_rad_s(window), window.columns["rotation"] @ arm_m)
    if inertial.helps or has_speed:
        of_sensors_m_s = None if track_m_s is None else track_m_s - velocity_m_s
        return velocity_m_s + inertial.velocity_m_s(of_sensors_m_s, window.plan.config.motion_cutoff)
    return velocity_m_s + (0 if track_m_s is None else nan_mean(track_m_s, axis=0))


def _spin_rad_s(window: Window) -> Floats:
    rotation, rate_rad_s = window.columns["rotation"], window.columns.get("angular_rate_rad_s")
    if rate_rad_s is None or np.isnan(rate_rad_s[:, 0]).mean() > 0.5:
        rate_rad_s = angular_rate_rad_s(window.grid.slots / window.grid.rate_hz, rotation)
    return np.asarray(np.einsum("pij,pj->pi", rotation, rate_rad_s, dtype=np.float64))


def _earlier(window: Window, by_ping: Floats, lead_s: float) -> Floats:
    """[ping, 3] as it was `lead_s` before each ping, along a parabola through the neighbours."""
    time_s = window.grid.slots / window.grid.rate_hz
    slope = np.gradient(by_ping, time_s, axis=0)
    return np.asarray(
        by_ping + np.nan_to_num(lead_s * (lead_s / 2 * np.gradient(slope, time_s, axis=0) - slope))
    )


def _by_slot(window: Window, rotation: Samples) -> Samples:
    return np.ascontiguousarray(window.grid.spread(rotation).transpose(2, 0, 1))
