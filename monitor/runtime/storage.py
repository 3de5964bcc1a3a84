"""A run's storage on disk."""

from pathlib import Path

from monitor.archive.writer import Archive
from monitor.config.site import Site
from monitor.errors import InputError


def maybe_archive(site: Site, names: list[str]) -> Archive | None:
    """The raw archive of these live sources; None without any, or without a data folder."""
    if not (names and site.data):
        return None
    try:
        return Archive(Path(site.data), names, round(site.storage.archive_gb * 1e9))
    except OSError as error:
        raise InputError(f"cannot use {site.data} ({error.strerror}): choose another data folder") from None
