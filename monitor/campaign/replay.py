"""Makes the site for a replay from recordings, a data folder or a site file."""

import dataclasses
import logging
from collections.abc import Sequence
from pathlib import Path

import click
from msgspec.structs import replace

from monitor.archive.gauges import maybe_gauge
from monitor.archive.names import DEFAULT_DATA, name_of
from monitor.archive.reader import archived, gather
from monitor.archive.segments import RAW_FOLDER, raw_folder
from monitor.archive.settings import read_settings
from monitor.config.load import is_site_file, name_of_source, site_from_sources
from monitor.config.loads import Load
from monitor.config.options import Options
from monitor.config.site import Site
from monitor.errors import InputError
from monitor.runtime.links.factory import link_to
from monitor.runtime.site_file import load_site

log = logging.getLogger(__name__)


def site_to_replay(files: Sequence[str], config: str | None, options: Options) -> Site:
    for file in filter(is_site_file, files):
        raise InputError(f"{file} is a site file, not a recording: write --config {file}")
    sources, gauges = _apart(gather(files))
    if config:
        site, options = _from_config(load_site(config), sources, gauges, options)
        return options.applied_to(site)
    for folder in (file for file in files if sources and read_settings(Path(file))):
        log.warning(
            "%s is replayed without its run's heights, headings and rotors: give --config to keep them",
            folder,
        )
    return options.applied_to(replace(site_from_sources(sources), loads=gauges))


def _apart(sources: list[str]) -> tuple[list[str], dict[str, Load]]:
    """The sources that are no gauge's archive, and the gauges of the others by name."""
    found = {source: maybe_gauge(source) for source in sources}
    gauges = {name_of_source(source): gauge for source, gauge in found.items() if gauge}
    return [source for source in sources if not found[source]], gauges


def _from_config(
    site: Site, sources: list[str], gauges: dict[str, Load], options: Options
) -> tuple[Site, Options]:
    live = [name for name, each in site.instruments.items() if link_to(each.source).live]
    live_loads = [name for name, each in site.loads.items() if not each.source or link_to(each.source).live]
    by_name = {name_of(Path(source)): source for source in sources}
    if not sources and not gauges:
        folder = Path(site.data or DEFAULT_DATA)
        if (live or live_loads) and options.data and Path(options.data, RAW_FOLDER).is_dir():
            folder, options = Path(options.data), dataclasses.replace(options, data=None)
        found = {name: str(raw_folder(folder, name)) for name in live + live_loads}
        by_name = {name: source for name, source in found.items() if archived(source)}
        # Eddywatch 0.1.0 kept no archive of gauges, so they may be missing if there is anything else to replay.
        needed = live if site.instruments or len(by_name) > len(live_loads) - len(site.loads) else live_loads
        for name in (name for name in needed if name not in by_name):
            raise InputError(
                f"{name} is live and has no raw archive in {folder}: name its data folder with --data"
            )
    elif by_name.keys() != site.instruments.keys():
        names = list(site.instruments or site.loads)
        if len(sources) != len(names):
            raise InputError(f"give one file for each instrument of the site: {', '.join(names)}")
        by_name = dict(zip(names, sources, strict=True))
    by_name |= {name: each.source or "" for name, each in gauges.items() if name in site.loads}
    site = replace(
        site,
        instruments={
            name: replace(each, source=by_name.get(name, each.source))
            for name, each in site.instruments.items()
        },
        loads={
            name: replace(each, source=by_name.get(name, each.source)) for name, each in site.loads.items()
        },
    )
    if missing := [name for name in live_loads if name not in by_name]:
        click.echo(f"Left out, as their samples are not archived: {', '.join(missing)}", err=True)
        site = _without_loads(site, missing)
    return site.without_outputs() if live or live_loads else site, options


def _without_loads(site: Site, names: list[str]) -> Site:
    """The site without these gauges, and without the rules and hooks that need them."""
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
