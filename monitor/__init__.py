"""The Eddywatch application. `Monitor(load_site(path), on_message).run()` runs it inside a program."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from monitor.errors import InputError

if TYPE_CHECKING:
    from monitor.runtime.monitor import Monitor
    from monitor.runtime.site_file import load_site

__all__ = ["InputError", "Monitor", "load_site"]

_HOMES = {"Monitor": "monitor.runtime.monitor", "load_site": "monitor.runtime.site_file"}


def __getattr__(name: str) -> Any:
    # On first use, so that `eddywatch --help` does not wait for numba.
    if name not in _HOMES:
        raise AttributeError(f"module 'monitor' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
