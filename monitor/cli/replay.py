"""`eddywatch replay`: the monitor on recordings."""

import gc
from typing import Any

import click

from monitor.cli.options import Positive, monitor_options


@click.command()
@click.argument("files", nargs=-1, metavar="[FILE]...")
@click.option("--config", metavar="SITE.toml", help="Take the sources and settings from this site file.")
@click.option("--speed", metavar="X", type=Positive(), help="X times the recorded pace. Default: flat out.")
@click.option("--hooks", is_flag=True, help="Give alerts to the hooks and to MQTT. Default: only list them.")
@monitor_options
def replay(
    files: tuple[str, ...], config: str | None, speed: float | None, hooks: bool, **chosen: Any
) -> None:
    """Run recordings through the monitor.

    Each FILE is one instrument; a data folder, or files of its raw archive, may be given too. With --config
    alone, live sources are read from the archive. With --config and FILEs, these replace its sources, in order.
    """
    if not files and not config:
        raise click.UsageError("Give a recording, or --config SITE.toml.")
    # Garbage collection would take a tenth of the imports' time and find little. `run_loop` switches it on.
    gc.disable()
    from monitor.campaign.periods import sites_to_replay
    from monitor.config.options import Options

    options = Options(**chosen)
    sites = sites_to_replay(files, config, options)

    from monitor.archive.reader import archived
    from monitor.campaign.points.plan import point_plan
    from monitor.cli.display import replay_display
    from monitor.cli.session import Session, run_loop
    from monitor.runtime.inspection.reading import recording_path

    for site in sites:
        total_bytes = 0
        for source in (
            each.source or "" for table in (site.instruments, site.loads) for each in table.values()
        ):
            paths = [segment.data for segment in archived(source)] or [recording_path(source)]
            total_bytes += sum(path.stat().st_size for path in paths)
        display, points = replay_display(total_bytes, options.jsonl), point_plan(site, None)
        run_loop(Session(site, options, display, live=False, speed=speed, hooks=hooks, points=points).run())
