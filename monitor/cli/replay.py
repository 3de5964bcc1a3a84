"""`eddywatch replay`: the monitor on recordings."""

from typing import Any

import click

from monitor.cli.options import Options, Positive, monitor_options
from monitor.errors import InputError


@click.command()
@click.argument("files", nargs=-1, metavar="[FILE]...")
@click.option("--config", metavar="SITE.toml", help="Take the sources and settings from this site file.")
@click.option("--speed", metavar="X", type=Positive(), help="X times the recorded pace. Default: flat out.")
@monitor_options
def replay(files: tuple[str, ...], config: str | None, speed: float | None, **chosen: Any) -> None:
    """Run recordings through the monitor.

    Each FILE is one instrument. With --config as well, FILEs replace the site's sources, in order.
    """
    from msgspec.structs import replace

    from monitor.config.load import is_site_file, load_site, site_from_sources

    if not files and not config:
        raise click.UsageError("Give a recording, or --config SITE.toml.")
    for file in filter(is_site_file, files):
        raise InputError(f"{file} is a site file, not a recording: write --config {file}")
    options = Options(**chosen)
    site = load_site(config) if config else site_from_sources(files)
    if config and files:
        if len(files) != len(site.instruments):
            raise InputError(f"give one file for each instrument of {config}: {', '.join(site.instruments)}")
        pairs = zip(site.instruments.items(), files, strict=True)
        site = replace(site, instruments={name: replace(each, source=file) for (name, each), file in pairs})
    site = options.applied_to(site)

    from monitor.cli.session import Session, run_loop
    from monitor.runtime.reading import recording_path
    from monitor.terminal.display import replay_display

    paths = [recording_path(each.source) for each in site.instruments.values()]
    display = replay_display(sum(path.stat().st_size for path in paths), options.jsonl)
    run_loop(Session(site, options, display, live=False, speed=speed).run())
