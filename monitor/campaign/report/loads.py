"""Each load of a record, gathered into the instrument's windows."""

import math
from array import array
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from dsp.compiled import Floats
from monitor.archive.separate import time_ns_of
from monitor.campaign.report.binning import number
from monitor.campaign.report.blocks import Label
from monitor.campaign.report.rotors import Rotor
from monitor.campaign.results import Results
from monitor.stats.fatigue import FIRST_METHOD, method_of, read_histogram

_OF_THE_ROTOR = {"thrust": ("Thrust", "N"), "root_moment": ("Root moment", "N m")}


@dataclass
class Load:
    key: str
    title: str
    unit: str
    # The newest message's table, for its totals.
    newest: dict[str, Any]
    histogram: list[tuple[float, float, float]]
    size: int
    # How a rotor's cycles were counted. None for a measured load.
    method: int | None = None
    doubtful: int = 0
    # For each key of `rate`: the window, the seconds and the rate of each table that was added, in turn.
    _added: dict[str, "array[float]"] = field(
        init=False, default_factory=lambda: defaultdict(lambda: array("d"))
    )

    @property
    def exponents(self) -> list[int]:
        """The Wöhler exponents. The damage and the totals use the first."""
        return [int(key[5:]) for key in self.newest if key.startswith("del_m")]

    def add(self, window: int, table: dict[str, Any]) -> None:
        if not (seconds := table.get("observed_s")):
            return
        rates = {f"m{m}": number(table, f"del_m{m}") ** m for m in self.exponents}
        rates |= {"mean": number(table, "mean"), "damage": number(table, "damage") / seconds}
        for key, rate in rates.items():
            if math.isfinite(rate):
                self._added[key].extend((window, seconds, rate))

    @np.errstate(invalid="ignore")
    def rate(self, key: str) -> tuple[Floats, Floats]:
        """By window, with the seconds behind it: `mean`, `damage` per second, or `m10` for Σ n·range¹⁰ per second."""
        windows, seconds, rates = np.array(self._added[key]).reshape(-1, 3).T
        sums, whole_s = (
            np.bincount(windows.astype(int), each, self.size) for each in (rates * seconds, seconds)
        )
        return sums / whole_s, whole_s.astype(np.float64)


def has_loads(rotor: Rotor) -> bool:
    return any(f"{key}_fatigue" in rotor.newest for key in _OF_THE_ROTOR)


class RotorLoads:
    """Gathers a rotor's loads. Each method of counting makes a load of its own, so that no figure pools two."""

    def __init__(self, results: Results, instrument: str, rotor: Rotor) -> None:
        self._results, self._instrument, self._rotor = results, instrument, rotor
        self._newest = {key: table for key in _OF_THE_ROTOR if (table := rotor.newest.get(f"{key}_fatigue"))}
        self._loads = {(key, method_of(table)): self._new(key, table) for key, table in self._newest.items()}

    def add(self, window: int, stats: dict[str, Any]) -> None:
        for key, newest in self._newest.items():
            if not (table := self._rotor.table(stats).get(f"{key}_fatigue")):
                continue
            method = method_of(table)
            load = self._loads[key, method] = self._loads.get((key, method)) or self._new(key, table)
            if method != method_of(newest):
                load.newest = table
            load.add(window, table)
            load.doubtful += key == "root_moment" and "blade_unconverged" in stats["flags"]

    def loads(self, windows: int) -> list[Load]:
        """Return the loads over this many windows. Those of the last window's method come first."""
        for load in self._loads.values():
            load.size = windows
        return list(self._loads.values())

    def _new(self, key: str, table: dict[str, Any]) -> Load:
        (title, unit), method, name = _OF_THE_ROTOR[key], method_of(table), self._rotor.name
        histogram = _histogram(self._results, self._instrument, f"{key}-{name}" if name else key, method)
        with_method = f"{title}, method {method}"
        if method != method_of(self._newest[key]):
            key, title = f"{key}_method_{method}", with_method
        elif method == FIRST_METHOD:
            title = Label(title, with_method)
        return Load(key, title, unit, table, histogram, 0, method)


def measured_loads(results: Results, end_s: Floats, window_s: Floats) -> list[Load]:
    """Each gauge's load, gathered into an instrument's windows, which end at `end_s`."""
    loads = []
    for name in results.instruments("load"):
        loads.append(load := measured_load(results, name, len(end_s)))
        for message in results.separate_windows(name, "load"):
            middle_s = time_ns_of(message) / 1e9 - message["window_s"] / 2
            window = int(np.searchsorted(end_s, middle_s, "right"))
            is_within = window < len(end_s) and middle_s >= end_s[window] - window_s[window]
            if is_within and message["unit"] == load.unit:
                load.add(window, message)
    return loads


def measured_load(results: Results, name: str, windows: int) -> Load:
    """A gauge's totals and histogram, with nothing in its windows yet."""
    table = results.newest("load", name) or {}
    return Load(
        f"load_{name}", f"{name} (measured)", table["unit"], table, _histogram(results, name, "load"), windows
    )


def _histogram(
    results: Results, name: str, record: str, method: int | None = None
) -> list[tuple[float, float, float]]:
    folder = Path(results.sources[0])
    return read_histogram(folder, name, record, method=method) if folder.is_dir() else []
