"""Eddywatch from Python: a recording's cleaned pings or its statistics, as an xarray Dataset.

    import eddywatch

    windows = eddywatch.analyse("site.ad2cp", height=0.7)
    windows.cells_ti_u_full.mean("time").plot(y="cells_range")

A `source` is a file, several files, a folder of them, a data folder or a site file. Further keywords are keys of an
instrument's table in a site file, such as `height=0.7` or `qc={"min_correlation": 60}`. Bad input raises `InputError`.
"""

from __future__ import annotations

import os
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import monitor
from monitor import InputError

if TYPE_CHECKING:
    from xarray import Dataset

    from monitor import Monitor, load_site
    from monitor.campaign.datasets import Source, Time

__all__ = ["InputError", "Monitor", "analyse", "load_site", "read"]


def read(
    source: Source,
    *,
    config: str | os.PathLike[str] | None = None,
    instrument: str | None = None,
    start: Time = None,
    end: Time = None,
    **keys: Any,
) -> Dataset:
    """Return the cleaned pings by `time` and `cell`, as `eddywatch export --pings` writes them.

    The velocities are `east`, `north` and `up`, or `x`, `y` and `z` without a compass. `beams` has each beam's, and
    `rejected` says why a sample is missing. All are held in memory, so narrow a long record with `start` and `end`.
    """
    _need_the_extra()
    from monitor.campaign.datasets import read_pings

    return read_pings(source, os.fspath(config) if config else None, instrument, start, end, keys)


def analyse(
    source: Source,
    *,
    config: str | os.PathLike[str] | None = None,
    instrument: str | None = None,
    start: Time = None,
    end: Time = None,
    separate: bool = False,
    **keys: Any,
) -> Dataset:
    """Return the statistics of each window, as `eddywatch export` writes them.

    A recording's windows do not overlap, unless `hop` is given. A data folder gives those that were published, or with
    `separate` no two that overlap. `hub_height` and `diameter` add a rotor, as the command's options do.
    """
    _need_the_extra()
    from monitor.campaign.datasets import read_windows

    return read_windows(source, os.fspath(config) if config else None, instrument, start, end, separate, keys)


def _need_the_extra() -> None:
    if not all(map(find_spec, ("xarray", "netCDF4", "threadpoolctl"))):
        raise InputError(
            "this needs xarray, netCDF4 and threadpoolctl: install them with `pip install 'eddywatch[all]'`"
        )


def __getattr__(name: str) -> Any:
    # These load numba, so they wait for their first use.
    if name not in __all__:
        raise AttributeError(f"module 'eddywatch' has no attribute {name!r}")
    return getattr(monitor, name)
