"""Makes the site for a replay from recordings, a data folder or a site file."""

import dataclasses
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import click
from msgspec.structs import replace

from drivers.recording import locate_recording
from monitor.archive.gauges import maybe_gauge
from monitor.archive.names import DEFAULT_DATA, name_of
from monitor.archive.reader import archived, gather
from monitor.archive.segments import RAW_FOLDER, raw_folder
from monitor.campaign.recordings.finding import find_recordings, is_plain_folder
from monitor.campaign.template import for_each_source
from monitor.config.keys import instrument_with
from monitor.config.load import is_site_file, name_of_source, site_from_sources
from monitor.config.loads import Load
from monitor.config.options import Options
from monitor.config.site import Instrument, Site
from monitor.errors import InputError
from monitor.pipeline.decoding import hints_of
from monitor.runtime.links.factory import link_to
from monitor.runtime.site_file import checked_site


def site_to_replay(files: Sequence[str], config: str | None, options: Options) -> Site:
    """`files` are recordings, folders of them, or data folders. Raises `InputError`."""
    for file in filter(is_site_file, files):
        raise InputError(f"{file} is a site file, not a recording: write --config {file}")
    site = checked_site(config, needs_sources=not files) if config else None
    sources, gauges = _apart(_sources(files, site, options))
    if site:
        is_in_order = not any(map(is_plain_folder, files))
        site, options = _from_config(site, sources, gauges, options, is_in_order)
        return options.applied_to(site)
    return options.applied_to(replace(site_from_sources(sources, taken=gauges), loads=gauges))


def _sources(files: Sequence[str], site: Site | None, options: Options) -> list[str]:
    if site and (not site.instruments or _is_one_each(files, site)):
        return gather(files)
    configs = list(site.instruments.values()) if site else []
    config = instrument_with(configs[0] if len(configs) == 1 else Instrument(source=""), options.keys)
    # A sheet gives each file a position of its own, so with one no files are joined.
    return find_recordings(files, hints_of(config), join=not options.points)


def _is_one_each(files: Sequence[str], site: Site) -> bool:
    """Whether the user named one file for each instrument of the site, which then get them as they are."""
    with suppress(OSError):
        paths = {Path(file) for file in files}
        has_sidecars = len({locate_recording(path)[1] for path in paths}) < len(paths)
        return (
            len(files) == len(site.instruments) and not has_sidecars and not any(map(is_plain_folder, files))
        )
    return False


def _apart(sources: list[str]) -> tuple[list[str], dict[str, Load]]:
    """The sources that are no gauge's archive, and the gauges of the others by name."""
    found = {source: maybe_gauge(source) for source in sources}
    gauges = {name_of_source(source): gauge for source, gauge in found.items() if gauge}
    return [source for source in sources if not found[source]], gauges


def _is_live(source: str, is_replaced: bool) -> bool:
    """A source that is replaced need not be usable. It then counts as live, which keeps the site's outputs off."""
    try:
        return link_to(source).live
    except InputError:
        if is_replaced:
            return True
        raise


def _matched(site: Site, sources: list[str], is_in_order: bool) -> dict[str, str]:
    """The source for each instrument, or for each gauge of a site that has nothing else."""
    names = list(site.instruments or site.loads)
    if len(sources) != len(names):
        raise InputError(
            f"give one file for each instrument of the site: {', '.join(names)};"
            " a site file with one instrument serves any number of files"
        )
    if is_in_order or len(names) == 1:
        return dict(zip(names, sources, strict=True))
    # A folder's order says nothing of which file is whose, and a guess would give them the wrong heights.
    by_name = {name_of_source(source): source for source in sources}
    if by_name.keys() != set(names):
        raise InputError(
            f"cannot tell which file in the folder is whose: name the files in the order {', '.join(names)}"
        )
    return by_name


def _from_config(
    site: Site, sources: list[str], gauges: dict[str, Load], options: Options, is_in_order: bool
) -> tuple[Site, Options]:
    live = [name for name, each in site.instruments.items() if _is_live(each.source, bool(sources))]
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
    elif len(site.instruments) == 1 and len(sources) > 1:
        site, by_name = for_each_source(site, sources), {}
    elif by_name.keys() != site.instruments.keys():
        by_name = _matched(site, sources, is_in_order)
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
