"""The QARTOD tests for in-situ currents, on a window's means. They grade; they remove nothing."""

from dataclasses import dataclass

import numpy as np

from dsp.compiled import Floats, Integers, Mask
from dsp.flags import QARTOD_FAIL
from monitor.pipeline.screening import MEAN_SNR_DB, min_correlation_pct
from monitor.pipeline.window import Window
from monitor.stats.quality_sensors import Echo

PASS, NOT_EVALUATED, SUSPECT, FAIL, MISSING = 1, 2, 3, QARTOD_FAIL, 9

# Tests that compare cells or beams need this many pings, or the means are too noisy.
_MIN_PINGS = 16
_MIN_GOOD_SHARE = 0.75
# Fresh water at 0 °C, to the warmest sea.
_SOUND_SPEED_M_S = (1390.0, 1600.0)


@dataclass(frozen=True, eq=False)
class CellMeasures:
    """Arrays are [channel, cell]; shares are of the pings, and NaN where a test did not run."""

    echo: Echo
    mean_m_s: Floats
    good: Floats
    weak: Floats
    too_fast: Floats
    spikes: Floats
    jumps: Floats
    repeated: Floats


def _grade(value: Floats | float, suspect_over: float, fail_over: float) -> Integers:
    value = np.asarray(value)
    return np.asarray(PASS + np.isnan(value) + 2 * (value > suspect_over) + (value > fail_over), np.int64)


def sensor_tests(window: Window, sensors: dict[str, float]) -> dict[str, int]:
    plan, qc = window.plan, window.plan.config.qc
    # Test the tilt only of a profiler that is meant to stand upright.
    is_aimed = plan.config.pitch is not None or plan.config.roll is not None
    stands = plan.setup.kind == "profiler" and plan.geometry.rank == 3 and not is_aimed
    low, high = _SOUND_SPEED_M_S
    # A reading of zero means that there is no such sensor.
    battery_v, sound_m_s = sensors["battery"] or np.nan, sensors["sound_speed"] or np.nan
    return {
        "battery": int(_grade(qc.min_battery - battery_v, 0, 0.1 * qc.min_battery)),
        "tilt": int(_grade(sensors["tilt"] if stands else np.nan, qc.max_tilt, qc.max_tilt + 15)),
        "sound_speed": int(_grade(abs(sound_m_s - (low + high) / 2) - (high - low) / 2, 0, 50)),
    }


def cell_tests(window: Window, found: CellMeasures, live: Mask) -> dict[str, Integers]:
    """Each test's grade for each cell. `live` cells are those that are left with a velocity."""
    plan, echo, joint = window.plan, found.echo, window.plan.geometry.joint
    unknown = np.full(len(live), np.nan)
    is_profiler, settled = plan.setup.kind == "profiler", len(window.time_ns) >= _MIN_PINGS
    # Leave out a vertical beam: it has cells of its own, and the mean flow does not use it.
    beams = slice(joint if plan.channels_are_beams else None)

    def worst(values: Floats) -> Floats:
        return np.asarray(np.fmax.reduce(values[:joint]))

    mean = np.where(live, found.mean_m_s[:joint], np.nan)
    xyz = plan.geometry.inverses[-1] @ mean
    east, north, up = window.attitude @ xyz
    speed = np.hypot(east, north)
    misfit = np.linalg.norm(mean - np.array(plan.geometry.vectors[:joint]) @ xyz, axis=0)
    is_profile = is_profiler and settled
    gradient, echo_rise = unknown.copy(), unknown.copy()
    if is_profile:
        gradient[1:] = np.abs(np.diff(speed))
        echo_rise[1:] = np.fmax.reduce(np.diff(echo.amplitude_db[beams]))
    least_good = plan.settings.min_coverage
    least_snr_db = MEAN_SNR_DB if plan.config.qc.min_snr is None else plan.config.qc.min_snr
    return {
        "signal_strength": _grade(worst(found.weak), 1 - _MIN_GOOD_SHARE, 0.5),
        "signal_to_noise": _grade(least_snr_db - np.fmin.reduce(echo.snr_db[beams]), 0, 3),
        "correlation": _grade(min_correlation_pct(plan) - np.fmin.reduce(echo.correlation_pct[beams]), -5, 0),
        "percent_good": _grade(worst(1 - found.good), 1 - max(_MIN_GOOD_SHARE, least_good), 1 - least_good),
        "speed": _grade(speed, 6, 8),
        "horizontal_velocity": _grade(worst(found.too_fast), 0.01, 0.1),
        "vertical_velocity": _grade(
            np.abs(up) - 0.15 * speed if is_profile and plan.geometry.rank == 3 else unknown, 0.2, 0.5
        ),
        "error_velocity": _grade(misfit if settled and joint > plan.geometry.rank else unknown, 0.15, 0.3),
        "rate_of_change": _grade(np.fmax.reduce(found.jumps), 0.001, 0.02),
        "spike": _grade(np.fmax.reduce(found.spikes), 0.05, 0.15),
        "flat_line": _grade(np.fmax.reduce(found.repeated), 0, 0.5),
        "echo_intensity": _grade(echo_rise, 10, 20),
        "gradient": _grade(gradient, 0.5, 1),
    }


def worst_grade(grades: Integers, axis: int) -> Integers:
    """Return the worst grade along `axis`, ranking NOT_EVALUATED below PASS."""
    worst = np.where(grades == NOT_EVALUATED, 0, grades).max(axis=axis)
    return np.where(worst == 0, NOT_EVALUATED, worst)
