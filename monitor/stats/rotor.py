"""The rotor's inflow and the state of the tide, as `stats` holds them."""

from typing import Any

import numpy as np

from dsp.flags import Flag
from dsp.rotor.disk import cube_mean, strip_shares, value_at
from dsp.rotor.tide import TideTracker
from dsp.turbulence.series import nan_mean
from monitor.pipeline.rotors import disks_of, rotor_tables, strip_thickness_m
from monitor.stats.analysis import Analysis, Section
from monitor.stats.rotor_inflow import inflow_of
from monitor.stats.rotor_loads import load_tables
from monitor.stats.waves import Disturbances

_WHOLE_DISK = 0.9
# The disk's error as a share of one cell's. It is high because the cells share their largest eddies.
_SHARED_ERROR = 0.8
# These flags pass from any cell of a disk to the window, since they affect the rotor's figures.
_DOUBTS_OF_THE_DISK = Flag.MODEL_MISFIT | Flag.BEAMS_DIFFER


def rotor_section(analysis: Analysis, disturbances: Disturbances, full: Section) -> Section:
    window, speed_m_s = analysis.window, analysis.mean.speed_m_s
    disks, tables, flags = disks_of(window.plan), [], 0
    ti_u = analysis.mean.intensity(analysis.tensor.stresses[0])
    thickness_m = float(strip_thickness_m(window.plan, window.cell_rise))
    has_cycles = window.plan.settings.turbulence and analysis.review.allows_turbulence
    for disk in disks:
        rotor, hub_m = disk.rotor, float(disk.hub_m(window.water.surface_m))
        shares = strip_shares(window.height_m, thickness_m, hub_m, rotor.diameter)
        coverage = float(shares[np.isfinite(speed_m_s)].sum())
        speed = cube_mean(speed_m_s, shares, rotor.min_coverage)
        levels_m = hub_m + rotor.diameter * np.array([-0.5, 0, 0.5])
        bottom, hub, top = value_at(levels_m, window.height_m, speed_m_s, thickness_m)
        ti_u_full, ti_u_full_se = (
            cube_mean(full.body["cells"][name], shares, rotor.min_coverage)
            for name in ("ti_u_full", "ti_u_full_se")
        )
        loads: dict[str, Any] = {}
        if disk.name in window.loads:
            inflow = inflow_of(analysis, disturbances, disk, shares, hub_m, thickness_m)
            loads, load_flags = load_tables(window, disk, inflow, has_cycles)
            flags |= load_flags
        tables.append(
            {
                "speed": speed,
                "ti_u": cube_mean(ti_u, shares, rotor.min_coverage),
                "ti_u_full": ti_u_full,
                "ti_u_full_se": _SHARED_ERROR * ti_u_full_se,
                "hub_speed": hub,
                "speed_difference": top - bottom,
                "power_density": 0.5 * window.plan.site.density * speed**3,
                "hub_height": hub_m,
                "diameter": rotor.diameter,
                "coverage": coverage,
                **loads,
            }
        )
        flags |= int(np.bitwise_or.reduce(np.where(shares > 0, full.cell_flags, 0))) & _DOUBTS_OF_THE_DISK
        flags |= Flag.DISK_UNSEEN * (coverage < _WHOLE_DISK) | Flag.POINT_INFLOW * (thickness_m == 0)
    return Section(rotor_tables(disks, tables), flags)


def tide_section(analysis: Analysis) -> Section:
    window, plan = analysis.window, analysis.window.plan
    has_north = not window.flags & Flag.NO_COMPASS
    configured = plan.site.flood_direction if has_north else None
    store, record_name = window.memory.store, f"tide{'-' * bool(plan.setup.series)}{plan.setup.series}"

    def restored() -> TideTracker:
        tracker = TideTracker(configured, plan.settings.slack_speed_m_s)
        if record := store.load(record_name):
            tracker.restore(record)
        return tracker

    tracker = window.memory.keep("tide", restored)
    east, north = nan_mean(analysis.mean.mean_m_s[:2], axis=1)
    sampled_s = tracker.sampled_s
    tide = tracker.update(window.end_ns / 1e9, east, north, window.water.submersion_m)
    if tracker.sampled_s != sampled_s:
        store.save(record_name, tracker.record())
    body = {
        "state": tide.state,
        "speed": np.hypot(east, north),
        "acceleration": tide.acceleration_m_s2,
        "accelerating": None if np.isnan(tide.acceleration_m_s2) else tide.acceleration_m_s2 > 0,
        "flood_direction": tide.flood_direction_deg if has_north else np.nan,
        "source": tide.source,
    }
    return Section(
        {"tide": body},
        Flag.TIDE_UNKNOWN * (tide.state is None) | Flag.FLOOD_ASSUMED * (tide.source == "assumed"),
    )
