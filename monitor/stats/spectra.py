"""The body of a `spectra` message."""

from typing import Any

from monitor.stats.data import Analysis
from monitor.stats.waves import Disturbances


def spectra_body(analysis: Analysis, disturbances: Disturbances, stats: dict[str, Any]) -> dict[str, Any]:
    """Called only for a window that has spectra; `stats` is the body of its `stats` message."""
    return {}
