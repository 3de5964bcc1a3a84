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
from monitor.campaign.report.tank.traverse.assembly import make_traverse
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
    traverse = make_traverse(results, made)
    subject = sources[0] if site_name == "local" else site_name
    if traverse and site_name == "local" and len(sources) > 2:
        subject += f" and {len(sources) - 1} more files"
    return render(f"{kinds} report: {subject}", made, made_with, traverse), made
