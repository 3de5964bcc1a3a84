"""Cleaned pings as CF NetCDF."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dsp.flags import Flag
from monitor.archive.settings import settings_record
from monitor.campaign.export.cf import TIME, define_index, define_place, opened, origin
from monitor.campaign.pings import PingBlock
from monitor.campaign.settings import Period
from monitor.catalogue.pings import PING_VARIABLES
from monitor.stats.pings import ALTERED, REJECTED
from monitor.stats.provenance import effective_keys, setup_table

_AXES_BY_RANK = {1: ("time",), 2: ("cell", "time"), 3: ("beam", "cell", "time")}
_CHUNK_VALUES = 1 << 16


class PingFile:
    """The file is open only while it is written to, so that there may be any number of them."""

    def __init__(self, path: Path, first: PingBlock, sources: Sequence[str]) -> None:
        self._path, self._sources = path, sources
        self._periods: list[Period] = []
        self._has_new_period(first)
        with opened(path, "w") as file:
            file.createDimension("time", None)
            file.createVariable("time", "i8", ("time",), chunksizes=(4096,)).setncatts(
                TIME | {"long_name": "Time of the ping"}
            )
            for axis, size in zip(("beam", "cell"), first.arrays["beams"].shape[1:], strict=True):
                file.createDimension(axis, size)
                define_index(file, axis)
            range_m = file.createVariable("range", "f8", ("cell",))
            range_m.setncatts(
                {"long_name": "Distance from the transducer along the instrument's axis", "units": "m"}
            )
            range_m[:] = first.plan.setup.range_m
            for name, values in first.arrays.items():
                chunk = (*values.shape[1:], max(16, min(4096, _CHUNK_VALUES // values[0].size)))
                fill = np.nan if values.dtype.kind == "f" else False
                made = file.createVariable(
                    name,
                    values.dtype,
                    _AXES_BY_RANK[values.ndim],
                    "zlib",
                    complevel=1,
                    chunksizes=chunk,
                    fill_value=fill,
                )
                made.setncatts(_attributes(name, values.ndim))
            define_place(file, first.plan.name, self._periods)
            file.setncatts(self._origin(first) | {"source": "Acoustic Doppler instrument"})

    def append(self, block: PingBlock) -> None:
        try:
            with opened(self._path, "a") as file:
                start = len(file.dimensions["time"])
                rows = slice(start, start + len(block.time_ns))
                file["time"][rows] = (block.time_ns + 500) // 1000
                for name, values in block.arrays.items():
                    file[name][..., rows] = np.moveaxis(values, 0, -1)
                if self._has_new_period(block):
                    file.setncatts(self._origin(block))
        except RuntimeError as error:
            # netCDF4 reports a full disk as a RuntimeError.
            raise OSError(str(error)) from error

    def _has_new_period(self, block: PingBlock) -> bool:
        """Add a period if this block has other settings or another set-up than the last."""
        plan = block.plan
        settings = settings_record(plan.site, plan.settings.qc)
        period = Period(int(block.time_ns[0]), settings, setup_table(plan.setup), effective_keys(plan))
        is_new = not self._periods or self._periods[-1].facts(plan.name) != period.facts(plan.name)
        self._periods += [period] * is_new
        return is_new

    def _origin(self, block: PingBlock) -> dict[str, Any]:
        return origin("Cleaned pings", block.plan.site.site, block.plan.name, self._periods, self._sources)


def _attributes(name: str, rank: int) -> dict[str, Any]:
    unit, meaning, standard_name = PING_VARIABLES[name]
    about: dict[str, Any] = {"long_name": meaning, "units": unit, "standard_name": standard_name}
    about["coordinates"] = "range" * (rank > 1)
    if words := {"rejected": REJECTED, "altered": ALTERED}.get(name):
        about |= {"flag_values": np.arange(len(words), dtype="i1"), "flag_meanings": " ".join(words)}
    elif name == "flags":
        meanings = " ".join(str(flag.name).lower() for flag in Flag)
        about |= {"flag_masks": np.array([flag.value for flag in Flag], "i8"), "flag_meanings": meanings}
    elif name == "temperature":
        about["units_metadata"] = "temperature: on_scale"
    elif rank > 1 and name != "height":
        about["ancillary_variables"] = "rejected altered flags" if name == "beams" else "flags"
    return {key: value for key, value in about.items() if not isinstance(value, str) or value}
