"""The periods of a data folder's results that share their settings, version and set-up."""

from dataclasses import dataclass, replace
from typing import Any

from monitor.archive.history import Run, SeriesStart
from monitor.catalogue.series import instrument_of
from monitor.config.keys import dotted

Table = dict[str, Any]
# These tables of the site file change no stored number.
NO_EFFECT_TABLES = ("storage", "health", "alerts")


@dataclass(frozen=True)
class Period:
    # The end of its first window. None if it holds all results from before the history began.
    from_ns: int | None
    # `version`, `qc` and `site`, as in `settings.json`.
    settings: Table
    setup: Table
    effective: Table

    def keys_of(self, name: str) -> Table:
        """The instrument's keys in the site file. A group has those of its first member."""
        site = self.settings.get("site", {})
        known: dict[str, Table] = site.get("instruments", {}) | site.get("loads", {})
        if group := site.get("groups", {}).get(name):
            name = group["members"][0]
        return known.get(instrument_of(name, known), {})

    def facts(self, name: str) -> Table:
        """All that bears on this instrument's results, by dotted key."""
        site = self.settings.get("site", {})
        shared = {
            key: site[key] for key in site.keys() - {*NO_EFFECT_TABLES, "instruments", "groups", "loads"}
        }
        keys = dotted(self.keys_of(name)) | self.effective
        if not self.settings.get("qc", True):
            keys["qc.enabled"] = False
        version = {"version": self.settings.get("version", "not recorded")}
        return version | keys | dict(sorted(dotted(shared, "site.").items())) | dotted(self.setup, "setup.")


def periods_of(
    runs: list[tuple[Run, list[SeriesStart]]], name: str, first_ns: int | None, last_ns: int | None
) -> list[Period]:
    """The periods that hold the windows of `name` from `first_ns` to `last_ns`, oldest first."""
    found: list[Period] = []
    for run, starts in runs:
        if run.started_ns is None or name in run.settings.get("site", {}).get("loads", {}):
            found.append(Period(run.started_ns, run.settings, {}, {}))
        found += [Period(s.end_ns, run.settings, s.setup, s.effective) for s in starts if s.name == name]
    found.sort(key=lambda each: -(2**63) if each.from_ns is None else each.from_ns)
    begun = [
        each for each in found if first_ns is not None and (each.from_ns is None or each.from_ns <= first_ns)
    ]
    later = [each for each in found[len(begun) :] if last_ns is None or (each.from_ns or 0) <= last_ns]
    periods: list[Period] = []
    for period in begun[-1:] + later or found[:1]:
        # A restart that changed nothing, or one whose only window was made again, begins no period.
        if periods and periods[-1].from_ns == period.from_ns:
            periods.pop()
        if periods and periods[-1].facts(name) == period.facts(name):
            period = replace(period, from_ns=periods.pop().from_ns)
        periods.append(period)
    return periods


def shared_settings(periods: list[Period]) -> Table:
    """The settings that all these periods have in common, so that none is stated for windows that lacked it."""
    return _common([each.settings for each in periods]) if periods else {}


def _common(tables: list[Table]) -> Table:
    shared = {}
    for key, value in tables[-1].items():
        values = [table.get(key) for table in tables]
        if all(isinstance(each, dict) for each in values):
            shared[key] = _common([table[key] for table in tables])
        elif all(each == value for each in values):
            shared[key] = value
    return shared
