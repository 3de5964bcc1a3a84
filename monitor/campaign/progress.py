"""The progress bar of a replay."""

import asyncio
import sys

from monitor.archive.reader import archived
from monitor.config.site import Site
from monitor.runtime.links.factory import recording_paths
from monitor.runtime.monitor import Monitor

_REFRESH_S = 0.2


def bytes_to_replay(site: Site) -> int:
    """Raises `InputError` if a source is live or does not exist."""
    sources = [each.source or "" for table in (site.instruments, site.loads) for each in table.values()]
    return sum(
        path.stat().st_size
        for source in sources
        for path in [segment.data for segment in archived(source)] or recording_paths(source)
    )


async def show_progress(monitor: Monitor, total_bytes: int) -> None:
    """Show a bar until cancelled, if standard error is a terminal."""
    # A Windows program without a console has no standard error at all.
    if not (sys.stderr and sys.stderr.isatty()):
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        bar = progress.add_task("Replaying", total=total_bytes)
        while True:
            progress.update(bar, completed=sum(s["counters"]["bytes"] for s in monitor.status().values()))
            await asyncio.sleep(_REFRESH_S)
