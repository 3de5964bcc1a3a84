"""The test points of every probe, each with its place, its quality and the values that may be drawn."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from monitor.campaign.points.quality import point_quality
from monitor.campaign.report.binning import at, number
from monitor.campaign.report.reading import has_qc
from monitor.campaign.report.tank.points import Point, in_cell, is_current, is_sound
from monitor.campaign.results import Results

# A mean along an axis takes the speed's standard error if it is at least this share of the speed.
_ALONG_FLOW_SHARE = 0.95


@dataclass(frozen=True, eq=False)
class Reading:
    """One test point of one instrument."""

    # Its row in the table, from 1; 0 if it is excluded or redone.
    number: int
    instrument: str
    # What tells its probe from the others; "" if nothing does.
    probe: str
    point: Point
    qc: bool

    @property
    def name(self) -> str:
        return str(self.point["name"])

    @property
    def label(self) -> str:
        return f"{self.number}. {self.name}"

    @cached_property
    def quality(self) -> str:
        return point_quality(self.point)

    @property
    def verdict(self) -> str:
        return self.quality.partition(":")[0]

    @cached_property
    def is_drawn(self) -> bool:
        return is_sound(self.point, self.qc)

    def place_m(self, axis: str) -> float | None:
        """The coordinate to a micrometre, so that a spreadsheet's 0.1 + 0.2 is the same place as 0.3."""
        value = self.point.get(axis)
        return None if value is None else round(float(value), 6) + 0.0

    def value(self, key: str) -> float:
        return number(self.point, key) if key in self.point else in_cell(self.point, key)

    def drawn(self, key: str) -> float:
        return self.value(key) if self.is_drawn else np.nan

    def error(self, key: str) -> float:
        """The standard error of a value, or NaN where the message gives none."""
        speed_m_s = self.value("speed")
        if key == "ti_u_full":
            return self.value("ti_u_full_se")
        if key == "ti_u":
            # TI goes as the root of the variance, so it has half the variance's relative error.
            return self.value("ti_u") * self.value("variance_error") / 2
        is_along_flow = key in ("mean_x", "mean_y") and abs(self.value(key)) >= _ALONG_FLOW_SHARE * speed_m_s
        return speed_m_s * self.value("mean_error") if key == "speed" or is_along_flow else np.nan

    @property
    def has_cells(self) -> bool:
        return len(at(self.point, "stats.cells.speed") or ()) > 1


def read_points(results: Results, instruments: list[str]) -> tuple[list[Reading], list[Reading]]:
    """Return the current points, and those that were excluded or redone."""
    stored = {name: results.points(name, with_old=True) for name in sorted(instruments, key=_natural_order)}
    probes = _probes(results, stored)
    current: list[Reading] = []
    withdrawn: list[Reading] = []
    for name, points in stored.items():
        qc = has_qc(results, name)
        for point in points:
            if is_current(point):
                current.append(Reading(len(current) + 1, name, probes[name], point, qc))
            else:
                withdrawn.append(Reading(0, name, probes[name], point, qc))
    return current, withdrawn


def _natural_order(name: str) -> list[str | int]:
    """A sort key that puts run2 before run10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", name))]


def _probes(results: Results, stored: dict[str, list[Point]]) -> dict[str, str]:
    """Name the probe behind each instrument, since each recording of one probe is an instrument of its own.

    Instruments that ran the same point at the same time are different probes. Others go by model and serial number.
    """
    runs = {
        name: {(p["name"], (p["start"] or "")[:16]) for p in points if "no_clock" not in p["flags"]}
        for name, points in stored.items()
    }
    shared = {
        run for run, count in Counter(run for each in runs.values() for run in each).items() if count > 1
    }
    setups = {name: results.setups[name] for name in stored if name in results.setups}
    serials = Counter(model for model, _ in {(s.model, s.serial) for s in setups.values() if s.serial})
    probes = dict.fromkeys(stored, "")
    for name, setup in setups.items():
        probes[name] = f"{setup.model} {setup.serial}".strip() if serials[setup.model] > 1 else setup.model
    return probes | {name: name for name in stored if runs[name] & shared}
