"""`eddywatch run`: the live monitor."""

from __future__ import annotations

import gc
import os
from typing import TYPE_CHECKING, Any

import click

from monitor.archive.names import DEFAULT_DATA
from monitor.cli.options import monitor_options

if TYPE_CHECKING:
    from monitor.config.options import Options
    from monitor.config.site import Site


@click.command()
@click.argument("sources", nargs=-1, required=True, metavar="SITE.toml | URL...")
@monitor_options
def run(sources: tuple[str, ...], **chosen: Any) -> None:
    """Monitor live instruments, until Ctrl+C.

    Give a site file, or links such as tcp://192.0.2.1:9002 and serial://COM3?baud=115200.
    """
    # Pause garbage collection, which takes a tenth of the import time. `run_loop` resumes it.
    gc.disable()
    # Turn off huge pages: clearing one for a window's buffer can hold up a ping for 10 ms.
    os.environ.setdefault("NUMPY_MADVISE_HUGEPAGE", "0")

    from monitor.config.options import Options

    options = Options(**chosen)
    site = live_site(sources, options)

    from msgspec.structs import replace

    from monitor.cli.display import live_display
    from monitor.cli.session import Session, run_loop

    site = replace(site, data=site.data or DEFAULT_DATA, http=site.http.on_by_default())
    run_loop(Session(site, options, live_display(options.jsonl), live=True).run())


def live_site(sources: tuple[str, ...], options: Options) -> Site:
    from monitor.config.load import is_site_file, site_from_sources
    from monitor.runtime.site_file import load_site

    if len(sources) > 1 and any(map(is_site_file, sources)):
        raise click.UsageError("Give one site file, or links alone.")
    return options.applied_to(
        load_site(sources[0]) if is_site_file(sources[0]) else site_from_sources(sources)
    )
