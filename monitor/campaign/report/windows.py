"""One pass over an instrument's `stats`, which keeps a few numbers of each window and of each good cell."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import groupby, islice
from typing import Any

import numpy as np

from dsp.compiled import Floats
from dsp.flags import QARTOD_FAIL
from dsp.rotor.disk import strip_shares
from monitor.archive.separate import is_burst, time_ns_of
from monitor.campaign.report.binning import at, numbers
from monitor.campaign.report.rotors import Rotor
from monitor.catalogue.axes import OWN_MEANS, OWN_STRESSES
from monitor.catalogue.metric import value_at

Stats = dict[str, Any]

# Flags that rule a window out. `low_coverage` does not: it nulls what it spoils, and a mean often survives.
SPOILING_FLAGS = ("out_of_water", "no_echo", "no_attitude", "setup_incomplete", "beams_differ", "moving")
SPOILING_CELL_FLAGS = ("spiky", "stuck", "beams_differ")
# Flags of cells that are also the window's, if the cell is in the disk.
DISK_FLAGS = ("model_misfit", "beams_differ")
# A cell with this flag keeps these means, and loses its turbulence.
_MEANS_ONLY_FLAG, _MEANS = "motion_left", ("speed", "east", "north", "misalignment", *OWN_MEANS)
_CELL_FLAGS = (*SPOILING_CELL_FLAGS, *DISK_FLAGS, _MEANS_ONLY_FLAG)
_CELL_KEYS = (
    *("speed", "ti_u", "ti_u_raw", "ti_u_no_waves", "tke", "uu", "vv", "ww", "uv", "uw", "vw"),
    *("ti_u_full", "tke_full", "uu_full", "vv_full", "ww_full", "uw_no_waves"),
    *("length_u", "length_v", "length_w", "dissipation", "dissipation_sf"),
    *OWN_MEANS,
    *OWN_STRESSES,
)
_READ_KEYS = (
    *_CELL_KEYS,
    "height",
    "range",
    "qartod",
    "beam_spread",
    "east",
    "north",
    "misalignment",
    "speed_max",
)
_AVERAGED_KEYS = ("speed", "ti_u_full", "ti_u", "ti_u_raw")
_WINDOW_PATHS = (
    *("window_s", "pings", "coverage", "depth", "waves.hm0", "waves.present", "tide.flood_direction"),
    *("sensors.heading", "sensors.tilt"),
    *("stationarity.period", "stationarity.mean_error", "stationarity.variance_error"),
)
# Windows are reduced this many at a time, since NumPy's cost for each call would dominate on one window.
_BATCH = 32


@dataclass
class Windows:
    # By window: `_WINDOW_PATHS`, and what `_Batch.values` and `_Batch.disk_values` add.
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


class _Columns:
    """Arrays of one length that grow together. One that holds only NaN takes no memory."""

    def __init__(self, type_code: str) -> None:
        self._type_code, self._length = type_code, 0
        self._columns: dict[str, array[float]] = defaultdict(lambda: array(type_code))

    def extend(self, parts: dict[str, np.ndarray]) -> None:
        for key, part in parts.items():
            if (held := self._columns[key]) or not np.isnan(part).all():
                held.frombytes(np.full(self._length - len(held), np.nan, self._type_code).tobytes())
                held.frombytes(part.astype(self._type_code).tobytes())
        self._length += len(part)

    def arrays(self) -> dict[str, np.ndarray]:
        unknown = np.broadcast_to(np.array(np.nan, self._type_code), self._length)
        return {
            key: np.frombuffer(held, self._type_code) if held else unknown
            for key, held in self._columns.items()
        }


def read_windows(
    messages: Iterable[Stats], qc: bool, rotors: list[Rotor], disk_m: tuple[float, float] | None
) -> list[Windows]:
    """Return the windows for each rotor; they share their cells. `disk_m` is a hub's height and a diameter,
    in place of the rotors'.
    """
    found, values, cells = [Windows() for _ in rotors], [_Columns("d") for _ in rotors], _Columns("f")
    for batch in _batches(messages, qc):
        cells.extend(batch.cells(len(found[0].spoilt)))
        shared = batch.values()
        for rotor, windows, columns in zip(rotors, found, values, strict=True):
            columns.extend(shared | (of_disk := batch.disk_values(rotor, disk_m)))
            for row, message in enumerate(batch.messages):
                # Add the flags of cells in the report's disk, which may differ from the monitor's disk.
                _count(windows, message, [flag for flag in DISK_FLAGS if of_disk[f"disk_{flag}"][row]], qc)
    of_cells = cells.arrays()
    of_cells["window"] = of_cells["window"].astype(np.int32)
    for windows, columns in zip(found, values, strict=True):
        windows.values, windows.cells = columns.arrays(), of_cells
    return found


def good_cells(stats: Stats, qc: bool) -> np.ndarray:
    return np.asarray(_Batch([_slimmed(stats)], qc).good[0])


def column(stats: Stats, key: str) -> Floats:
    return numbers(stats["cells"].get(key) or [None] * len(stats["cells"]["speed"]))


def _count(windows: Windows, message: Stats, disk_flags: list[str], qc: bool) -> None:
    flags = dict.fromkeys([*message["flags"], *disk_flags])
    windows.spoilt.append(next((flag for flag in SPOILING_FLAGS if qc and flag in flags), ""))
    windows.flags.update(list(flags))
    grades = message.get("qartod") or {}
    windows.failed_tests.update(test for test in grades if grades[test] == QARTOD_FAIL)
    for test, share in (message.get("rejected") or {}).items():
        windows.rejected[test] += share or 0


def _slimmed(stats: Stats) -> Stats:
    """Return the message with `cells` as an array [key, cell] of `_READ_KEYS`, and without its other long lists.

    Parsing is several times slower while a batch of whole messages is kept, as the garbage collector visits them.
    """
    cells = stats["cells"]
    table = np.full((len(_READ_KEYS), len(cells["speed"])), np.nan)
    for row, key in enumerate(_READ_KEYS):
        if values := cells.get(key):
            table[row] = values
    flags = set().union(*cells["flags"]) & set(_CELL_FLAGS)
    flagged = {flag: [flag in each for each in cells["flags"]] for flag in flags}
    return stats | {"cells": table, "beams": None, "flagged": flagged, "has_full": "ti_u_full" in cells}


def _batches(messages: Iterable[Stats], qc: bool) -> Iterator["_Batch"]:
    for _, run in groupby(map(_slimmed, messages), lambda each: each["cells"].shape):
        while some := list(islice(run, _BATCH)):
            yield _Batch(some, qc)


@np.errstate(divide="ignore", invalid="ignore")
def _row_means(values: Floats, weights: Floats | float = 1.0, least_weight: float = 1e-9) -> Floats:
    """Return each row's weighted mean of its known values; NaN if their weights sum to under `least_weight`."""
    known = np.isfinite(values)
    total = (known * weights).sum(axis=1)
    return np.where(total >= least_weight, (np.where(known, values, 0) * weights).sum(axis=1) / total, np.nan)


class _Batch:
    """Consecutive slimmed messages with the same number of cells. Arrays are [window] or [window, cell]."""

    def __init__(self, messages: list[Stats], qc: bool) -> None:
        self.messages = messages
        self._columns = dict(
            zip(_READ_KEYS, np.stack([each["cells"] for each in messages], axis=1), strict=True)
        )
        self._shape = self._columns["speed"].shape
        self._flagged = self._flagged_cells()
        self.good = np.isfinite(self._columns["speed"])
        if qc:
            self.good &= self._columns["qartod"] != QARTOD_FAIL
            self.good &= ~np.any([self._flagged[flag] for flag in SPOILING_CELL_FLAGS], axis=0)
        self._has_turbulence = self.good & ~(self._flagged[_MEANS_ONLY_FLAG] & qc)
        height_m, range_m = self._columns["height"], self._columns["range"]
        self._is_upright = np.ptp(height_m, axis=1) > 0.5 * np.ptp(range_m, axis=1)
        self._place_m = np.where(self._is_upright[:, None], height_m, range_m)
        self._step_m = np.ptp(self._place_m, axis=1) / max(self._shape[1] - 1, 1)
        has_seeding = np.array([bool(at(each, "seeding.state")) for each in messages])
        has_no_spread = (self._columns["beam_spread"] == 0).all(axis=1)
        self._is_probe = has_seeding | (has_no_spread & ~self._has_flag("along_beam"))

    def cells(self, first_window: int) -> dict[str, np.ndarray]:
        window, index = np.nonzero(self.good)
        found = {key: self._good(key)[self.good] for key in _CELL_KEYS}
        return found | {"place": self._place_m[self.good], "index": index, "window": first_window + window}

    def values(self) -> dict[str, Floats]:
        messages = self.messages
        found = {path: self._numbers(path) for path in _WINDOW_PATHS}
        found |= {key: _row_means(self._good(key)) for key in ("east", "north", "misalignment")}
        found |= {f"mean_{key}": _row_means(self._good(key)) for key in (*_AVERAGED_KEYS, "dissipation")}
        # Drop the mean full TI if under half the cells have one, because TI changes with height.
        full, papers = (np.isfinite(self._good(key)).sum(axis=1) for key in ("ti_u_full", "ti_u"))
        found["mean_ti_u_full"][2 * full < papers] = np.nan
        found |= {f"cells_{flag}": self._flagged[flag].sum(axis=1) for flag in DISK_FLAGS}
        found |= self._highest_pings("mean", self.good)
        states, sources = ([at(each, f"tide.{key}") for each in messages] for key in ("state", "source"))
        return found | {
            "mean_speed_cubed": _row_means(self._good("speed") ** 3),
            "time_s": numbers([time_ns_of(each) / 1e9 for each in messages]),
            "has_full": self._numbers("has_full"),
            "cells_seen": np.isfinite(self._columns["speed"]).sum(axis=1),
            "step_m": self._step_m,
            "first_m": self._place_m[:, 0],
            "upright": self._is_upright,
            "probe": self._is_probe,
            "waves": np.where(self._has_flag("waves"), 1.0, found["waves.present"]),
            "burst": numbers([is_burst(each) for each in messages]),
            "restarted": self._has_flag("setup_changed"),
            "mean_only": self._has_flag("mean_only"),
            "slack": numbers([each == "slack" for each in states]),
            "flooding": numbers([{"flood": 1.0, "ebb": -1.0}.get(each) for each in states]),
            "flood_known": numbers([each in ("configured", "learnt") for each in sources]),
        }

    def disk_values(self, rotor: Rotor, disk_m: tuple[float, float] | None) -> dict[str, Floats]:
        tables = map(rotor.table, self.messages)
        hub_m, diameter_m = numbers([disk_m or (t.get("hub_height"), t.get("diameter")) for t in tables]).T
        thickness_m = np.where(self._is_probe | ~self._is_upright, 0.0, self._step_m)
        shares = np.zeros(self._shape)
        for row in np.flatnonzero(np.isfinite(diameter_m)):
            shares[row] = strip_shares(
                self._columns["height"][row], thickness_m[row], hub_m[row], diameter_m[row]
            )
        least = max(rotor.min_coverage, 1e-9)
        found = {
            f"disk_{key}": np.cbrt(_row_means(self._good(key) ** 3, shares, least)) for key in _AVERAGED_KEYS
        }
        found |= {f"disk_{flag}": (self._flagged[flag] & (shares > 0)).any(axis=1) for flag in DISK_FLAGS}
        found |= self._highest_pings("disk", self.good & (shares > 0))
        return found | {
            "disk_dissipation": _row_means(self._good("dissipation"), shares, least),
            "hub_m": hub_m,
            "diameter_m": diameter_m,
            "disk_seen": (shares * self.good).sum(axis=1),
        }

    def _highest_pings(self, prefix: str, chosen: np.ndarray) -> dict[str, Floats]:
        """Return each window's highest ping in the chosen cells, with its cell's place and mean speed."""
        highest = np.where(chosen, self._columns["speed_max"], np.nan)
        cells = np.arange(len(highest)), np.nan_to_num(highest, nan=-1).argmax(axis=1)
        return {
            f"{prefix}_ping": highest[cells],
            f"{prefix}_ping_place": self._place_m[cells],
            f"{prefix}_ping_mean": self._columns["speed"][cells],
        }

    def _good(self, key: str) -> Floats:
        kept = self.good if key in _MEANS else self._has_turbulence
        # Blank the raw TI where the clean TI is null, so that both are means of the same cells.
        kept = kept & np.isfinite(self._columns["ti_u"]) if key == "ti_u_raw" else kept
        return np.where(kept, self._columns[key], np.nan)

    def _numbers(self, path: str) -> Floats:
        keys = path.split(".")
        return numbers([value_at(each, keys) for each in self.messages])

    def _has_flag(self, flag: str) -> np.ndarray:
        return np.array([flag in each["flags"] for each in self.messages])

    def _flagged_cells(self) -> dict[str, np.ndarray]:
        found = {flag: np.zeros(self._shape, bool) for flag in _CELL_FLAGS}
        for row, message in enumerate(self.messages):
            for flag, cells in message["flagged"].items():
                found[flag][row] = cells
        return found
