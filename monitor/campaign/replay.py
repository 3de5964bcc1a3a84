"""Makes the site for a replay from recordings, a data folder or a site file."""

import dataclasses
import logging
from collections.abc import Sequence
from pathlib import Path

import click
from msgspec.structs import replace

from monitor.archive.names import DEFAULT_DATA, name_of
from monitor.archive.reader import archived, gather
from monitor.archive.segments import RAW_FOLDER, raw_folder
from monitor.archive.settings import read_settings
from monitor.config.http import Http
from monitor.config.load import is_site_file, site_from_sources
from monitor.config.options import Options
from monitor.config.site import Site
from monitor.errors import InputError
from monitor.runtime.links.factory import link_to
from monitor.runtime.site_file import load_site

log = logging.getLogger(__name__)


def site_to_replay(files: Sequence[str], config: str | None, options: Options) -> Site:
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
