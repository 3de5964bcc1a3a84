"""`eddywatch replay`: the monitor on recordings."""

from __future__ import annotations

import dataclasses
import gc
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from monitor.cli.options import Options, Positive, monitor_options
from monitor.cli.run import DEFAULT_DATA
from monitor.errors import InputError

if TYPE_CHECKING:
    from monitor.config.site import Site

log = logging.getLogger(__name__)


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
    # Imports leave little garbage, and looking for it is a tenth of their time. `run_loop` resumes.
    gc.disable()
    options = Options(**chosen)
    site = site_to_replay(files, config, options)

    from monitor.archive.reader import archived
    from monitor.cli.session import Session, run_loop
    from monitor.runtime.reading import recording_path
    from monitor.terminal.display import replay_display

    total_bytes = 0
    for each in site.instruments.values():
        paths = [segment.data for segment in archived(each.source)] or [recording_path(each.source)]
        total_bytes += sum(path.stat().st_size for path in paths)
    total_bytes += sum(recording_path(each.source or "").stat().st_size for each in site.loads.values())
    run_loop(
        Session(
            site, options, replay_display(total_bytes, options.jsonl), live=False, speed=speed, hooks=hooks
        ).run()
    )


def site_to_replay(files: Sequence[str], config: str | None, options: Options) -> Site:
    from monitor.archive.reader import gather
    from monitor.config.load import is_site_file, load_site, site_from_sources
    from monitor.runtime.provenance import read_settings

    if not files and not config:
        raise click.UsageError("Give a recording, or --config SITE.toml.")
    for file in filter(is_site_file, files):
        raise InputError(f"{file} is a site file, not a recording: write --config {file}")
    if not config:
        for folder in (file for file in files if read_settings(Path(file))):
            log.warning(
                "%s is replayed without its run's heights, headings and rotors: give --config to keep them",
                folder,
            )
        return options.applied_to(site_from_sources(gather(files)))
    site, options = _from_config(load_site(config), gather(files), options)
    return options.applied_to(site)


def _from_config(site: Site, sources: list[str], options: Options) -> tuple[Site, Options]:
    from msgspec.structs import replace

    from monitor.archive.names import name_of
    from monitor.archive.reader import archived
    from monitor.archive.segments import RAW_FOLDER, raw_folder
    from monitor.config.http import Http
    from monitor.runtime.reading import link_to

    live = [name for name, each in site.instruments.items() if link_to(each.source).live]
    by_name = {name_of(Path(source)): source for source in sources}
    if not sources:
        folder = Path(site.data or DEFAULT_DATA)
        if live and options.data and Path(options.data, RAW_FOLDER).is_dir():
            folder, options = Path(options.data), dataclasses.replace(options, data=None)
        by_name = {name: str(raw_folder(folder, name)) for name in live}
        for name in (name for name in live if not archived(by_name[name])):
            raise InputError(
                f"{name} is live and has no raw archive in {folder}: name its data folder with --data"
            )
    elif by_name.keys() != site.instruments.keys():
        if len(sources) != len(site.instruments):
            raise InputError(f"give one file for each instrument of the site: {', '.join(site.instruments)}")
        by_name = dict(zip(site.instruments, sources, strict=True))
    instruments = {
        name: replace(each, source=by_name.get(name, each.source)) for name, each in site.instruments.items()
    }
    live_loads = [name for name, each in site.loads.items() if not each.source or link_to(each.source).live]
    if live_loads:
        click.echo(f"Left out, as their samples are not archived: {', '.join(live_loads)}", err=True)
        site = _without_loads(site, live_loads)
    if live or live_loads:
        # Its controllers must not hear old flow as new, nor its journal be written by two.
        site = replace(site, mqtt=None, influx=None, modbus=None, http=Http(), data=None)
    return replace(site, instruments=instruments), options


def _without_loads(site: Site, names: list[str]) -> Site:
    """Nor the rules that need them."""
    from msgspec.structs import replace

    loads = {name: each for name, each in site.loads.items() if name not in names}
    gone = {
        alert.name
        for alert in site.alerts
        for test in (alert, *alert.when)
        if test.instrument in names or (not loads and (test.metric or "").startswith("load."))
    }
    hooks = tuple(
        replace(hook, alerts=tuple(name for name in hook.alerts if name not in gone))
        for hook in site.hooks
        if not hook.alerts or set(hook.alerts) - gone
    )
    return replace(site, loads=loads, hooks=hooks, alerts=tuple(a for a in site.alerts if a.name not in gone))
