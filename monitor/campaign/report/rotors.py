"""The rotors whose inflow an instrument measured. Each has a chapter."""

import math
from dataclasses import dataclass
from typing import Any

from monitor.campaign.report.binning import number
from monitor.campaign.results import Results


@dataclass(frozen=True)
class Rotor:
    # None for the site's `[rotor]`, or if there is no rotor.
    name: str | None
    is_first: bool
    min_coverage: float
    # The rotor's table in the last `stats` message.
    newest: dict[str, Any]

    def table(self, stats: dict[str, Any]) -> dict[str, Any]:
        """Return this rotor's table. The first rotor's is read from `rotor`, which survives renaming."""
        return (stats.get("rotor") if self.is_first else (stats.get("rotors") or {}).get(self.name)) or {}

    def has_disk(self, hub_m: float, diameter_m: float) -> bool:
        # Compare with a tolerance, because messages hold only seven digits.
        return all(
            math.isclose(number(self.newest, key), value, rel_tol=1e-6)
            for key, value in (("hub_height", hub_m), ("diameter", diameter_m))
        )


def rotors_of(results: Results, instrument: str) -> list[Rotor]:
    """Return the rotors in the last window. If there is none, return one whose tables are empty."""
    stats, site = results.newest("stats", instrument) or {}, results.settings.get("site", {})
    first, named = stats.get("rotor") or {}, stats.get("rotors") or {}
    # Where the site's `[rotor]` is not this instrument's, `rotor` repeats the first named one.
    tables: dict[str | None, Any] = (
        named if first == next(iter(named.values()), None) else {None: first} | named
    )
    configs = {None: site.get("rotor", {})} | site.get("rotors", {})
    return [
        Rotor(name, not index, configs.get(name, {}).get("min_coverage", 0.5), table)
        for index, (name, table) in enumerate(tables.items())
    ]
