"""The instrument, its set-up and the settings that made the results."""

from typing import Any

from monitor.campaign.report.blocks import Block
from monitor.campaign.report.record import Record
from monitor.campaign.results import Results


def settings_used(results: Results) -> dict[str, Any]:
    site = results.settings.get("site", {})
    return {
        "results_version": results.settings.get("version", "not recorded"),
        "qc": results.settings.get("qc"),
        "settings": {key: value for key, value in site.items() if key not in ("storage", "health", "alerts")},
    }


def set_up(record: Record) -> list[Block]:
    return []


def notes(record: Record) -> list[str]:
    return record.results.missing(record.name)
