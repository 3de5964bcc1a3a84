"""Which test points a replay is to make."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from msgspec.structs import replace

from monitor.archive.reader import archived
from monitor.campaign.points.archived import archived_points
from monitor.campaign.points.files import file_beside_sheet, match_rows
from monitor.campaign.points.sheet import SheetRow, read_point_sheet
from monitor.config.site import Site
from monitor.errors import InputError
from monitor.runtime.links.factory import link_to
from monitor.runtime.points.plan import PlannedPoint, PointPlan

log = logging.getLogger(__name__)


def sources_with_sheet(sources: Sequence[str], sheet: str | None) -> list[str]:
    """Return the sources, or if there are none, the files that the sheet names."""
    if sources or not sheet:
        return list(sources)
    rows = read_point_sheet(Path(sheet), warns=False)
    return list(dict.fromkeys(str(file_beside_sheet(row, Path(sheet))) for row in rows))


def point_plan(
    site: Site, sheet: str | None, start_ns: int | None = None, end_ns: int | None = None
) -> PointPlan:
    """Plan the sheet's points, and for a raw archive that the sheet does not name, those of its live run."""
    points = archived_points(site)
    if sheet and site.instruments:
        points |= _sheet_points(site, Path(sheet))
        if unlisted := [each.source for name, each in site.instruments.items() if name not in points]:
            log.warning("%s has no row for these, so they have no position: %s", sheet, ", ".join(unlisted))
    return PointPlan(points, start_ns, end_ns)


def _sheet_points(site: Site, sheet: Path) -> dict[str, list[PlannedPoint]]:
    rows = read_point_sheet(sheet)
    instruments = {_recording(each.source): name for name, each in site.instruments.items()}
    matches = match_rows(rows, instruments, sheet)
    if not matches:
        raise InputError(
            f"{rows[0].place}: neither {rows[0].file!r} nor any other row's file is among the recordings given:"
            f" check the column file against {', '.join(path.name for path in list(instruments)[:8])}"
        )
    by_instrument: dict[str, list[SheetRow]] = defaultdict(list)
    for row in rows:
        if row in matches:
            by_instrument[instruments[matches[row]]].append(row)
        else:
            log.warning("%s: %r is not among the recordings, so this row is left out", row.place, row.file)
    return {name: _planned(name, own) for name, own in by_instrument.items()}


def _recording(source: str) -> Path:
    chain = archived(source)
    return chain[0].data if len(chain) == 1 else Path(link_to(source).name)


def _planned(instrument: str, rows: list[SheetRow]) -> list[PlannedPoint]:
    points: list[PlannedPoint] = []
    for row in rows:
        start_ns = round((row.start_s or 0) * 1e9)
        end_ns = None if row.end_s is None else round(row.end_s * 1e9)
        for earlier in (each for each in points if (each.start_ns, each.end_ns) == (start_ns, end_ns)):
            raise InputError(
                f"{row.place}: this row has the same pings of {row.file!r} as {earlier.origin.rpartition(', ')[2]}:"
                " check the file, or give each row its own start and end"
            )
        name = row.label.name or instrument + (f" {_trim(row)}" if len(rows) > 1 else "")
        points.append(PlannedPoint(replace(row.label, name=name), start_ns, end_ns, True, row.place))
    return points


def _trim(row: SheetRow) -> str:
    start = f"{row.start_s or 0:g}"
    return f"from {start} s" if row.end_s is None else f"{start} to {row.end_s:g} s"
