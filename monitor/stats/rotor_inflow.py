"""Gathers from a window's analysis what `dsp` needs to reconstruct the flow over one rotor."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dsp.compiled import Floats, Integers, Samples
from dsp.eddies.shape import prior_blend
from dsp.fatigue.rotor_flow import DiskCells, DiskEddies, RotorFlow
from dsp.geometry import flow_frames
from dsp.turbulence.series import count_and_mean, nan_mean
from dsp.waves.linear import beam_gain, orbital_power
from dsp.waves.sea import Sea
from monitor.pipeline.rotor_loads import cutoff_hz
from monitor.pipeline.rotors import Disk, hub_offset_m
from monitor.stats.analysis import Analysis
from monitor.stats.eddies import unit_m_of
from monitor.stats.waves import Disturbances

# Include cells this far outside the disk, so that a blade's tip has a cell beyond it.
_MARGIN_CELLS = 1.5
# Waves may give the beams this many times the variance that linear theory gives the hub.
_WAVE_MARGIN = 1.5


@dataclass(frozen=True, eq=False)
class Inflow:
    # [channel, cell, slot], as a head that stood still would have read them.
    channels_m_s: Samples
    cells: DiskCells
    eddies: DiskEddies
    rate_hz: float
    cutoff_hz: float
    # For a rotor that moves with the head: its velocity along the flow [slot] at the hub, and that gained for each
    # metre above the hub. None otherwise.
    hub_m_s: Floats | None = None
    pitching_per_s: Floats | None = None

    def relative(self, speed_m_s: Floats, slots: Integers, above_hub_m: Floats | None = None) -> Floats:
        """The flow [slot] or [slot, cell] at these slots, as the rotor meets it."""
        if self.hub_m_s is None or self.pitching_per_s is None:
            return speed_m_s
        if speed_m_s.ndim == 1:
            return np.asarray(np.abs(speed_m_s - self.hub_m_s[slots]))
        above_m = np.zeros(1) if above_hub_m is None else above_hub_m
        return np.asarray(speed_m_s - self.hub_m_s[slots, None] - self.pitching_per_s[slots, None] * above_m)

    def during(self, slots: slice) -> RotorFlow:
        return RotorFlow(self.channels_m_s[..., slots], self.rate_hz, self.cells, self.eddies, self.cutoff_hz)


def inflow_of(
    analysis: Analysis,
    disturbances: Disturbances,
    disk: Disk,
    shares: Floats,
    hub_m: float,
    thickness_m: float,
) -> Inflow | None:
    """Return the rotor's inflow, or None if no cell of the disk has a velocity."""
    window, beams, geometry = analysis.window, analysis.cells.beams, analysis.window.plan.geometry
    radius_m, above_m = disk.rotor.diameter / 2, window.height_m - hub_m
    near = np.flatnonzero((np.abs(above_m) <= radius_m + _MARGIN_CELLS * thickness_m) | (thickness_m == 0))
    cells = slice(near[0], near[-1] + 1) if len(near) else slice(0)
    velocity_m_s = np.ascontiguousarray(analysis.mean.velocity_m_s[:, cells])
    east, north, _ = (
        np.nan_to_num(count_and_mean(velocity_m_s)[1]) @ shares[cells] if len(near) else np.zeros(3)
    )
    if not np.hypot(east, north) > 0:
        return None
    to_flow = flow_frames(np.array([east]), np.array([north]))[0]
    frame, joint = to_flow @ window.attitude, geometry.joint
    vectors = beams.vectors[:joint] @ frame.T
    position_m = (beams.position_m[cells, :joint] @ frame.T).swapaxes(0, 1)
    to_u = frame[0] @ np.nan_to_num(geometry.inverses[-1])
    noise_variance = np.einsum(
        "a,cab,b->c", to_u, analysis.tensor.noise.covariance[cells, :joint, :joint], to_u
    )
    if beams.are_points or geometry.rank < 3:
        vectors, position_m = np.eye(3)[:1], position_m[:1]
    channels_m_s = np.tensordot((vectors @ to_flow).astype(np.float32), velocity_m_s, 1)
    if len(vectors) > 3:
        # Add back the beams' misfit, which is the part of w that differs between them.
        misfit = (np.eye(joint) - beams.vectors[:joint] @ geometry.inverses[-1]).astype(np.float32)
        channels_m_s += np.nan_to_num(np.tensordot(misfit, analysis.variation.residuals[:joint, cells], 1))
    disk_cells = DiskCells(
        vectors=vectors,
        position_m=position_m,
        cell_m=float(beams.cell_m[0]),
        width_rad=beams.width_rad,
        shares=shares[cells],
        above_hub_m=above_m[cells] if thickness_m else None,
        noise_variance=np.where(np.isnan(noise_variance), nan_mean(noise_variance), noise_variance),
        radius_m=radius_m,
    )
    aside_m = float(np.abs(position_m[..., 0]).max(axis=0).mean())
    eddies = _eddies(analysis, disturbances, shares, hub_m, aside_m)
    inflow = Inflow(channels_m_s, disk_cells, eddies, window.grid.rate_hz, cutoff_hz(window.plan, disk.rotor))
    motion = analysis.review.motion
    if disk.rotor.moves_with != window.plan.name or motion.source is None or motion.velocity_m_s is None:
        return inflow
    offset_m = hub_offset_m(window.plan, disk.rotor, hub_m - window.water.head_m)
    own = (
        (motion.velocity_m_s + np.cross(motion.spin_rad_s, offset_m)) @ to_flow[0],
        motion.spin_rad_s @ to_flow[1],
    )
    hub_m_s, pitching_per_s = np.nan_to_num(window.grid.spread(np.column_stack(own))).astype(np.float64)
    return replace(inflow, hub_m_s=hub_m_s, pitching_per_s=pitching_per_s)


def _eddies(
    analysis: Analysis, disturbances: Disturbances, shares: Floats, hub_m: float, aside_m: float
) -> DiskEddies:
    """Return the eddy model over the disk. `aside_m` is the beams' streamwise offset from the axis."""
    blend, level, sea, plan = prior_blend(), np.nan, disturbances.sea, analysis.window.plan
    if analysis.eddies and analysis.levels and (weights := shares * (analysis.levels.level > 0)).any():
        weights /= weights.sum()
        blend = weights @ analysis.eddies.shape.blend
        level = float(weights @ np.nan_to_num(analysis.levels.level))
    sweep = analysis.eddies.expected.sweep if analysis.eddies else None
    sweep = sweep.pooled(shares) if sweep and shares.any() else None
    spectra, away_m = analysis.variation.spectra, hub_m - analysis.window.water.head_m
    if spectra is None or analysis.cells.beams.are_points or not (disturbances.wave_cells * shares).any():
        return DiskEddies(
            unit_m_of(plan), blend, level, None, sweep, _waves_below(analysis, sea, hub_m) if sweep else None
        )
    gain = np.nan_to_num(
        beam_gain(sea.wavenumber_rad_m, analysis.window.over_bed_m(hub_m), aside_m, away_m), nan=1.0
    )
    at_hz = spectra.frequency_hz[: len(gain)]
    return DiskEddies(
        unit_m_of(plan), blend, level, lambda frequency_hz: np.interp(frequency_hz, at_hz, gain), sweep
    )


def _waves_below(analysis: Analysis, sea: Sea, hub_m: float) -> Callable[[Floats], Floats] | None:
    """The most variance of u that the waves give the hub, as a function of the frequency up to which it counts."""
    spectra = analysis.variation.spectra
    if spectra is None or not len(sea.elevation_m2_hz):
        return None
    level, _ = orbital_power(sea.wavenumber_rad_m, sea.depth_m, np.array([analysis.window.over_bed_m(hub_m)]))
    below = _WAVE_MARGIN * np.cumsum(np.nan_to_num(level[0]) * sea.elevation_m2_hz) * spectra.step_hz
    edges_hz = spectra.frequency_hz[: len(below)] + spectra.step_hz / 2
    return lambda frequency_hz: np.interp(frequency_hz, edges_hz, below)
