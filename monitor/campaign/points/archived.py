"""The test points of a live run, planned again for a replay of its raw archive."""

import logging
from collections.abc import Sequence
from pathlib import Path

from monitor.archive.names import JOURNAL_FILE, name_of
from monitor.archive.reader import archived, index_of
from monitor.archive.segments import RAW_FOLDER, Event, Segment, segments_in
from monitor.archive.settings import read_settings
from monitor.campaign.stored_journal import open_journal
from monitor.catalogue.metric import value_at
from monitor.config.site import Site
from monitor.runtime.points.entry import Entry, nanoseconds
from monitor.runtime.points.plan import PlannedPoint
from monitor.runtime.points.store import read_entries
from streaming import JournalError

log = logging.getLogger(__name__)

_MAX_MARGIN_NS = 1_000_000


def archived_points(site: Site) -> dict[str, list[PlannedPoint]]:
    """Return the live points of each instrument or group that has any and is read from a raw archive."""
    sources = {name: each.source for name, each in site.instruments.items()}
    sources |= {name: sources[group.members[0]] for name, group in site.groups.items()}
    entries: dict[Path, list[Entry]] = {}
    planned = {}
    for name, source in sources.items():
        chain = archived(source)
        raw = chain[0].data.parent.resolve() if chain else None
        if raw is None or raw.parent.name != RAW_FOLDER:
            continue
        folder, live_name = raw.parent.parent, name if name in site.groups else name_of(raw)
        if folder not in entries:
            entries[folder] = folder_entries(folder)
        if own := [each for each in entries[folder] if each.instrument == live_name]:
            _warn_of_other_clock(site, name, folder, live_name)
            span_ns = _span_ns(chain)
            planned[name] = [_planned(each, *span_ns) for each in own]
    return planned


def folder_entries(folder: Path) -> list[Entry]:
    """Return the entries of a data folder's points, from their own records alone if the journal is lost."""
    if (folder / JOURNAL_FILE).is_file():
        try:
            with open_journal(folder) as journal:
                return read_entries(folder, journal)
        except JournalError as error:
            log.warning("test points that only the journal holds are left out: %s", error)
    return read_entries(folder, None)


def _warn_of_other_clock(site: Site, name: str, folder: Path, live_name: str) -> None:
    """Points are found again by their times, so another `clock` could cut them from other pings unnoticed."""
    live = value_at(read_settings(folder), ("site", "instruments", live_name, "clock"))
    if live and name in site.instruments and live != site.instruments[name].clock:
        log.warning(
            '%s: the last live run had clock = "%s" and this replay has "%s", so its test points may get the'
            " wrong pings: replay with the same `clock`",
            *(name, live, site.instruments[name].clock),
        )


def _planned(entry: Entry, from_ns: float, to_ns: float) -> PlannedPoint:
    start_ns, end_ns = nanoseconds(entry.start), nanoseconds(entry.time)
    # Put the bounds between pings, so that the rounding of the stored times neither adds a ping nor drops one.
    margin_ns = min((end_ns - start_ns) // max(entry.pings, 1) // 4, _MAX_MARGIN_NS)
    return PlannedPoint(
        entry.label,
        start_ns - margin_ns,
        end_ns - margin_ns,
        origin=entry.instrument,
        is_expected=from_ns <= (start_ns + end_ns) / 2 < to_ns,
        live_pings=entry.pings,
        status=entry.status,
        edits=entry.edits,
    )


def _span_ns(chain: Sequence[Segment]) -> tuple[float, float]:
    """Return the time that this part of the archive stands for. The first and the last part have an open end."""
    every = segments_in(chain[0].data.parent)
    has_earlier = every[0].number < chain[0].number
    later = [each for each in every if each.number > chain[-1].number]
    return _first_arrival_ns(chain) if has_earlier else -float("inf"), _first_arrival_ns(later)


def _first_arrival_ns(chain: Sequence[Segment]) -> float:
    for segment in chain:
        records = index_of(segment)
        if len(times_ns := records["time_ns"][records["event"] < Event.CUT]):
            return int(times_ns[0])
    return float("inf")
