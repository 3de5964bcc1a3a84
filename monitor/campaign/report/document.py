"""Puts a report together: its chapters, its title, and what made it."""

import dataclasses
from collections.abc import Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

from monitor.campaign.report.blocks import Chapter, utc
from monitor.campaign.report.chapters import chapters
from monitor.campaign.report.instrument import settings_used
from monitor.campaign.report.page import render
from monitor.campaign.report.record import Choices
from monitor.campaign.results import Results


def make_report(
    results: Results, instruments: list[str], choices: Choices, named: Sequence[str]
) -> tuple[str, list[Chapter]]:
    """Return the page and its chapters. `named` are the paths that the user gave."""
    made = chapters(results, instruments, choices)
    # Give only the names, since the report is sent to others, who need not see this computer's folders.
    sources = [Path(name).resolve().name for name in named]
    limits = {"start": results.start_ns, "end": results.end_ns}
    made_with = {
        "version": version("eddywatch"),
        "made": datetime.now(UTC).strftime("%Y-%m-%d %H:%M"),
        "sources": sources,
        "options": dataclasses.asdict(choices)
        | {key: utc(ns / 1e9) for key, ns in limits.items() if ns is not None},
        **settings_used(results),
    }
    site_name = results.settings.get("site", {}).get("site", "local")
    kinds = " and ".join(sorted({each.kind for each in made})).capitalize()
    return render(
        f"{kinds} report: {sources[0] if site_name == 'local' else site_name}", made, made_with
    ), made
