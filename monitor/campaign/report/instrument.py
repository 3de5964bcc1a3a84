"""The instrument, its set-up and the settings that made the results, period by period."""

import json
from itertools import pairwise
from typing import Any

from monitor.campaign.report.blocks import Block, Cell, InsufficientData, Table, utc
from monitor.campaign.report.record import Record
from monitor.campaign.results import Results
from monitor.campaign.settings import NO_EFFECT_TABLES, Period

_MOST_PERIODS_SHOWN, _MOST_CHANGES_NOTED = 8, 5
_LABELS = {
    "setup.model": "Model",
    "setup.serial": "Serial number",
    "setup.frequency_khz": "Frequency (kHz)",
    "setup.channels": "Beams or components",
    "setup.beam_angle_deg": "Beam angle (°)",
    "setup.coordinates": "Recorded in",
    "setup.cells": "Cells",
    "setup.cell_size_m": "Cell size (m)",
    "setup.first_cell_m": "First cell (m)",
    "setup.rate_hz": "Rate (Hz)",
    "setup.pings_averaged": "Pings in a record",
    "setup.burst_pings": "Pings in a burst",
    "setup.burst_interval_s": "Burst interval (s)",
    "setup.ambiguity_m_s": "Ambiguity velocity (m/s)",
    "height": "Height above the bed (m)",
    "heading": "Heading, as set (°)",
    "declination": "Declination (°)",
    "window": "Window (s)",
    "slack_speed": "Slack under (m/s)",
    "qc.enabled": "Quality control",
    "qc.min_correlation": "Least correlation (%)",
    "qc.max_speed": "Highest speed kept (m/s)",
    "qc.despike": "Despiking",
    "remove_vibration": "Vibration removed",
    "version": "Eddywatch",
}


def settings_used(results: Results) -> dict[str, Any]:
    """For the report's last table and its data block. A key that changed is listed by period, and not as one value."""
    shared = results.shared_settings
    changed = {
        f"{name}.{key}": "; ".join(
            f"{_text(p.facts(name).get(key))} {_since(p)}" for p in _where_new(periods, name, key)
        )
        for name in results.instruments() + results.instruments("load")
        for periods in [results.periods(name)]
        for key in _changed_keys(periods, name)
    }
    site = shared.get("site", {})
    return {
        "results_version": shared.get("version", "several" if results.settings else "not recorded"),
        "qc": shared.get("qc"),
        "settings": {key: value for key, value in site.items() if key not in NO_EFFECT_TABLES},
        "settings_by_period": changed,
    }


def set_up(record: Record) -> list[Block]:
    periods = record.results.periods(record.name)
    if not periods:
        raise InsufficientData("This data folder has no record of its settings.")
    shown = periods[-_MOST_PERIODS_SHOWN:]
    facts = [each.facts(record.name) for each in shown]
    keys = [*_LABELS, *(key for key in _changed_keys(periods, record.name) if key not in _LABELS)]
    rows: list[list[Cell]] = [
        [_LABELS.get(key, key), *(_text(each.get(key), "–") for each in facts)]
        for key in keys
        if any(key in each for each in facts)
    ]
    headings = (
        [f"{n}. {_since(each).capitalize()}" for n, each in enumerate(shown, 1)] if shown[1:] else ["Value"]
    )
    caption = "As the results were made, with the defaults that applied."
    if len(shown) < len(periods):
        caption += (
            f" These are the last {len(shown)} of {len(periods)} periods; the table of settings has all."
        )
    if periods[0].from_ns is None:
        caption += " For windows stored by Eddywatch 0.1.0, only the site file of its last run is known."
    return [
        Table("set_up", "Instrument and set-up", caption, dict.fromkeys(["Setting", *headings], ""), rows)
    ]


def notes(record: Record) -> list[str]:
    return notes_on(record.results, record.name)


def notes_on(results: Results, name: str) -> list[str]:
    """Say where the settings changed, and what is missing from the results."""
    changes = []
    for before, after in pairwise(results.periods(name)):
        old, new = before.facts(name), after.facts(name)
        if keys := _changed_keys([before, after], name):
            listed = ", ".join(f"{key} from {_text(old.get(key))} to {_text(new.get(key))}" for key in keys)
            changes.append(f"The settings or the set-up changed {_since(after)}: {listed}.")
    if len(changes) > _MOST_CHANGES_NOTED:
        changes = [f"The settings or the set-up changed {len(changes)} times: see the table of settings."]
    if changes:
        changes[-1] += " The figures pool all periods. Choose one with --start and --end."
    return changes + results.missing(name)


def _changed_keys(periods: list[Period], name: str) -> list[str]:
    """Release 0.1.0 kept no set-up and no effective defaults, so their absence is no change."""
    keys = []
    for before, after in pairwise(periods):
        if not (before.setup and after.setup):
            before, after = (Period(each.from_ns, each.settings, {}, {}) for each in (before, after))
        old, new = before.facts(name), after.facts(name)
        keys += [key for key in old | new if old.get(key) != new.get(key)]
    return list(dict.fromkeys(keys))


def _where_new(periods: list[Period], name: str, key: str) -> list[Period]:
    values = [each.facts(name).get(key) for each in periods]
    return [each for at, each in enumerate(periods) if not at or values[at] != values[at - 1]]


def _since(period: Period) -> str:
    return "from the start" if period.from_ns is None else f"from {utc(period.from_ns / 1e9)}"


def _text(value: Any, unset: str = "not set") -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list) and value and all(isinstance(each, float) for each in value):
        return ", ".join(dict.fromkeys(map(_text, value)))
    if isinstance(value, float):
        return f"{value:.6g}"
    return unset if value in (None, "") else value if isinstance(value, str) else json.dumps(value)
