"""Replays recordings or a raw archive into a temporary data folder, for the report and the exports."""

import asyncio
import dataclasses
from collections.abc import Sequence
from pathlib import Path

from msgspec.structs import replace

from drivers import Setup
from monitor.campaign.periods import sites_to_replay
from monitor.campaign.points.plan import point_plan, sources_with_sheet
from monitor.campaign.progress import bytes_to_replay, show_progress
from monitor.config.options import Options
from monitor.config.site import Site
from monitor.config.values import HOP_IS_WINDOW
from monitor.runtime.monitor import Monitor
from streaming.tasks import cancel_until_done

_KINDS = ("stats", "spectra", "alert", "point", "load")


def reprocess(
    sources: Sequence[str],
    config: str | None,
    options: Options,
    folder: Path,
    start_ns: int | None = None,
    end_ns: int | None = None,
) -> dict[str, Setup]:
    """Return the last set-up of each series. A velocimeter's recording also becomes one test point."""
    sources, setups = sources_with_sheet(sources, options.points), dict[str, Setup]()
    # Replace the site file's hop at once, or the check could refuse it as too long for the new window.
    for site in sites_to_replay(
        sources, config, dataclasses.replace(options, hop=options.hop or options.window)
    ):
        points = point_plan(site, options.points, start_ns, end_ns)
        site = _for_results(site, folder, options.hop)
        monitor = Monitor(site, kinds=_KINDS, qc=not options.no_qc, whole_points=True, points=points)
        asyncio.run(_run(monitor, bytes_to_replay(site)))
        setups |= monitor.setups
    return setups


async def _run(monitor: Monitor, total_bytes: int) -> None:
    bar = asyncio.create_task(show_progress(monitor, total_bytes))
    try:
        await monitor.run()
    finally:
        await cancel_until_done(bar)


def _for_results(site: Site, folder: Path, hop_s: float | None) -> Site:
    """Without `hop_s` the windows do not overlap. Every window has its spectra."""
    return replace(
        site.without_outputs(),
        instruments={
            name: replace(each, hop=hop_s or each.window or HOP_IS_WINDOW, spectra_every=0.1)
            for name, each in site.instruments.items()
        },
        loads={
            name: replace(each, hop=min(hop_s or each.window, each.window))
            for name, each in site.loads.items()
        },
        data=str(folder),
        storage=replace(site.storage, journal_gb=1e6),
    )
