"""`eddywatch replay`: the monitor on recordings."""

import gc
from typing import Any

import click

from monitor.cli.options import Positive, monitor_options, points_option


@click.command()
@click.argument("files", nargs=-1, metavar="[FILE|FOLDER]...")
@click.option("--config", metavar="SITE.toml", help="Take the sources and settings from this site file.")
@click.option("--speed", metavar="X", type=Positive(), help="X times the recorded pace. Default: flat out.")
@click.option("--hooks", is_flag=True, help="Give alerts to the hooks and to MQTT. Default: only list them.")
@points_option
@monitor_options
def replay(
    files: tuple[str, ...], config: str | None, speed: float | None, hooks: bool, **chosen: Any
) -> None:
    """Run recordings through the monitor.

    Give files, a folder of them, or a data folder. A profiler's consecutive files are one instrument. With
    --config alone, live sources are read from the archive. With --config and FILEs, these replace its sources, in
    order; a site file with one instrument serves any number of files.
    """
    if not (files or config or chosen["points"]):
        raise click.UsageError("Give a recording, or --config SITE.toml.")
    # Garbage collection would take a tenth of the imports' time and find little. `run_loop` switches it on.
    gc.disable()
    from monitor.campaign.periods import sites_to_replay
    from monitor.campaign.points.plan import point_plan, sources_with_sheet
    from monitor.campaign.progress import bytes_to_replay
    from monitor.cli.display import replay_display
    from monitor.cli.session import Session, run_loop
    from monitor.config.options import Options
    from monitor.runtime.process.compiling import load_kernels_without_the_compiler

    options = Options(**chosen)
    # Sorting out a folder already runs the decoders' kernels.
    load_kernels_without_the_compiler()
    for site in sites_to_replay(sources_with_sheet(files, options.points), config, options):
        display = replay_display(bytes_to_replay(site), options.jsonl)
        points = point_plan(site, options.points)
        run_loop(Session(site, options, display, live=False, speed=speed, hooks=hooks, points=points).run())
