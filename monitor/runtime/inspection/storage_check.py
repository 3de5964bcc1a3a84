"""For `check`: how many days of a site's data fit in its data folder."""

from dataclasses import dataclass
from pathlib import Path

from monitor.archive.segments import RECORD, raw_folder, segments_in
from monitor.config.site import Site
from monitor.runtime.storage import archive_reserve_bytes, maybe_bytes
from streaming.disk import bytes_allowed, disk_space

_DAY_S = 86_400
# A stored window with its spectra, fitted to what `benchmarks/campaign.py` measures for five beams.
_WINDOW_BYTES, _CELL_BYTES = 15_000, 430


@dataclass(frozen=True)
class DataRate:
    """What one instrument adds in a day, if it pings without rest."""

    raw_bytes: float
    result_bytes: float

    @classmethod
    def of(cls, bytes_per_ping: float, rate_hz: float, cells: int, window_s: float) -> "DataRate":
        return cls(
            (bytes_per_ping + RECORD.size) * rate_hz * _DAY_S,
            (_WINDOW_BYTES + _CELL_BYTES * cells) * _DAY_S / window_s,
        )


def describe_storage(site: Site, folder: Path, rates: list[DataRate]) -> str:
    """`rates` are those of the live instruments that were heard."""
    names = [*site.instruments, *site.loads]
    used_bytes = sum(each.size_bytes for name in names for each in segments_in(raw_folder(folder, name)))
    raw_rate, result_rate = sum(each.raw_bytes for each in rates), sum(each.result_bytes for each in rates)
    cap_bytes, journal_cap_bytes = maybe_bytes(site.storage.archive_gb), maybe_bytes(site.storage.journal_gb)
    if cap_bytes is None:
        allowed_bytes = bytes_allowed(folder, used_bytes, archive_reserve_bytes(site, folder))
    else:
        allowed_bytes = min(cap_bytes, used_bytes + disk_space(folder)[1])
    is_capped = allowed_bytes == cap_bytes
    bound = "storage.archive_gb" if is_capped else "the disk"
    space = f"{bound} allows {round(allowed_bytes / 1e9, 3 if allowed_bytes < 1e9 else 1):g} GB of raw bytes"
    if not raw_rate:
        return f"{space}; no live instrument was heard, so it is not known how many days that is"
    # The separate windows grow on the same disk, and so does the room kept to salvage them.
    filling_rate = raw_rate if is_capped else raw_rate + 2 * result_rate
    days_left = max(0, allowed_bytes - used_bytes) / filling_rate
    found = f"{space}: {_days(allowed_bytes / filling_rate)} fit, at {raw_rate / 1e6:,.0f} MB a day"
    found += f" and about {result_rate / 1e6:,.0f} MB of results"
    if used_bytes:
        found += f", of which {_days(days_left)} are left"
    if journal_cap_bytes:
        days_left = min(days_left, journal_days := journal_cap_bytes / result_rate)
        found += f"; storage.journal_gb holds about {_days(journal_days)} of separate windows"
    if days_left < site.health.storage_days:
        found += f"; warning: the oldest data will be deleted in {_days(days_left)}: make more room"
    return found


def _days(days: float) -> str:
    return f"{days:.0f} days" if days >= 10 else f"{days:.2g} days"
