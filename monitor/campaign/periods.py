"""The sites to replay, one after another: a raw archive has one for each period of its stored settings."""

import logging
import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from monitor.alerts.built_in import all_rules
from monitor.archive.history import Run, read_history
from monitor.archive.reader import archived, gather
from monitor.archive.segments import RAW_FOLDER, Segment
from monitor.campaign.replay import site_to_replay
from monitor.config.alerts import Alert, Health
from monitor.config.fatigue import Fatigue
from monitor.config.options import Options
from monitor.config.site import Site
from monitor.config.tables import to_table
from monitor.errors import InputError

log = logging.getLogger(__name__)

Chains = dict[str, list[Segment]]
# What a replay takes from the stored site besides its sources and rules.
_SHARED_KEYS = ("site", "flood_direction", "density", "latitude", "longitude", "groups", "rotor", "rotors")


def sites_to_replay(files: Sequence[str], config: str | None, options: Options) -> list[Site]:
    """Without `config`, one data folder's archive is replayed with the settings that it was recorded with."""
    chains = [] if config else [archived(source) for source in gather(files)]
    folders = {chain[0].data.resolve().parent.parent if chain else None for chain in chains}
    raw = next(iter(folders)) if len(folders) == 1 else None
    if not (raw and raw.name == RAW_FOLDER and (runs := [run for run, _ in read_history(raw.parent)])):
        if any(chains):
            log.warning(
                "no settings are stored for this archive, so it gets the defaults: give --config to change that"
            )
        return [site_to_replay(files, config, options)]
    plain = site_to_replay(files, None, Options())
    instruments = {name: archived(each.source) for name, each in plain.instruments.items()}
    gauges = {name: archived(each.source or "") for name, each in plain.loads.items()}
    sites = _by_period(plain, runs, instruments | gauges, options)
    if len(sites) > 1:
        log.info("the settings changed between runs, so each period is replayed with its own")
        # Replay the gauges apart, or an instrument's new settings would start their totals again.
        sites = _by_period(plain, runs, instruments, options) + _by_period(plain, runs, gauges, options)
    return sites


def _by_period(plain: Site, runs: list[Run], chains: Chains, options: Options) -> list[Site]:
    # Each period's site as a whole, its stored settings, and its segments.
    periods: list[tuple[Site, dict[str, Any], Chains]] = []
    for run, parts in zip(runs, _split(runs, chains), strict=True):
        if not parts:
            continue
        # Compare whole sites, so that a source that was silent for one run does not begin a period.
        site = _stored_site(plain, run.settings, chains, options)
        if periods and replace(periods[-1][0], alerts=()) == replace(site, alerts=()):
            earlier = periods.pop()[2]
            parts = {name: earlier.get(name, []) + parts.get(name, []) for name in earlier | parts}
        periods.append((site, run.settings, parts))
    return [_stored_site(plain, settings, parts, options) for _, settings, parts in periods]


def _split(runs: list[Run], chains: Chains) -> list[Chains]:
    """The segments of each run. The first also gets any from before the history began."""
    parts: list[Chains] = [{} for _ in runs]
    for name, chain in chains.items():
        for segment in chain:
            # Take the last such run, since the numbers start again if the archive is deleted.
            begun = (at for at, run in enumerate(runs) if run.segments.get(name, math.inf) <= segment.number)
            parts[max(begun, default=0)].setdefault(name, []).append(segment)
    return parts


def _stored_site(plain: Site, settings: dict[str, Any], chains: Chains, options: Options) -> Site:
    """The site as it was stored, with these parts of the archive as its sources, and the options on top."""
    stored = settings.get("site", {})
    values = {key: stored[key] for key in _SHARED_KEYS if key in stored}
    for kind, found in (("instruments", plain.instruments), ("loads", plain.loads)):
        values[kind] = {
            name: stored[kind][name] | {"source": _source(chain)}
            for name, chain in chains.items()
            if name in found and name in stored.get(kind, {})
        }
    try:
        site = to_table(values, Site)
    except InputError as error:
        raise InputError(
            f"the data folder's stored settings cannot be used ({error}): give --config"
        ) from None
    instruments = {
        n: replace(each, source=_source(chains[n])) for n, each in plain.instruments.items() if n in chains
    }
    loads = {n: replace(each, source=_source(chains[n])) for n, each in plain.loads.items() if n in chains}
    instruments |= site.instruments
    if not settings.get("qc", True):
        instruments = {
            n: replace(each, qc=replace(each.qc, enabled=False)) for n, each in instruments.items()
        }
    site = _without_the_absent(replace(site, instruments=instruments, loads=loads | site.loads))
    return options.applied_to(_with_rules(site, stored))


def _source(chain: list[Segment]) -> str:
    return f"{chain[0].data.parent}#{chain[0].number}-{chain[-1].number}"


def _without_the_absent(site: Site) -> Site:
    """Leave out the groups and rotors of instruments that are not replayed, and blades whose files have gone."""
    groups = {
        name: each for name, each in site.groups.items() if set(each.members) <= site.instruments.keys()
    }
    rotors = {}
    for name, rotor in ({None: site.rotor} | site.rotors).items():
        if rotor is None:
            continue
        present = tuple(each for each in rotor.instruments if each in site.instruments or each in groups)
        if rotor.instruments and not present:
            continue
        blades = rotor.blades
        paths = (
            [blades.geometry_file, blades.polar_file, *(each.polar_file for each in blades.polars)]
            if blades
            else []
        )
        for path in [path for path in paths if path and not Path(path).is_file()][:1]:
            _warn_once(f"the blades' table {path} is not there, so their loads are left out: give --config")
            rotor = replace(rotor, blades=None, root_moment_fatigue=Fatigue())
        carrier = rotor.moves_with if rotor.moves_with in site.instruments else None
        rotors[name] = replace(rotor, instruments=present, moves_with=carrier)
    named = {name: each for name, each in rotors.items() if name is not None}
    return replace(site, groups=groups, rotor=rotors.get(None), rotors=named)


def _with_rules(site: Site, stored: dict[str, Any]) -> Site:
    """Add the stored rules that still have their instruments and rotors. Their hooks were not stored."""
    with suppress(InputError):
        site = replace(site, health=to_table(stored.get("health", {}), Health))
    for values in stored.get("alerts", ()):
        with suppress(InputError):
            all_rules(wider := replace(site, alerts=(*site.alerts, to_table(values, Alert))))
            site = wider
    return site


@cache
def _warn_once(text: str) -> None:
    log.warning("%s", text)
