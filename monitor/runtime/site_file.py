"""Loads a site file, with the check of its rules that `config` cannot make from below `alerts`."""

from pathlib import Path

from monitor.alerts.built_in import all_rules
from monitor.config.load import read_site
from monitor.config.site import Site
from monitor.errors import InputError


def load_site(path: str | Path) -> Site:
    """Read and check a site file. Relative paths in it count from its own folder. Raises `InputError`."""
    try:
        site = read_site(Path(path))
        all_rules(site)
    except InputError as error:
        raise InputError(f"{Path(path)}: {error}") from None
    return site
