"""Quality control of each ping as it arrives."""

import numpy as np
from numpy.typing import NDArray

from drivers import Pings
from dsp.buffers.window import Columns
from dsp.compiled import Integers, Mask, Samples
from dsp.flags import Flag
from dsp.quality.causal import CausalScreen
from dsp.quality.causal_wraps import WrapDetector
from dsp.quality.dead_receiver import DeadReceiverDetector
from dsp.quality.thresholds import Thresholds, Verdict, screen
from monitor.pipeline.faults import Faults, FlowFaults
from monitor.pipeline.plan import Plan
from monitor.pipeline.surroundings import Surroundings, dry_under_dbar
from monitor.pipeline.velocity_range import probe_ambiguity_m_s
from monitor.pipeline.vessel import head_motion

# Limits for a mean: the makers' customary SNR, and a correlation above noise that strong turbulence keeps.
MEAN_SNR_DB, MEAN_CORRELATION_PCT = 5.0, 40.0
# Under this SNR, a low correlation is attributed to a weak echo.
CLEAR_ECHO_SNR_DB = 10.0
# Nortek's classic receivers idle at 20 to 31 counts of 0.43 dB.
_NOISE_FLOOR_DB = 16.0
# The fastest tides run at about 6 m/s. A slanted beam reads half of that at most.
_MAX_ALONG_SLANTED_M_S, _MAX_SPEED_M_S = 5.0, 10.0
_MIN_SPIKE_M_S = {"profiler": 0.1, "velocimeter": 0.05}
_ECHOES = ("correlation_pct", "amplitude_db", "snr_db")
_KEPT = (
    *("pressure_dbar", "boundary_distance_m", *_ECHOES),
    *(
        "heading_deg",
        "pitch_deg",
        "roll_deg",
        "temperature_c",
        "sound_speed_m_s",
        "battery_v",
        "vertical_lead_s",
    ),
)
_MOTION_SENSORS = ("acceleration_m_s2", "angular_rate_rad_s")


def min_correlation_pct(plan: Plan) -> float:
    given = plan.config.qc.min_correlation
    return plan.setup.min_correlation_pct if given is None else given


def max_speed_m_s(plan: Plan) -> float:
    is_aimed = plan.config.pitch is not None or plan.config.roll is not None
    is_slanted = plan.channels_are_beams and plan.geometry.rank == 3 and not is_aimed
    return plan.config.qc.max_speed or (_MAX_ALONG_SLANTED_M_S if is_slanted else _MAX_SPEED_M_S)


def thresholds_of(plan: Plan) -> Thresholds:
    qc = plan.config.qc
    # Apply the noise floor only to profilers: velocimeters' decibels have no common zero.
    has_floor = qc.min_amplitude is None and plan.setup.kind == "profiler"
    return Thresholds(
        min_correlation_pct=min_correlation_pct(plan),
        min_amplitude_db=-np.inf if qc.min_amplitude is None else qc.min_amplitude,
        min_snr_db=-np.inf if qc.min_snr is None else qc.min_snr,
        max_speed_m_s=max_speed_m_s(plan),
        noise_floor_db=_NOISE_FLOOR_DB if has_floor else -np.inf,
        rejects=plan.settings.qc,
    )


def without_beam(values: np.ndarray, number: NDArray[np.integer]) -> np.ndarray:
    """[..., beam, cell] with NaN for the beam whose `number` [..., cell] counts from 1. NaN fails no test."""
    numbers = np.arange(1, values.shape[-2] + 1)[:, None]
    return np.where(numbers == number[..., None, :], values.dtype.type(np.nan), values)


def echoes_used(columns: Columns) -> list[Samples | None]:
    """Return correlation, amplitude and SNR, with NaN for any beam that was left out of the channels."""
    echoes, left_out = [columns.get(name) for name in _ECHOES], columns.get("left_out")
    if left_out is None or not np.count_nonzero(left_out):
        return echoes
    return [None if values is None else without_beam(values, left_out) for values in echoes]


class Screening:
    """The per-ping tests whose verdicts `flow` and the window share."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._thresholds, self._surroundings = plan, thresholds_of(plan), Surroundings(plan)
        self._faults = Faults(plan)
        receivers, self._dead = plan.geometry.receivers(len(plan.setup.range_m)), None
        if receivers and plan.settings.qc:
            self._dead = DeadReceiverDetector(receivers, plan.setup.rate_hz or 0.0, min_correlation_pct(plan))

    def columns(self, pings: Pings, rotation: Samples) -> Columns:
        """Return the columns to buffer for these pings; `channels_m_s` is NaN where a sample failed.

        `left_out` [ping, cell] is the number of a beam that was not used, or 0. A velocimeter's
        `unscreened_m_s` keeps the samples that failed too. `Faults.apply` adds more columns.
        """
        plan, channels = self._plan, pings.channels_m_s
        columns = {name: values for name in _KEPT if (values := getattr(pings, name)) is not None}
        for name in _MOTION_SENSORS:
            if (values := getattr(pings, name)) is not None:
                columns[name] = plan.mounting.in_head_axes(values)
        sounding, clear_cells = self._surroundings.push(pings, rotation)
        if sounding is None:
            if self._dead and pings.correlation_pct is not None:
                channels, columns["left_out"] = self._dead.push(channels, pings.correlation_pct)
            columns["unscreened_m_s"] = channels
        else:
            columns["sounding"] = sounding
            columns |= head_motion(pings, rotation, plan)
            if not plan.channels_are_beams and (left_out := _left_out_by_instrument(pings)) is not None:
                columns["left_out"] = left_out
        correlation, amplitude, snr = echoes_used(columns)
        channels, verdicts = screen(
            channels, correlation, amplitude, snr, self._thresholds, plan.channels_are_beams, clear_cells
        )
        columns = {"channels_m_s": channels, "verdicts": verdicts, "rotation": rotation, **columns}
        self._faults.apply(pings, columns)
        return columns


def _left_out_by_instrument(pings: Pings) -> NDArray[np.uint8] | None:
    """Return the weakest beam's number [ping, cell] where a four-beam head sent no fourth component."""
    if pings.correlation_pct is None or pings.velocity_m_s.shape[1] != 4:
        return None
    is_solved = ~np.isnan(pings.velocity_m_s[:, 0])
    is_of_three = is_solved & np.isnan(pings.velocity_m_s[:, 3])
    weakest = np.nan_to_num(pings.correlation_pct[:, :4]).argmin(axis=1)
    return np.asarray((weakest + 1) * is_of_three, np.uint8)


def _has_clear_echo(columns: Columns) -> Mask:
    """[ping]: whether a cell of a velocimeter has a clear echo, at a correlation that noise does not reach."""
    correlation, _, snr = echoes_used(columns)
    assert correlation is not None
    is_clear = np.fmin.reduce(correlation, axis=1) >= MEAN_CORRELATION_PCT
    if snr is not None:
        is_clear &= ~((snr < CLEAR_ECHO_SNR_DB).any(axis=1) & snr.any(axis=1))
    return np.asarray(is_clear.any(axis=1))


class FlowScreen:
    """The causal tests for `flow`, which cannot look ahead as the window's tests do."""

    def __init__(self, plan: Plan) -> None:
        self._faults = FlowFaults(plan)
        cells, rate_hz = len(plan.setup.range_m), plan.setup.rate_hz or 1.0
        self._screen = CausalScreen(
            plan.geometry,
            cells,
            rate_hz,
            np.inf if plan.config.qc.despike == "off" else _MIN_SPIKE_M_S[plan.setup.kind],
            plan.settings.qc,
        )
        self._wraps = None
        if receivers := plan.geometry.receivers(cells):
            self._wraps = WrapDetector(receivers, rate_hz * plan.window_ns / 1e9, probe_ambiguity_m_s(plan))
        self._is_probe = plan.setup.kind == "velocimeter"
        self._rejects, self._dry_under_dbar = plan.settings.qc, dry_under_dbar(plan)

    def apply(self, time_ns: Integers, columns: Columns) -> tuple[Samples, Integers]:
        """The channels [ping, channel, cell] that `flow` may use, and flags for each ping."""
        channels, fault_flags = self._faults.apply(time_ns, columns)
        verdicts, wrapped = columns["verdicts"], None
        if self._wraps and np.count_nonzero(found := self._wraps.push(channels)):
            wrapped = found
            if self._rejects:
                channels = np.where(wrapped[:, None], np.float32(np.nan), channels)
                verdicts = np.where(wrapped[:, None], np.uint8(Verdict.MARKED_BAD), verdicts)
        channels, flags = self._screen.push(time_ns, channels, verdicts, columns["rotation"])
        if np.count_nonzero(flags):
            # Clear `no_echo` on pings with a fault: the fault, not a few silent cells, cost their samples.
            flags[fault_flags != 0] &= ~Flag.NO_ECHO.value
            self._refine_no_echo(flags, columns)
        flags |= fault_flags
        if wrapped is not None:
            flags[wrapped.any(axis=1)] |= Flag.PHASE_WRAP.value
        if self._is_probe and "left_out" in columns and np.count_nonzero(columns["left_out"]):
            flags[columns["left_out"].any(axis=1)] |= Flag.DEAD_RECEIVER.value
        return channels, flags

    def _refine_no_echo(self, flags: Integers, columns: Columns) -> None:
        """Replace or add to `no_echo`, in place, where a ping shows a more exact reason why it failed."""
        silent = np.flatnonzero(flags & Flag.NO_ECHO.value)
        if not len(silent):
            return
        verdicts, causes = columns["verdicts"][silent], np.full(len(silent), Flag.NO_ECHO.value)
        if "pressure_dbar" in columns:
            causes[columns["pressure_dbar"][silent] < self._dry_under_dbar] |= Flag.OUT_OF_WATER.value
        if "correlation_pct" in columns:
            if self._is_probe:
                causes[_has_clear_echo(columns)[silent]] = Flag.LOW_CORRELATION.value
            causes[(verdicts == Verdict.SPEED).any(axis=1).mean(axis=1) > 0.5] = Flag.TOO_FAST.value
        flags[silent] = flags[silent] & ~Flag.NO_ECHO.value | causes
