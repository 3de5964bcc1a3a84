"""What the NetCDF files of windows and of pings share: opening, their axes, their place and their origin."""

import json
import secrets
import sys
from collections.abc import Iterator, Sequence
from contextlib import chdir, contextmanager
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

import netCDF4
import numpy as np

from monitor.campaign.settings import Period, shared_settings
from streaming import rfc3339

TIME = {
    "standard_name": "time",
    "units": "microseconds since 1970-01-01 00:00:00",
    "units_metadata": "leap_seconds: none",
    "calendar": "standard",
    "axis": "T",
}
_INDEXES = {
    "cell": (0, "Cell, from 0 nearest the instrument"),
    "beam": (1, "Beam, with the vertical one last; for a velocimeter X, Y, Z and Z2"),
}
_PLACE_UNITS = {"latitude": "degrees_north", "longitude": "degrees_east"}


@contextmanager
def opened(path: Path, mode: Literal["w", "a"]) -> Iterator[netCDF4.Dataset]:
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


def define_index(file: netCDF4.Dataset, axis: str) -> None:
    """Number the cells or the beams. Other axes get no coordinate."""
    if axis in _INDEXES:
        first, meaning = _INDEXES[axis]
        index = file.createVariable(axis, "i4", (axis,))
        index.setncatts({"long_name": meaning, "units": "1"})
        index[:] = np.arange(len(file.dimensions[axis])) + first


def define_place(file: netCDF4.Dataset, name: str, periods: list[Period]) -> None:
    """Add the latitude and longitude, if the periods agree on them. Call it once all variables are defined."""
    place = {}
    for key in _PLACE_UNITS:
        values = {each.keys_of(name).get(key, each.settings.get("site", {}).get(key)) for each in periods} - {
            None
        }
        if len(values) == 1:
            place[key] = values.pop()
    for variable in file.variables.values():
        if place and variable.dimensions[-1:] == ("time",) and variable.name != "time":
            variable.coordinates = " ".join([*getattr(variable, "coordinates", "").split(), *place])
    for key, degrees in place.items():
        variable = file.createVariable(key, "f8")
        variable.setncatts({"standard_name": key, "long_name": key.capitalize(), "units": _PLACE_UNITS[key]})
        variable.assignValue(degrees)


def origin(what: str, site: str, name: str, periods: list[Period], sources: Sequence[str]) -> dict[str, Any]:
    """The global attributes that say what made the file. `eddywatch_settings` has only what never changed."""
    shared = shared_settings(periods)
    described = [
        {"from": None if each.from_ns is None else rfc3339(each.from_ns), **each.facts(name)}
        for each in periods
    ]
    return {
        "Conventions": "CF-1.11",
        "title": f"{what} from {name} at {site}",
        "history": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} exported by Eddywatch {version('eddywatch')}",
        "site": site,
        "instrument": name,
        "eddywatch_version": shared.get("version", "several" if periods else "not recorded"),
        "eddywatch_settings": json.dumps(shared),
        "eddywatch_periods": json.dumps(described),
        "eddywatch_sources": json.dumps([Path(source).resolve().name for source in sources]),
    }
