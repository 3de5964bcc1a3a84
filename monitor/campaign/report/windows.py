"""One pass over an instrument's `stats`, which keeps a few numbers of each window and of each good cell."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dsp.compiled import Floats
from dsp.flags import QARTOD_FAIL
from dsp.rotor.disk import cube_mean, strip_shares
from monitor.archive.separate import is_burst, time_ns_of
from monitor.campaign.report.binning import at, mean, number, numbers
from monitor.campaign.report.rotors import Rotor
from monitor.catalogue.axes import OWN_MEANS, OWN_STRESSES

# Flags that rule a window out. `low_coverage` does not: it nulls what it spoils, and a mean often survives.
SPOILING_FLAGS = ("out_of_water", "no_echo", "no_attitude", "setup_incomplete", "beams_differ", "moving")
SPOILING_CELL_FLAGS = ("spiky", "stuck", "beams_differ")
# Flags of cells that are also the window's, if the cell is in the disk.
DISK_FLAGS = ("model_misfit", "beams_differ")
_CELL_KEYS = (
    *("speed", "ti_u", "ti_u_raw", "ti_u_no_waves", "tke", "uu", "vv", "ww", "uw", "vw"),
    *("ti_u_full", "tke_full", "uu_full", "vv_full", "ww_full", "uw_no_waves"),
    *("length_u", "length_v", "length_w"),
)
_WINDOW_PATHS = (
    *("window_s", "pings", "coverage", "depth", "waves.hm0", "tide.flood_direction"),
    *("sensors.heading", "sensors.tilt"),
    *("stationarity.period", "stationarity.mean_error", "stationarity.variance_error"),
)


@dataclass
class Windows:
    # By window: `_WINDOW_PATHS`, and what `_reduce` adds.
    values: dict[str, Floats] = field(default_factory=dict)
    # By good cell: `window`, `index`, `place` (its height, or its range on a level beam) and the cell's keys.
    cells: dict[str, np.ndarray] = field(default_factory=dict)
    # By window: the flag that spoils it, or "".
    spoilt: list[str] = field(default_factory=list)
    flags: Counter[str] = field(default_factory=Counter)
    # The QARTOD tests that a window failed.
    failed_tests: set[str] = field(default_factory=set)
    # By QC test: the sum over windows of the share of samples that it rejected.
    rejected: dict[str, float] = field(default_factory=lambda: defaultdict(float))


def read_windows(
    messages: Iterable[dict[str, Any]], qc: bool, rotor: Rotor, disk_m: tuple[float, float] | None
) -> Windows:
    """`disk_m` is a hub's height and a diameter, in place of the rotor's."""
    windows = Windows()
    values: dict[str, array[float]] = defaultdict(lambda: array("d"))
    cells: dict[str, array[float]] = defaultdict(lambda: array("f"))
    for index, message in enumerate(messages):
        of_window, of_cells = _reduce(message, qc, rotor, disk_m)
        for key, value in of_window.items():
            values[key].append(value)
        for key, column in (*of_cells.items(), ("window", np.full(len(of_cells["place"]), index))):
            cells[key].frombytes(column.astype(np.float32).tobytes())
        # Add the flags of cells in the report's disk, which may differ from the disk that the monitor used.
        flags = dict.fromkeys(
            [*message["flags"], *(flag for flag in DISK_FLAGS if of_window[f"disk_{flag}"])]
        )
        windows.spoilt.append(next((flag for flag in SPOILING_FLAGS if qc and flag in flags), ""))
        windows.flags.update(list(flags))
        grades = message.get("qartod") or {}
        windows.failed_tests.update(test for test in grades if grades[test] == QARTOD_FAIL)
        for test, share in (message.get("rejected") or {}).items():
            windows.rejected[test] += share or 0
    windows.values = {key: np.frombuffer(column) for key, column in values.items()}
    windows.cells = {key: np.frombuffer(column, np.float32) for key, column in cells.items()}
    windows.cells["window"] = windows.cells["window"].astype(np.int32)
    return windows


def good_cells(stats: dict[str, Any], qc: bool) -> np.ndarray:
    good = np.isfinite(numbers(stats["cells"]["speed"]))
    if qc:
        good &= column(stats, "qartod") != QARTOD_FAIL
        good &= [not any(flag in flags for flag in SPOILING_CELL_FLAGS) for flags in stats["cells"]["flags"]]
    return np.asarray(good)


def column(stats: dict[str, Any], key: str) -> Floats:
    return numbers(stats["cells"].get(key) or [None] * len(stats["cells"]["speed"]))


def _reduce(
    message: dict[str, Any], qc: bool, rotor: Rotor, disk_m: tuple[float, float] | None
) -> tuple[dict[str, float], dict[str, Floats]]:
    good, flags = good_cells(message, qc), message["flags"]
    height_m, range_m = column(message, "height"), column(message, "range")
    is_upright = len(good) > 1 and np.ptp(height_m) > 0.5 * np.ptp(range_m)
    place_m = height_m if is_upright else range_m
    step_m = float(np.ptp(place_m)) / max(len(good) - 1, 1)
    is_probe = at(message, "seeding.state") or (
        "along_beam" not in flags and (column(message, "beam_spread") == 0).all()
    )
    cells = {key: column(message, key)[good] for key in (*_CELL_KEYS, *OWN_MEANS, *OWN_STRESSES)}
    cells["place"], cells["index"] = place_m[good], np.flatnonzero(good)
    # Blank the raw TI where the clean TI is null, so that both are means of the same cells.
    cells["ti_u_raw"][np.isnan(cells["ti_u"])] = np.nan

    values = {path: number(message, path) for path in _WINDOW_PATHS}
    values |= {key: mean(column(message, key)[good]) for key in ("east", "north", "misalignment")}
    hub_m, diameter_m = disk_m or (number(rotor.table(message), key) for key in ("hub_height", "diameter"))
    is_point = is_probe or not is_upright
    shares = np.zeros(len(good))
    if np.isfinite(diameter_m):
        shares = strip_shares(height_m, 0.0 if is_point else step_m, float(hub_m), float(diameter_m))
    for key in ("speed", "ti_u_full", "ti_u", "ti_u_raw"):
        values[f"mean_{key}"] = mean(cells[key])
        values[f"disk_{key}"] = cube_mean(cells[key], shares[good], rotor.min_coverage)
    # Drop the mean full TI if under half the cells have one, because TI changes with height.
    if 2 * np.isfinite(cells["ti_u_full"]).sum() < np.isfinite(cells["ti_u"]).sum():
        values["mean_ti_u_full"] = np.nan
    for flag in DISK_FLAGS:
        is_flagged = np.array([flag in each for each in message["cells"]["flags"]])
        values[f"disk_{flag}"] = float((is_flagged & (shares > 0)).any())
        values[f"cells_{flag}"] = float(is_flagged.sum())
    state, source = at(message, "tide.state"), at(message, "tide.source")
    values |= {
        "time_s": time_ns_of(message) / 1e9,
        "has_full": float("ti_u_full" in message["cells"]),
        "cells_seen": float(np.isfinite(column(message, "speed")).sum()),
        "hub_m": hub_m,
        "diameter_m": diameter_m,
        "disk_seen": shares[good].sum(),
        "step_m": step_m,
        "first_m": place_m[0],
        "upright": float(is_upright),
        "probe": float(bool(is_probe)),
        "waves": 1.0 if "waves" in flags else number(message, "waves.present"),
        "burst": float(is_burst(message)),
        "restarted": float("setup_changed" in flags),
        "mean_only": float("mean_only" in flags),
        "slack": float(state == "slack"),
        "flooding": {"flood": 1.0, "ebb": -1.0}.get(state, np.nan),
        "flood_known": float(source in ("configured", "learnt")),
    }
    return values, cells
