"""A run's storage: how the disk is shared between the raw archive, the journal and a reserve."""

from functools import partial
from pathlib import Path

from monitor.archive.names import JOURNAL_FILE
from monitor.archive.retention import keep_separate_windows
from monitor.archive.writer import Archive
from monitor.config.site import Site
from monitor.errors import InputError
from streaming.disk import disk_space
from streaming.journal_thinning import Retention

# What overlapping windows may take by default, and the share of a small disk that they get instead.
_OVERLAPPING_BYTES, _OVERLAPPING_SHARE = 2 * 10**9, 0.1
# `disk_full` resolves at this multiple of its threshold.
_CLEAR_OF_DISK_FULL = 1.1


def maybe_archive(site: Site, names: list[str]) -> Archive | None:
    """The raw archive of these live sources; None without any, or without a data folder."""
    if not (names and site.data):
        return None
    folder = Path(site.data)
    try:
        return Archive(
            folder, names, maybe_bytes(site.storage.archive_gb), partial(archive_reserve_bytes, site, folder)
        )
    except OSError as error:
        raise InputError(f"cannot use {site.data} ({error.strerror}): choose another data folder") from None


def maybe_bytes(gigabytes: float | None) -> int | None:
    return None if gigabytes is None else max(1, round(gigabytes * 1e9))


def journal_retention(site: Site) -> Retention:
    """A `journal_gb` that is set bounds all messages together. Without one, only the overlapping are bounded."""
    is_capped = site.storage.journal_gb is not None
    return keep_separate_windows(None if is_capped else _overlapping_bytes(Path(site.data or ".")))


def disk_reserve_bytes(site: Site, folder: Path) -> int:
    """What raw bytes leave free: enough that `disk_full` stays clear, and a margin for other writers."""
    return round(_CLEAR_OF_DISK_FULL * site.health.disk_free_gb * 1e9) + _overlapping_bytes(folder) // 4


def archive_reserve_bytes(site: Site, folder: Path) -> int:
    """The disk's reserve, what the journal will take within its first days, and room to salvage the journal."""
    journal, soon_bytes = folder / JOURNAL_FILE, _overlapping_bytes(folder)
    soon_bytes = min(soon_bytes, maybe_bytes(site.storage.journal_gb) or soon_bytes)
    taken_bytes = journal.stat().st_size if journal.exists() else 0
    journal_bytes = max(soon_bytes, taken_bytes)
    return disk_reserve_bytes(site, folder) + (journal_bytes - taken_bytes) + journal_bytes


def _overlapping_bytes(folder: Path) -> int:
    return min(_OVERLAPPING_BYTES, round(_OVERLAPPING_SHARE * disk_space(folder)[0]))
