"""The input of every report section: one instrument's windows, screened and sorted by tide, and the options."""

from collections import Counter
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dsp.compiled import Floats
from monitor.campaign.report.binning import Binned, binned, mean
from monitor.campaign.report.blocks import Block, InsufficientData
from monitor.campaign.report.loads import Load, measured_loads
from monitor.campaign.report.reading import Reading, has_qc, read_once
from monitor.campaign.report.rotors import Rotor
from monitor.campaign.report.tide import acceleration_m_s2, sort_tides
from monitor.campaign.results import Results
from monitor.config.site import Site

FULL_SHARE = 0.8
LEAST_IN_BIN = 3
# With a smaller share of its pings in still windows, an instrument is taken to be on a mooring or a boat.
_LEAST_STILL_SHARE = 0.2


@dataclass(frozen=True, kw_only=True)
class Choices:
    """The options of `eddywatch report`. Lengths are in m, and the direction in degrees."""

    kind: str | None = None
    hub_height: float | None = None
    diameter: float | None = None
    flood_direction: float | None = None
    site_depth: float | None = None
    scale: float | None = None
    tank_depth: float | None = None
    years: float = 20.0
    thrust_coefficient: float | None = None

    @property
    def disk_m(self) -> tuple[float, float] | None:
        return (self.hub_height, self.diameter) if self.hub_height and self.diameter else None


@np.errstate(divide="ignore", invalid="ignore")
def _coverage(pings: Floats, stated: Floats) -> Floats:
    """Return each window's coverage, against the whole number of pings that fit, which matters if they are few.

    A lone ping of an unknown rate has no coverage of its own, and is compared with the record's usual window.
    """
    whole = np.maximum(1, np.floor(pings / stated + 0.01))
    coverage = np.where(np.isnan(stated), pings / np.median(pings), np.fmax(stated, pings / whole))
    return np.nan_to_num(coverage).clip(0, 1)


def _afloat(spoilt: np.ndarray, has_speed: np.ndarray, values: dict[str, Floats]) -> np.ndarray:
    """Mark the `moving` windows whose mean flow is kept. The rest are of a frame being lowered or raised."""
    is_still, is_moving = has_speed & (spoilt == ""), has_speed & (spoilt == "moving")
    if values["pings"][is_still].sum() < _LEAST_STILL_SHARE * values["pings"][is_still | is_moving].sum():
        return np.asarray(is_moving)
    # Keep averaged data once deployed: it has no turbulence to lose, and moorings swing most in fast flow.
    is_deployed = (is_still.cumsum() > 0) & (is_still[::-1].cumsum()[::-1] > 0)
    return np.asarray(is_moving & is_deployed & (values["mean_only"] == 1))


class Record:
    """Arrays are by window, left-out ones included: select with `used` or with `tides()`."""

    def __init__(
        self, results: Results, name: str, choices: Choices, rotor: Rotor, reading: Reading | None = None
    ) -> None:
        """Give a `reading` if the journal has been read already, as it is for several rotors at once."""
        self.results, self.name, self.choices, self.rotor = results, name, choices, rotor
        site = results.settings.get("site", {})
        self.settings = results.settings_of(name)
        self.qc = has_qc(results, name)
        self.density_kg_m3: float = site.get("density") or Site().density
        self.is_other_disk = choices.disk_m is not None and not rotor.has_disk(*choices.disk_m)
        self._reading = reading or read_once(results, name, [rotor], choices.disk_m)[0]
        self.windows = self._reading.windows
        self.values = values = self.windows.values
        self.is_probe = mean(values["probe"]) > 0.5
        self.is_upright = mean(values["upright"]) > 0.5

        self.coverage = _coverage(values["pings"], values["coverage"])
        spoilt, has_speed = np.array(self.windows.spoilt), np.isfinite(values["mean_speed"])
        self.is_afloat = _afloat(spoilt, has_speed, values)
        spoilt[self.is_afloat] = ""
        # Measure "short" against the fullest sound window, since a recording may be shorter than one window.
        is_sound = has_speed & (spoilt == "")
        self.fullest = float(self.coverage[is_sound if is_sound.any() else ...].max())
        is_short = self.coverage < FULL_SHARE * self.fullest
        # Also drop bursts and restarts far shorter than the median: regular outages can pass for bursts.
        self.is_burst: np.ndarray = values["burst"] == 1
        held_s = self.coverage * values["window_s"]
        is_short |= (self.is_burst | (values["restarted"] == 1)) & (held_s < FULL_SHARE * np.median(held_s))
        self.left_out = np.select(
            [is_short, spoilt != "", ~has_speed],
            ["short", spoilt, "no good cell"],
            "",
        )
        self.used: np.ndarray = self.left_out == ""

        self.has_rotor = bool(np.isfinite(values["disk_speed"][self.used]).any())
        self.speed_m_s, self.ti_u_full, self.ti_u, self.ti_u_raw = (
            np.where(self.used, self.of_flow(key), np.nan)
            for key in ("speed", "ti_u_full", "ti_u", "ti_u_raw")
        )
        self.where = "disk" if self.has_rotor else "depth-mean" if self.is_upright else "mean"
        self.speed_label = f"{self.where.capitalize()} speed (m/s)"
        flood_deg = (
            site.get("flood_direction") if choices.flood_direction is None else choices.flood_direction
        )
        self.tide, self.tide_note = sort_tides(values, flood_deg)
        self.wavy: np.ndarray = values["waves"] == 1
        # Keep the windows with waves if hardly any is calm. A note in the report says so.
        running = self.used & (self.tide != "slack")
        self.keeps_waves = (running & ~self.wavy).sum() < min(LEAST_IN_BIN, running.sum())

    def of_flow(self, key: str) -> Floats:
        """Return a value by window: the disk's, or without a rotor that of all good cells."""
        return self.values[f"{'disk' if self.has_rotor else 'mean'}_{key}"]

    def by_cell(self, by_window: np.ndarray) -> np.ndarray:
        """Repeat each window's value for each of its good cells."""
        return np.repeat(by_window, self._cells_in_window)

    def has_value(self, cell_values: np.ndarray) -> np.ndarray:
        """Mark the windows in which any good cell has a value."""
        found = np.zeros(len(self.used), bool)
        found[self.windows.cells["window"][np.isfinite(cell_values)]] = True
        return found

    def why_null(self) -> list[str]:
        """What no window or test point has, why, and what to do. Empty if nothing is lost."""
        nulls = deepcopy(self._reading.nulls)
        for point in (each for each in self.points if each.get("stats")):
            nulls.add(point["stats"])
        return nulls.explain(self.results.setups.get(self.name))

    def tides(self, waves: bool = False, slack: bool = False) -> dict[str, np.ndarray]:
        """Return a mask of used windows for each tide that has any. Waves and slack water are opt-in."""
        kept = np.isfinite(self.speed_m_s) & (~self.wavy | waves | self.keeps_waves)
        names = ("flood", "ebb", "running", "slack") if slack else ("flood", "ebb", "running")
        groups = {name: kept & (self.tide == name) for name in names}
        return {name: rows for name, rows in groups.items() if rows.any()}

    def running_tides(self, waves: bool = False) -> dict[str, np.ndarray]:
        self.need_windows()
        if tides := self.tides(waves):
            return tides
        raise InsufficientData(
            "The water was slack throughout. To count slower flow, lower slack_speed in a site file."
        )

    def need_single_pings(self) -> None:
        if self.values["mean_only"].all():
            raise InsufficientData("The data give the mean flow only.")

    def need_windows(self) -> None:
        if self.used.any():
            return
        causes = ", ".join(
            f"{cause} ({count})" for cause, count in Counter(self.left_out.tolist()).most_common()
        )
        remedy = " To see the doubtful values too, give --no-qc." * bool(self.values["cells_seen"].any())
        if (failed := self.windows.failed_tests) and "no good cell" in causes and remedy:
            remedy = f" Cells fail the QARTOD test of {' and '.join(sorted(failed))}.{remedy}"
        raise InsufficientData(f"Every window was left out: {causes}.{remedy}")

    @cached_property
    def has_full(self) -> bool:
        """Whether any good cell of a used window has a full value."""
        cells = self.windows.cells
        known = np.any([np.isfinite(cells[f"{axis}{axis}_full"]) for axis in "uvw"], axis=0)
        return bool(self.used[cells["window"][known]].any())

    @cached_property
    def acceleration_m_s2(self) -> Floats:
        return acceleration_m_s2(self.values, self.used)

    @cached_property
    def depth_m(self) -> float:
        return mean(self.values["depth"][self.used])

    @cached_property
    def rotor_m(self) -> tuple[float, float] | None:
        """The heights of the disk's bottom and top."""
        hub_m, radius_m = mean(self.values["hub_m"]), mean(self.values["diameter_m"]) / 2
        return (hub_m - radius_m, hub_m + radius_m) if self.has_rotor and self.is_upright else None

    @cached_property
    def loads(self) -> list[Load]:
        """The rotor's loads, unless the options chose another disk, and then the measured loads."""
        end_s, window_s = self.values["time_s"], self.values["window_s"]
        own = [] if self.is_other_disk else self._reading.loads
        return own + measured_loads(self.results, end_s, window_s)

    @cached_property
    def points(self) -> list[dict[str, Any]]:
        return self.results.points(self.name)

    @cached_property
    def _cells_in_window(self) -> np.ndarray:
        return np.bincount(self.windows.cells["window"], minlength=len(self.used))

    @cached_property
    def levels(self) -> tuple[np.ndarray, Floats]:
        """Each cell's level and the levels' places. Levels go by place, so tilts and set-ups mix none."""
        place_m = self.windows.cells["place"]
        step_m, first_m = (np.nanmedian(self.values[key][self.used]) for key in ("step_m", "first_m"))
        steps = np.rint(np.nan_to_num((place_m - first_m) / (step_m or np.inf))).astype(np.int32)
        level = steps - steps.min()
        used = self.by_cell(self.used)
        return level, binned(level[used], place_m[used], level.max() + 1).mean

    def profile(self, cell_values: np.ndarray, rows: np.ndarray) -> tuple[Floats, Binned]:
        """Return each level's place and mean over `rows`; NaN if under half the windows have a value."""
        level, place_m = self.levels
        chosen = self.by_cell(rows)
        found = binned(level[chosen], cell_values[chosen], len(place_m))
        found.mean[found.count < rows.sum() / 2] = np.nan
        seen = np.isfinite(place_m)
        return place_m[seen], Binned(found.mean[seen], found.deviation[seen], found.count[seen])


Section = tuple[str, Callable[[Record], list[Block]]]
