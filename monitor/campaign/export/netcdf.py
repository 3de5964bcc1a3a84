"""CF NetCDF: for each instrument, a file of windows for each set-up, and one of spectra."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby, islice, takewhile
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from monitor.archive.separate import time_ns_of
from monitor.campaign.export.cf import TIME, define_index, define_place, opened, origin
from monitor.campaign.export.fields import Body, NewFile, Survey, Windows
from monitor.campaign.export.variables import Variable, variables_of
from monitor.campaign.results import Results
from monitor.campaign.settings import Period

# Messages held in memory at once, and the length in time of a chunk in the file.
_BATCH = 128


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
            write_windows(results, name, label, windows, new_file)
            survey = Survey("spectra")
            for message in _spectra(results, name, separate):
                survey.add(message)
            if survey.first:
                file = _File(new_file(label, "spectra"), survey, results)
                file.append(_only_surveyed(_spectra(results, name, separate), [survey]))
        for name in gauges:
            write_load(results, name, load_windows, new_file)
    except RuntimeError as error:
        # netCDF4 reports a full disk as a RuntimeError.
        raise OSError(str(error)) from error


def write_windows(results: Results, name: str, label: str, windows: Windows, new_file: NewFile) -> None:
    """Write a file for each set-up that the instrument has had."""
    surveys: dict[object, Survey] = defaultdict(lambda: Survey("stats"))
    for message in windows(name):
        surveys[_setup(message)].add(message)
    files = {
        setup: _File(new_file(label, f"setup{number}" if len(surveys) > 1 else ""), survey, results)
        for number, (setup, survey) in enumerate(surveys.items(), 1)
    }
    for setup, messages in groupby(_only_surveyed(windows(name), surveys.values()), _setup):
        files[setup].append(messages)


def write_load(results: Results, name: str, windows: Windows, new_file: NewFile) -> None:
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


class _File:
    """One NetCDF file. It is open only during a write, so that many set-ups cannot use up file handles."""

    def __init__(self, path: Path, survey: Survey, results: Results) -> None:
        name = survey.first["instrument"]
        periods = results.periods(name)
        is_bed_known = bool(periods) and all(each.keys_of(name).get("height") for each in periods)
        self._path, self._sizes = path, survey.sizes
        self._variables = variables_of(survey, is_bed_known)
        with opened(path, "w") as file:
            file.setncatts(_global_attributes(survey, periods, results.sources))
            _define_time(file)
            for axis, size in survey.sizes.items():
                if size:
                    file.createDimension(axis, size)
                # Spectra get no `cell` coordinate: their few cells vary, so `cell_index` names them.
                if size and (survey.kind, axis) != ("spectra", "cell"):
                    define_index(file, axis)
            for variable in self._variables:
                self._define(file, variable, survey.first)
            define_place(file, name, periods)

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
        with opened(self._path, "a") as file:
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
    about = {"long_name": "End of the window", "bounds": "time_bounds"}
    file.createVariable("time", "i8", ("time",)).setncatts(TIME | about)
    file.createVariable("time_bounds", "i8", ("time", "bound"), chunksizes=(_BATCH, 2))


def _global_attributes(survey: Survey, periods: list[Period], sources: Sequence[str]) -> dict[str, Any]:
    what = {"spectra": "Spectra", "load": "Load and fatigue"}.get(survey.kind, "Flow and turbulence")
    return origin(what, survey.first["site"], survey.first["instrument"], periods, sources) | {
        "source": "Load gauge" if survey.kind == "load" else "Acoustic Doppler instrument",
        "time_coverage_start": survey.first["time"],
        "time_coverage_end": survey.last_time,
    }
