"""Loads a site file, with the check of its rules that `config` cannot make from below `alerts`."""

from pathlib import Path

from monitor.alerts.built_in import all_rules
from monitor.config.load import read_site
from monitor.config.site import Site
from monitor.errors import InputError


def load_site(path: str | Path) -> Site:
    """Read and check a site file. Relative paths in it count from its own folder. Raises `InputError`."""
    return checked_site(path, needs_sources=True)


def checked_site(path: str | Path, *, needs_sources: bool) -> Site:
    """As `load_site`. A replay whose recordings take the place of the sources does not need them."""
    try:
        site = read_site(Path(path), needs_sources=needs_sources)
        all_rules(site)
    except InputError as error:
        raise InputError(f"{Path(path)}: {error}") from None
    return site
