"""`stats` messages: the work on one closed window, done off the event loop."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dsp.buffers.window import Columns
from dsp.compiled import Floats, Integers, Samples
from dsp.flags import Flag, flag_names
from dsp.geometry import bearing_deg
from dsp.turbulence.profile import Profile, analyse_profile
from dsp.turbulence.series import Grid, nan_mean
from dsp.turbulence.stress import TERMS
from dsp.waves.linear import pressure_depth_m
from dsp.waves.sea import MIN_SUBMERSION_M, Sea, sea_from_pressure
from monitor.pipeline.plan import Plan
from streaming import Message

_GAPS_BELOW_COVERAGE = 0.9


class Memory:
    """What one window passes on to the next of its series."""

    def __init__(self, plan: Plan) -> None:
        configured = np.nan if plan.settings.noise_m_s is None else plan.settings.noise_m_s**2
        self.noise_variance = np.full((plan.geometry.channels, len(plan.setup.range_m)), configured)


@dataclass(frozen=True, eq=False)
class Window:
    """The pings in [end − window, end). A series' windows must be worked on one at a time, in order."""

    plan: Plan
    end_ns: int
    time_ns: Integers
    columns: Columns
    flags: Flag
    memory: Memory

    def messages(self) -> list[Message]:
        plan, flags, pings = self.plan, self.flags, len(self.time_ns)
        grid = Grid.of(self.time_ns, plan.setup.rate_hz)
        window_s = plan.window_ns / 1e9
        coverage = float(np.minimum(1.0, pings / (window_s * (plan.setup.rate_hz or grid.rate_hz))))
        received = pings / len(grid) if flags & Flag.FILLING else coverage
        too_few = received < plan.settings.min_coverage
        flags |= (Flag.GAPS if received < _GAPS_BELOW_COVERAGE else 0) | (Flag.LOW_COVERAGE if too_few else 0)
        profile = analyse_profile(
            self.columns["channels_m_s"],
            self.columns["rotation"],
            grid,
            plan.geometry,
            plan.settings,
            self.memory.noise_variance,
            too_few,
        )
        np.copyto(
            self.memory.noise_variance, profile.noise_variance, where=np.isfinite(profile.noise_variance)
        )
        sea, wave_flags = self._sea(grid, profile)
        # A flag that every cell has is the window's too.
        flags |= wave_flags | int(np.bitwise_and.reduce(profile.flags))
        body = {
            "window_s": window_s,
            "pings": pings,
            "coverage": np.float32(coverage),
            "flags": flag_names(int(flags)),
            "beams": _compact({"variance": profile.variance, "noise_variance": profile.noise_variance}),
            "cells": self._cells(profile),
            "waves": {
                "present": None if np.isnan(sea.hm0_m) else bool(flags & Flag.WAVES),
                "hm0": np.float32(sea.hm0_m),
                "tp": np.float32(sea.tp_s),
            },
        }
        return [Message("stats", plan.site, plan.name, self.end_ns, body)]

    def _sea(self, grid: Grid, profile: Profile) -> tuple[Sea, Flag]:
        pressure_dbar = self.columns.get("pressure_dbar")
        if pressure_dbar is None or not pressure_depth_m(nan_mean(pressure_dbar)) > MIN_SUBMERSION_M:
            return Sea(), Flag.NO_PRESSURE | Flag.WAVES_UNKNOWN
        over_cells = nan_mean(profile.velocity_m_s[:2], axis=1).astype(np.float32)
        sea = sea_from_pressure(
            grid.spread(pressure_dbar), grid.spread(over_cells.T), grid.rate_hz, self.plan.settings.height_m
        )
        if np.isnan(sea.hm0_m):
            return sea, Flag.WAVES_UNKNOWN
        return sea, Flag.WAVES if sea.hm0_m > self.plan.settings.wave_height_m else Flag(0)

    def _cells(self, profile: Profile) -> dict[str, Any]:
        east, north, up = profile.mean_m_s
        compass = np.nan if self.flags & Flag.NO_COMPASS else 1.0
        stresses = dict(zip(TERMS, profile.stresses, strict=True))
        numbers = {
            "range": np.array(self.plan.setup.range_m),
            "speed": profile.speed_m_s,
            "direction": bearing_deg(east, north) * compass,
            "east": east * compass,
            "north": north * compass,
            "up": up,
            **stresses,
            "tke": profile.tke,
            **{f"ti_{axis}": profile.intensity(stresses[axis * 2]) for axis in "uvw"},
            "ti_u_raw": profile.intensity(profile.raw_stresses[0]),
            "coverage": profile.coverage,
        }
        assumed = np.isfinite(profile.stresses) & ~profile.measured
        return _compact(numbers) | {
            "assumed": [
                [term for term, is_so in zip(TERMS, cell, strict=True) if is_so]
                for cell in assumed.T.tolist()
            ],
            "flags": [flag_names(bits) for bits in profile.flags.tolist()],
        }


def _compact(numbers: dict[str, Floats]) -> dict[str, Samples]:
    """Seven digits are more than any instrument has, at half the bytes."""
    return {name: np.ascontiguousarray(values, np.float32) for name, values in numbers.items()}
