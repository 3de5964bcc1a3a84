"""The Python API: a source's pings or windows as an xarray Dataset, by way of the NetCDF export."""

import logging
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import xarray
from threadpoolctl import threadpool_limits

from monitor.campaign.export.files import drafting
from monitor.campaign.export.netcdf import write_load, write_windows
from monitor.campaign.export.pings import export_pings
from monitor.campaign.results import open_results
from monitor.catalogue.series import instrument_of
from monitor.config.keys import dotted
from monitor.config.load import is_site_file
from monitor.config.options import Options
from monitor.errors import InputError, nearest

log = logging.getLogger(__name__)

Source = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
Time = str | datetime | np.datetime64 | None
# Several instruments are joined only if the padding between their times leaves the result this small.
_MOST_JOINED_BYTES = 1 << 30
_SITE_OPTIONS = ("hub_height", "diameter", "thrust_coefficient", "flood_direction")


def read_pings(
    source: Source,
    config: str | None,
    instrument: str | None,
    start: Time,
    end: Time,
    keys: Mapping[str, Any],
) -> xarray.Dataset:
    sources, config = _sources(source, config)
    chosen: dict[str, Any] = {
        "sources": sources,
        "config": config,
        "instrument": (instrument,) if instrument else (),
    }
    chosen |= {"start": _ns(start), "end": _ns(end), "overwrite": False}
    options = _options(keys)
    found = _datasets(lambda output: export_pings(output, "netcdf", options, chosen, False))
    return (
        found.transpose("time", ...)
        if "instrument" not in found.dims
        else found.transpose("instrument", "time", ...)
    )


def read_windows(
    source: Source, config: str | None, instrument: str | None, start: Time, end: Time, separate: bool,
    keys: Mapping[str, Any],
) -> xarray.Dataset:  # fmt: skip
    sources, config = _sources(source, config)
    options, limits = _options(keys), {"start_ns": _ns(start), "end_ns": _ns(end)}

    def write(output: Path) -> list[Path]:
        paths: list[Path] = []
        with (
            open_results(sources, config, options, **limits) as results,
            drafting(output, "netcdf", False, (), paths) as new_file,
        ):
            instruments, gauges = results.instruments(), results.instruments("load")
            if not (known := instruments + gauges):
                raise InputError("there is no window: check the source, and the times if you gave any")
            if instrument and instrument not in known:
                raise InputError(
                    f"no instrument {instrument!r} has windows here: {nearest(instrument, known)}"
                )
            for name in [instrument] if instrument else instruments or gauges:
                if name in gauges and name not in instruments:
                    write_load(results, name, results.windows("load", separate), new_file)
                    continue
                write_windows(results, name, name, results.windows("stats", separate), new_file)
                if lines := results.why_null(name):
                    log.warning("%s: %s", name, "\n  ".join(lines))
        return paths

    return _datasets(write)


def _datasets(write: Callable[[Path], list[Path]]) -> xarray.Dataset:
    by_name: dict[str, list[xarray.Dataset]] = defaultdict(list)
    with (
        TemporaryDirectory(prefix="eddywatch-", ignore_cleanup_errors=True) as folder,
        # The command gives BLAS one thread. With more, it adds in another order and the last digits differ.
        threadpool_limits(1, user_api="blas"),
        ThreadPoolExecutor(1) as pool,
    ):
        # The monitor needs an event loop of its own, and a notebook's thread already runs one.
        for path in pool.submit(write, Path(folder, "data.nc")).result():
            part = xarray.load_dataset(path, decode_timedelta=False)
            by_name[part.attrs["instrument"]].append(part)
    # A further series has other cells and times than its instrument's main one.
    if further := [name for name in by_name if instrument_of(name, by_name.keys() - {name}) != name]:
        log.warning("left out %s: ask for one with instrument=NAME", ", ".join(further))
    wholes = {name: _joined(parts, "time") for name, parts in by_name.items() if name not in further}
    if len(wholes) == 1:
        return wholes.popitem()[1]
    times = len(np.unique(np.concatenate([each["time"].values for each in wholes.values()])))
    joined_bytes = len(wholes) * times * max(each.nbytes / each.sizes["time"] for each in wholes.values())
    if joined_bytes > _MOST_JOINED_BYTES or not all(
        each.indexes["time"].is_unique for each in wholes.values()
    ):
        raise InputError(
            f"these instruments do not fit on one time axis: choose one of {', '.join(wholes)} with instrument=NAME"
        )
    return _joined([each.expand_dims(instrument=[name]) for name, each in wholes.items()], "instrument")


def _joined(parts: list[xarray.Dataset], axis: str) -> xarray.Dataset:
    """What a part lacks is NaN, but for flags and codes, which stay whole numbers."""
    if len(parts) > 1:
        names = {name for part in parts for name, each in part.data_vars.items() if each.dtype.kind == "i"}
        fills = {name: -1 if name in ("rejected", "altered") else 0 for name in names}
        parts = [
            xarray.concat(
                parts, axis, "all", "different", compat="equals", join="outer", fill_value=fills,
                combine_attrs="drop_conflicts",
            )
        ]  # fmt: skip
    return parts[0] if parts[0].indexes["time"].is_monotonic_increasing else parts[0].sortby("time")


def _sources(source: Source, config: str | None) -> tuple[list[str], str | None]:
    given = [source] if isinstance(source, str | os.PathLike) else list(source)
    sources = [os.path.expanduser(os.fspath(each)) for each in given]  # noqa: PTH111
    if not sources:
        raise InputError("the list of sources is empty: check the pattern that made it")
    if len(sources) == 1 and not config and is_site_file(sources[0]):
        return [], sources[0]
    return sources, config


def _options(keys: Mapping[str, Any]) -> Options:
    """Keys may be nested, as in `qc={"despike": "off"}`, or dotted, and may hold NumPy's numbers."""
    flat = {key: _plain(value) for key, value in dotted(keys).items() if value is not None}
    own = {key: flat.pop(key) for key in ("window", "hop", *_SITE_OPTIONS) if key in flat}
    for key, value in own.items():
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise InputError(f"{key} must be a number, not {value!r}")
    if isinstance(flat.get("qc"), bool):
        flat["qc.enabled"] = flat.pop("qc")
    return Options(keys=flat, **own)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [_plain(each) for each in value] if isinstance(value, list | tuple) else value


def _ns(time: Time) -> int | None:
    """A time without a zone is in UTC."""
    if time is None:
        return None
    if isinstance(time, np.datetime64):
        return int(time.astype("M8[ns]").astype(np.int64))
    try:
        moment = datetime.fromisoformat(time.strip()) if isinstance(time, str) else time
        return round(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() * 1e6) * 1000
    except (ValueError, AttributeError):
        raise InputError(f"{time!r} is not a time: write it as 2025-03-16 or 2025-03-16T14:30") from None
