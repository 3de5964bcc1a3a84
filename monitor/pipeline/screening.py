"""Quality control that cannot wait: what is done to each ping as it arrives."""

import numpy as np

from drivers import Pings
from dsp.buffers.window import Columns
from dsp.compiled import Floats, Integers, Samples
from dsp.flags import Flag
from dsp.quality.boundary import Reach
from dsp.quality.causal import CausalScreen
from dsp.quality.thresholds import Thresholds, screen
from dsp.waves.linear import MIN_SUBMERSION_M, pressure_depth_m
from monitor.pipeline.plan import Plan

# In air a sensor reads its offset, which weather and drift keep under this.
DRY_UNDER_DBAR = 1.0
# Nortek's classic receivers idle at 20 to 31 counts of 0.43 dB.
_NOISE_FLOOR_DB = 16.0
_MIN_LEAP_M_S = {"profiler": 0.1, "velocimeter": 0.05}
_KEPT = (
    *("pressure_dbar", "boundary_distance_m", "amplitude_db", "correlation_pct", "snr_db"),
    *("heading_deg", "pitch_deg", "roll_deg", "temperature_c", "sound_speed_m_s", "battery_v"),
)


def min_correlation_pct(plan: Plan) -> float:
    given = plan.config.qc.min_correlation
    return plan.setup.min_correlation_pct if given is None else given


def ambiguity_m_s(plan: Plan) -> Floats | None:
    """For as many beams as there are channels."""
    given, stated, channels = plan.config.qc.ambiguity, plan.setup.ambiguity_m_s, plan.geometry.channels
    limits = (given,) if given else stated
    return np.resize(np.array(limits, float), channels) if limits else None


class Screening:
    """For both `flow` and the window."""

    def __init__(self, plan: Plan) -> None:
        self._plan, qc = plan, plan.config.qc
        self._thresholds = Thresholds(
            min_correlation_pct=min_correlation_pct(plan),
            min_amplitude_db=-np.inf if qc.min_amplitude is None else qc.min_amplitude,
            min_snr_db=-np.inf if qc.min_snr is None else qc.min_snr,
            max_speed_m_s=qc.max_speed,
            # A velocimeter's decibels have no common zero.
            noise_floor_db=_NOISE_FLOOR_DB
            if qc.min_amplitude is None and plan.setup.kind == "profiler"
            else -np.inf,
            rejects=plan.settings.qc,
        )
        self._reach = _reach_of(plan) if qc.side_lobes else None

    def columns(self, pings: Pings, rotation: Samples) -> Columns:
        """What the window keeps of these pings; `channels_m_s` is NaN where a sample failed."""
        clear_cells = None
        if self._reach:
            clear_cells = self._reach.clear_cells(rotation, pings.pressure_dbar, pings.boundary_distance_m)
        channels, verdicts = screen(
            pings.channels_m_s,
            pings.correlation_pct,
            pings.amplitude_db,
            pings.snr_db,
            self._thresholds,
            self._plan.channels_are_beams,
            clear_cells,
        )
        kept = {name: values for name in _KEPT if (values := getattr(pings, name)) is not None}
        return {"channels_m_s": channels, "verdicts": verdicts, "rotation": rotation, **kept}


def _reach_of(plan: Plan) -> Reach:
    setup, config = plan.setup, plan.config
    is_probe, axis = setup.kind == "velocimeter", np.array(setup.axis, float)
    directions = np.tile(axis, (plan.geometry.channels + 1, 1))
    if plan.channels_are_beams:
        vectors = np.array(setup.channel_vectors, float)
        directions[:-1] = vectors * np.sign(vectors @ axis)[:, None]
    is_mixed = not (is_probe or plan.channels_are_beams)
    submersion_m = (config.depth or 0) - config.height
    return Reach(
        directions=directions,
        # A profiler's pulse is as long as its cell, so the cell hears half a cell past its end.
        far_edge_m=np.array(setup.range_m, float) + setup.cell_size_m * (0.5 if is_probe else 1.0),
        mixed_angle_rad=float(np.radians(setup.beam_angle_deg or 0)) * is_mixed,
        is_probe=is_probe,
        metres_per_dbar=float(pressure_depth_m(np.array(1.0))),
        min_submersion_m=MIN_SUBMERSION_M,
        surface_m=float(submersion_m) if submersion_m > 0 else np.nan,
        bed_m=float(config.height or np.nan),
    )


class FlowScreen:
    """For `flow` alone, which cannot look ahead as the window's tests do."""

    def __init__(self, plan: Plan) -> None:
        limit_m_s = ambiguity_m_s(plan) if plan.channels_are_beams else None
        self._screen = CausalScreen(
            len(plan.setup.range_m),
            plan.setup.rate_hz or 1.0,
            np.full(plan.geometry.channels, np.inf) if limit_m_s is None else limit_m_s,
            np.inf if plan.config.qc.despike == "off" else _MIN_LEAP_M_S[plan.setup.kind],
            plan.settings.qc,
        )

    def apply(self, time_ns: Integers, columns: Columns) -> tuple[Samples, Integers]:
        """The channels [ping, channel, cell] that `flow` may use, and flags for each ping."""
        channels, flags = self._screen.push(time_ns, columns["channels_m_s"], columns["verdicts"])
        if "pressure_dbar" in columns and np.count_nonzero(flags):
            is_dry = (flags & Flag.NO_ECHO.value != 0) & (columns["pressure_dbar"] < DRY_UNDER_DBAR)
            flags[is_dry] |= Flag.OUT_OF_WATER.value
        return channels, flags
