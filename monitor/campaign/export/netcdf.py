"""CF NetCDF: for each instrument, a file of windows for each set-up, and one of spectra."""

import json
import secrets
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import chdir, contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from importlib.metadata import version
from itertools import groupby, islice, takewhile
from pathlib import Path
from typing import Any, Literal

import netCDF4
import numpy as np

from monitor.archive.separate import time_ns_of
from monitor.campaign.export.fields import Body, NewFile, Survey, Windows
from monitor.campaign.export.variables import Variable, variables_of
from monitor.campaign.results import Results

# Messages held in memory at once, and the length in time of a chunk in the file.
_BATCH = 128
_AXES = {
    "cell": (0, "Cell, from 0 nearest the instrument"),
    "beam": (1, "Beam, with the vertical one last; for a velocimeter X, Y, Z and Z2"),
}


def write_netcdf(
    results: Results,
    instruments: list[str],
    gauges: list[str],
    windows: Windows,
    load_windows: Windows,
    new_file: NewFile,
    separate: bool,
) -> None:
    try:
        for name in instruments:
            label = name if len(instruments) > 1 else ""
            surveys: dict[object, Survey] = defaultdict(lambda: Survey("stats"))
            for message in windows(name):
                surveys[_setup(message)].add(message)
            files = {
                setup: _File(new_file(label, f"setup{number}" if len(surveys) > 1 else ""), survey, results)
                for number, (setup, survey) in enumerate(surveys.items(), 1)
            }
            for setup, messages in groupby(_only_surveyed(windows(name), surveys.values()), _setup):
                files[setup].append(messages)

            survey = Survey("spectra")
            for message in _spectra(results, name, separate):
                survey.add(message)
            if survey.first:
                file = _File(new_file(label, "spectra"), survey, results)
                file.append(_only_surveyed(_spectra(results, name, separate), [survey]))
        for name in gauges:
            _write_load(results, name, load_windows, new_file)
    except RuntimeError as error:
        # netCDF4 reports a full disk as a RuntimeError.
        raise OSError(str(error)) from error


def _write_load(results: Results, name: str, windows: Windows, new_file: NewFile) -> None:
    """Write a file for each unit in which the load has been measured."""
    surveys: dict[str, Survey] = defaultdict(lambda: Survey("load"))
    for message in windows(name):
        surveys[message["unit"]].add(message)
    for unit, survey in surveys.items():
        survey.fields = [
            replace(each, unit=each.unit or unit) for each in survey.fields if each.name != "unit"
        ]
        file = _File(new_file(name, "load"), survey, results)
        file.append(each for each in _only_surveyed(windows(name), [survey]) if each["unit"] == unit)


def _setup(message: Body) -> object:
    return tuple(message["cells"]["range"]), len(message["beams"]["variance"])


def _only_surveyed(messages: Iterable[Body], surveys: Iterable[Survey]) -> Iterator[Body]:
    """Stop at the last surveyed message: a running monitor may have added more since."""
    last_time = max(survey.last_time for survey in surveys)
    return takewhile(lambda message: message["time"] <= last_time, messages)


def _bounds_us(message: Body) -> tuple[int, int]:
    end_us = time_ns_of(message) // 1000
    return end_us - round(message["window_s"] * 1e6), end_us


def _spectra(results: Results, instrument: str, separate: bool) -> Iterator[Body]:
    return results.separate_spectra(instrument) if separate else results.messages("spectra", instrument)


@contextmanager
def _opened(path: Path, mode: Literal["w", "a"]) -> Iterator[netCDF4.Dataset]:
    """Open a dataset. netCDF4 garbles a non-ASCII path on Windows, so there it gets a temporary plain name."""
    if sys.platform != "win32" or str(path.absolute()).isascii():
        with netCDF4.Dataset(path, mode) as file:
            yield file
        return
    path = path.absolute()
    plain = path.with_name(f"{secrets.token_hex(6)}.nc")
    if mode == "a":
        path.replace(plain)
    with chdir(path.parent), netCDF4.Dataset(plain.name, mode) as file:
        yield file
    plain.replace(path)


class _File:
    """One NetCDF file. It is open only during a write, so that many set-ups cannot use up file handles."""

    def __init__(self, path: Path, survey: Survey, results: Results) -> None:
        config = results.settings_of(survey.first["instrument"])
        self._path, self._sizes = path, survey.sizes
        self._variables = variables_of(survey, bed_known=bool(config.get("height")))
        with _opened(path, "w") as file:
            file.setncatts(_global_attributes(survey, results))
            _define_time(file)
            for axis, size in survey.sizes.items():
                if size:
                    file.createDimension(axis, size)
                # Spectra get no `cell` coordinate: their few cells vary, so `cell_index` names them.
                if size and axis in _AXES and (survey.kind, axis) != ("spectra", "cell"):
                    first, meaning = _AXES[axis]
                    index = file.createVariable(axis, "i4", (axis,))
                    index.setncatts({"long_name": meaning, "units": "1"})
                    index[:] = np.arange(size) + first
            for variable in self._variables:
                self._define(file, variable, survey.first)

    def _define(self, file: netCDF4.Dataset, variable: Variable, first: Body) -> None:
        axes = variable.field.axes
        if variable.name == "cells_range":
            made = file.createVariable(variable.name, "f8", axes, fill_value=np.nan)
            made[:] = variable.values([first], self._sizes)[..., 0]
        else:
            made = file.createVariable(
                variable.name,
                variable.dtype,
                (*axes, "time"),
                compression="zlib",
                complevel=1,
                chunksizes=(*(self._sizes[axis] for axis in axes), _BATCH),
                fill_value=variable.fill,
            )
        made.setncatts(variable.attributes)

    def append(self, messages: Iterator[Body]) -> None:
        with _opened(self._path, "a") as file:
            in_time = [each for each in self._variables if "time" in file[each.name].dimensions]
            for variable in in_time:
                # Shrink the chunk cache, which by default takes megabytes for each of some 150 variables.
                file[variable.name].set_var_chunk_cache(size=2**16)
            start = len(file.dimensions["time"])
            while batch := list(islice(messages, _BATCH)):
                rows = slice(start, start + len(batch))
                bounds_us = np.array([_bounds_us(message) for message in batch], "i8")
                file["time"][rows], file["time_bounds"][rows] = bounds_us[:, 1], bounds_us
                for variable in in_time:
                    file[variable.name][..., rows] = variable.values(batch, self._sizes)
                start = rows.stop


def _define_time(file: netCDF4.Dataset) -> None:
    file.createDimension("time", None)
    file.createDimension("bound", 2)
    file.createVariable("time", "i8", ("time",)).setncatts(
        {
            "standard_name": "time",
            "long_name": "End of the window",
            "units": "microseconds since 1970-01-01 00:00:00",
            "units_metadata": "leap_seconds: none",
            "calendar": "standard",
            "axis": "T",
            "bounds": "time_bounds",
        }
    )
    file.createVariable("time_bounds", "i8", ("time", "bound"), chunksizes=(_BATCH, 2))


def _global_attributes(survey: Survey, results: Results) -> dict[str, Any]:
    site, instrument = survey.first["site"], survey.first["instrument"]
    what = {"spectra": "Spectra", "load": "Load and fatigue"}.get(survey.kind, "Flow and turbulence")
    return {
        "Conventions": "CF-1.11",
        "title": f"{what} from {instrument} at {site}",
        "source": "Load gauge" if survey.kind == "load" else "Acoustic Doppler instrument",
        "history": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} exported by Eddywatch {version('eddywatch')}",
        "site": site,
        "instrument": instrument,
        "eddywatch_version": results.settings.get("version", "not recorded"),
        "eddywatch_settings": json.dumps(results.settings),
        "eddywatch_sources": json.dumps([Path(source).resolve().name for source in results.sources]),
        "time_coverage_start": survey.first["time"],
        "time_coverage_end": survey.last_time,
    }
