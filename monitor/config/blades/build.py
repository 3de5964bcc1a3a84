"""From a [rotor.blades] table to a solved blade."""

from functools import lru_cache
from pathlib import Path

from dsp.fatigue.blades import BladeModel
from monitor.config.blades.geometry import read_blade
from monitor.config.blades.keys import Blades
from monitor.errors import InputError

EXAMPLE_GEOMETRY = Path(__file__).with_name("example-blade.csv")
EXAMPLE_POLAR = Path(__file__).with_name("example-polar.csv")
_EXAMPLE_TIP_SPEED_RATIO = 5.0


@lru_cache(maxsize=64)
def blade_model(blades: Blades, diameter_m: float, density_kg_m3: float) -> BladeModel:
    """Read the tables and solve the blade, once for each set of arguments. Raises `InputError`."""
    geometry, polars = _files(blades)
    ratio = blades.tip_speed_ratio
    if blades.example and ratio is None and blades.rpm is None:
        ratio = _EXAMPLE_TIP_SPEED_RATIO
    if (ratio is None) == (blades.rpm is None):
        raise InputError("the blades need one of tip_speed_ratio and rpm: give exactly one")
    blade = read_blade(geometry, polars, blades, diameter_m / 2)
    return BladeModel(blade, density_kg_m3, tip_speed_ratio=ratio, rpm=blades.rpm)


def _files(blades: Blades) -> tuple[Path, list[Path]]:
    if blades.example:
        if blades.geometry_file or blades.polar_file or blades.polars:
            raise InputError("the example blades have their own tables: remove `example`, or the files")
        return EXAMPLE_GEOMETRY, [EXAMPLE_POLAR]
    if not blades.geometry_file:
        raise InputError("the blades have no geometry: give geometry_file, or example = true")
    if bool(blades.polar_file) == bool(blades.polars):
        raise InputError("the blades need one of polar_file and polars: give exactly one")
    names = [blades.polar_file] if blades.polar_file else [each.polar_file for each in blades.polars]
    return Path(blades.geometry_file), [Path(name) for name in names]
