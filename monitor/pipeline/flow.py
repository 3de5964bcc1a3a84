"""`flow` messages, and the rotors' loads that go into them."""

from typing import Any

import numpy as np

from dsp.buffers.window import Columns, WindowBuffer
from dsp.compiled import Floats, Integers, Samples
from dsp.flags import Flag, flag_names
from dsp.flow import FlowTracker, PingFlow, aim, first_in_slots, mark
from dsp.motion.evidence import watch_heave
from dsp.quality.sounding import ABOVE, BELOW
from dsp.rotor.disk import disk_flow, smoothed
from dsp.waves.linear import MIN_SUBMERSION_M, pressure_depth_m
from monitor.pipeline.motion import FlowMotion, Steadied
from monitor.pipeline.plan import Plan
from monitor.pipeline.preview import preview_for, preview_tables
from monitor.pipeline.rotor_loads import RotorLoads, has_loads
from monitor.pipeline.rotors import Disk, disks_of, hub_offset_m, rotor_tables, strip_thickness_m
from monitor.pipeline.screening import FlowScreen
from monitor.pipeline.surroundings import air_dbar
from monitor.pipeline.velocity_range import SpeedRange
from monitor.pipeline.vessel import looks_down
from streaming import Message

MAX_RATE_HZ = 20
SLOT_NS = 1_000_000_000 // MAX_RATE_HZ
# The surface is smoothed over this time, so that a floating hub follows the tide and not each wave.
_SURFACE_SMOOTHING_S = 60.0
_EARLIEST = -(2**63)
_POINT_INFLOW, _DISK_UNSEEN = Flag.POINT_INFLOW.value, Flag.DISK_UNSEEN.value
_MOTION_LEFT = Flag.MOTION_LEFT.value


class FlowMessages:
    def __init__(self, plan: Plan, quiet_before_ns: int) -> None:
        self._plan, self._quiet_before_ns = plan, quiet_before_ns
        self._tracker = FlowTracker(
            plan.geometry,
            len(plan.setup.range_m),
            plan.window_ns / 1e9,
            plan.settings,
            plan.setup.rate_hz or 0.0,
        )
        self._screen, self._speed_range = FlowScreen(plan), SpeedRange(plan)
        self._motion, self._heave_state = FlowMotion(plan), np.zeros(7)
        self._watches_heave = (
            not plan.geometry.coincident and plan.geometry.rank == 3 and plan.settings.turbulence
        )
        self._slot_ns = SLOT_NS if (plan.setup.rate_hz or 0) > MAX_RATE_HZ else 1
        self._last_slot = np.full(1, _EARLIEST)
        self._axis = np.array(plan.setup.axis, np.float32)
        self._range_m = np.array(plan.setup.range_m, np.float32)
        self._disks = disks_of(plan)
        self._previews = [
            preview_for(plan, disk.rotor, MAX_RATE_HZ) if plan.with_flow else None for disk in self._disks
        ]
        self._rotor_loads = {
            disk.name: RotorLoads(plan, disk.rotor) for disk in self._disks if has_loads(disk.rotor)
        }
        # Each rotor's loads, buffered for the windows, including pings whose `flow` is not published.
        self.loads = {name: WindowBuffer() for name in self._rotor_loads}
        self._surface_state = np.zeros(3)

    def add(
        self, time_ns: Integers, columns: Columns, flags: int, full_ns: int, cause: Flag
    ) -> list[Message]:
        """Return the pings' `flow` messages. Those before `full_ns` are flagged `filling` and `cause`."""
        plan, selected = self._plan, self._select(time_ns)
        channels, screen_flags = self._screen.apply(time_ns, columns)
        steadied = self._motion.apply(time_ns, channels, columns, screen_flags)
        flow = self._tracker.push(time_ns, steadied.channels_m_s, steadied.rotation, selected)
        head_m = self._head_m(columns)
        surface_m = self._surface_m(time_ns, columns, head_m) if self._disks else None
        if flow is None:
            return []
        ping_flags = flow.flags | screen_flags.take(selected) | flags
        if "head_m_s" in columns and plan.settings.qc:
            # Null the variances under way: they mix the eddies with the changes from place to place.
            is_moving = ping_flags & Flag.MOVING.value != 0
            flow.ti_u[is_moving] = flow.cells[1, is_moving] = flow.rolling.uu_m2_s2[is_moving] = np.nan
        selected_ns = time_ns.take(selected)
        axis, height_m = aim(steadied.rotation, selected, self._axis, self._range_m, head_m)
        if self._watches_heave:
            is_heaving = watch_heave(selected_ns, flow.velocity_m_s[2], height_m, self._heave_state)
            mark(ping_flags, is_heaving, _MOTION_LEFT)
        rotors = []
        if surface_m is not None:
            hubs_m_s = [
                self._maybe_hub_m_s(disk, steadied, selected, surface_m, head_m) for disk in self._disks
            ]
            rotors = self._rotors(
                selected_ns, flow, axis, height_m, surface_m.take(selected), ping_flags, hubs_m_s
            )
        if not plan.with_flow:
            return []
        if flags & Flag.NO_COMPASS.value:
            flow.direction_deg[:] = np.nan
        head_speed_m_s = None
        if steadied.velocity_m_s is not None:
            head_speed_m_s = np.linalg.norm(steadied.velocity_m_s[selected], axis=1).astype(np.float32)
        filling = Flag.FILLING.value | cause.value
        speed_range_m_s = self._speed_range.at(columns["rotation"].take(selected, axis=0))
        messages = []
        for i, (ping_ns, bits) in enumerate(zip(selected_ns.tolist(), ping_flags.tolist(), strict=True)):
            if ping_ns < self._quiet_before_ns:
                continue
            body: dict[str, Any] = {
                "speed": flow.speed_m_s[i],
                "direction": flow.direction_deg[i],
                "ti_u": flow.ti_u[i],
                "speed_range": speed_range_m_s[i],
                "flags": flag_names(bits | (filling if ping_ns < full_ns else 0)),
                "cells": {"height": height_m[i], "speed": flow.cells[0, i], "ti_u": flow.cells[1, i]},
            }
            if head_speed_m_s is not None:
                body["head_speed"] = head_speed_m_s[i]
            if rotors:
                tables = [{name: values[i] for name, values in rotor.items()} for rotor in rotors]
                body |= rotor_tables(self._disks, tables)
            messages.append(Message("flow", plan.site.site, plan.name, ping_ns, body))
        return messages

    def _rotors(
        self, time_ns: Integers, flow: PingFlow, axis: Samples, height_m: Samples, surface_m: Floats,
        flags: Integers, hubs_m_s: list[Floats | None],
    ) -> list[dict[str, Any]]:  # fmt: skip
        """Return each rotor's metrics by ping, and add their flags to `flags` in place."""
        rotors, thickness_m = [], strip_thickness_m(self._plan, axis[:, 2])
        mark(flags, thickness_m == 0, _POINT_INFLOW)
        for disk, preview, hub_m_s in zip(self._disks, self._previews, hubs_m_s, strict=True):
            hub_m = disk.hub_m(surface_m)
            speed, ti_u, coverage = disk_flow(
                flow.velocity_m_s,
                flow.rolling.speed_m_s,
                flow.rolling.uu_m2_s2,
                height_m,
                thickness_m,
                hub_m,
                disk.rotor.diameter,
                disk.rotor.min_coverage,
                self._plan.settings.slack_speed_m_s,
            )
            mark(flags, np.isnan(speed), _DISK_UNSEEN)
            rotor: dict[str, Any] = {"speed": speed, "ti_u": ti_u, "coverage": coverage}
            met_speed, met_m_s = speed, flow.velocity_m_s
            if hub_m_s is not None:
                toward_rad = np.radians(flow.direction_deg)
                along_m_s = hub_m_s[:, 0] * np.sin(toward_rad) + hub_m_s[:, 1] * np.cos(toward_rad)
                rotor["relative_speed"] = met_speed = np.abs(speed - along_m_s).astype(np.float32)
                met_m_s = flow.velocity_m_s - hub_m_s.T[:, None].astype(np.float32)
            if model := self._rotor_loads.get(disk.name):
                loads, state = model.push(time_ns, met_speed, met_m_s, height_m, thickness_m, hub_m)
                self.loads[disk.name].append(time_ns, loads | state)
                flags |= state["flags"]
                rotor |= {name: load if load.ndim == 1 else load[:, -1] for name, load in loads.items()}
            if preview:
                coming = preview.push(time_ns, flow, speed, axis, height_m, thickness_m, hub_m)
                coming[flags & Flag.NO_COMPASS.value != 0] = np.nan
                mark(flags, np.isnan(coming[:, 0]), Flag.NO_PREVIEW.value)
                rotor["preview"] = preview_tables(time_ns, coming)
            rotors.append(rotor)
        return rotors

    def _maybe_hub_m_s(
        self, disk: Disk, steadied: Steadied, selected: Integers, surface_m: Floats, head_m: Samples
    ) -> Floats | None:
        """The hub's own velocity [ping, east/north/up], if the rotor moves with this head."""
        if disk.rotor.moves_with != self._plan.name:
            return None
        above_head_m = (disk.hub_m(surface_m) - np.nan_to_num(head_m)).take(selected)
        return steadied.velocity_at(selected, hub_offset_m(self._plan, disk.rotor, above_head_m))

    def _head_m(self, columns: Columns) -> Samples:
        """[ping]: the transducer's height above the bed, as given or sounded. NaN counts as zero."""
        if "sounding" in columns:
            return np.ascontiguousarray(columns["sounding"][:, BELOW])
        return np.full(len(columns["rotation"]), self._plan.config.height, np.float32)

    def _surface_m(self, time_ns: Integers, columns: Columns, head_m: Samples) -> Floats:
        given_m = np.full(len(time_ns), self._plan.config.depth or np.nan)
        if self._plan.config.depth or all(disk.rotor.hub_depth is None for disk in self._disks):
            return given_m
        if "sounding" in columns:
            above_m = np.ascontiguousarray(columns["sounding"][:, ABOVE])
        elif "pressure_dbar" in columns:
            above_m = pressure_depth_m(columns["pressure_dbar"] - air_dbar(self._plan))
        else:
            return given_m
        above_m = smoothed(time_ns, above_m, _SURFACE_SMOOTHING_S, self._surface_state)
        above_m = np.where(above_m > MIN_SUBMERSION_M, above_m, np.nan)
        if self._plan.config.moored and not self._plan.config.height:
            # A float's head may lie too shallow for its pressure to count, and is then taken to be at the surface.
            above_m[np.isnan(above_m) & looks_down(self._plan, columns["rotation"])] = 0
        return np.asarray(np.nan_to_num(head_m) + above_m)

    def _select(self, time_ns: Integers) -> Integers:
        """Every ping, or from a fast probe the first in each twentieth of a second."""
        from_ns = _EARLIEST if self._rotor_loads else self._quiet_before_ns
        return first_in_slots(time_ns, self._slot_ns, from_ns, self._last_slot)
