"""A metric as CF variables: their types, attributes and values."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from monitor.campaign.export.fields import Body, Field, Survey

# Flags per mask: as many as fit a signed 32-bit integer, which every reader keeps exact.
_BITS = 31
_NO_STATE = -1
_GRADES = {1: "pass", 2: "not_evaluated", 3: "suspect", 4: "fail", 9: "missing"}
_STANDARD_NAMES = {
    "depth": "sea_floor_depth_below_sea_surface",
    "cells_height": "height_above_sea_floor",
    "cells_speed": "sea_water_speed",
    "cells_direction": "sea_water_velocity_to_direction",
    "cells_east": "eastward_sea_water_velocity",
    "cells_north": "northward_sea_water_velocity",
    "cells_up": "upward_sea_water_velocity",
    "cells_tke": "specific_turbulent_kinetic_energy_of_sea_water",
    "cells_tke_se": "specific_turbulent_kinetic_energy_of_sea_water standard_error",
    "cells_tke_full": "specific_turbulent_kinetic_energy_of_sea_water",
    "cells_tke_full_se": "specific_turbulent_kinetic_energy_of_sea_water standard_error",
    "cells_dissipation": "specific_turbulent_kinetic_energy_dissipation_in_sea_water",
    "cells_dissipation_se": "specific_turbulent_kinetic_energy_dissipation_in_sea_water standard_error",
    "cells_dissipation_sf": "specific_turbulent_kinetic_energy_dissipation_in_sea_water",
    "cells_qartod": "aggregate_quality_flag",
    "sensors_temperature": "sea_water_temperature",
    "waves_hm0": "sea_surface_wave_significant_height",
    "waves_tp": "sea_surface_wave_period_at_variance_spectral_density_maximum",
}
_MEANS = ("depth", "cells_east", "cells_north", "cells_up", "sensors_temperature", "sensors_pressure")
_COORDINATES = ("cells_range", "cells_height", "cell_index", "height", "frequency")


@dataclass(frozen=True)
class Variable:
    name: str
    field: Field
    dtype: str
    # None for bit masks, which readers would turn into floats if they had one.
    fill: float | None
    attributes: dict[str, Any]
    encode: Callable[[Any], int] | None = None

    def values(self, messages: list[Body], sizes: dict[str, int]) -> NDArray[Any]:
        """Return the messages' values as one array, with time as the last axis, as CF advises."""
        shape = [sizes[axis] for axis in self.field.axes]
        block = np.full((len(messages), *shape), self.fill or 0, self.dtype)
        for row, message in enumerate(messages):
            self._put(block, (row,), self.field.value(message))
        return np.moveaxis(block, 0, -1)

    def _put(self, block: NDArray[Any], at: tuple[int, ...], value: Any) -> None:
        if value is None:
            return
        if len(at) == block.ndim:
            block[at] = self.encode(value) if self.encode else value
        elif len(at) == block.ndim - 1 and not self.encode:
            block[at][: len(value)] = value
        else:
            for index, inner in enumerate(value):
                self._put(block, (*at, index), inner)


def variables_of(survey: Survey, bed_known: bool) -> list[Variable]:
    fields = [each for each in survey.fields if all(survey.sizes[axis] for axis in each.axes)]
    variables = [variable for each in fields for variable in _variables(each, survey)]
    for variable in variables:
        _link_variables(variable, variables)
        if not bed_known and variable.name in ("depth", "cells_height", "height"):
            for claim in ("standard_name", "positive"):
                variable.attributes.pop(claim, None)
            variable.attributes["comment"] = "Counted from the instrument, unless its height was set."
    return variables


def _variables(field: Field, survey: Survey) -> Iterator[Variable]:
    name = "cell_index" if field.name == "cell" else field.name
    about: dict[str, Any] = {"long_name": field.meaning, "message_path": ".".join(field.path)}
    if name in _STANDARD_NAMES:
        about["standard_name"] = _STANDARD_NAMES[name]
    words = survey.words.get(field.name, [])
    if field.type == "words":
        for start in range(0, len(words), _BITS):
            masks = {word: 1 << bit for bit, word in enumerate(words[start : start + _BITS])}
            numbered = f"{name}_{start // _BITS + 1}" if field.path[-1] == "flags" or start else name
            flags = {"flag_masks": np.array([*masks.values()], "i4"), "flag_meanings": _meanings([*masks])}
            yield Variable(numbered, field, "i4", None, about | flags, _mask_of(masks))
    elif field.type == "text":
        if words:
            yield _states(name, field, about, dict(enumerate(words)), words.index)
    elif field.type == "boolean":
        yield _states(name, field, about, {0: "false", 1: "true"}, int)
    elif "qartod" in field.path:
        yield _states(name, field, {"standard_name": "quality_flag"} | about, _GRADES, int)
    else:
        about["units"] = field.unit or "1"
        if field.unit == "dB":
            # How UDUNITS spells the decibel.
            about |= {"units": "0.1 lg(re 1)", "long_name": f"{field.meaning}, in dB"}
        if field.unit == "degree_Celsius":
            about["units_metadata"] = "temperature: on_scale"
        if name in _MEANS:
            about["cell_methods"] = "time: mean"
        if name == "cells_height":
            about["positive"] = "up"
        yield Variable(name, field, "f8", np.nan, about)


def _mask_of(masks: dict[str, int]) -> Callable[[list[str]], int]:
    return lambda words: sum(masks.get(word, 0) for word in set(words))


def _states(
    name: str, field: Field, about: dict[str, Any], states: dict[int, str], encode: Callable[[Any], int]
) -> Variable:
    dtype = "i1" if max(states) < 128 else "i4"
    flags = {"flag_values": np.array([*states], dtype), "flag_meanings": _meanings([*states.values()])}
    return Variable(name, field, dtype, _NO_STATE, about | flags, encode)


def _meanings(words: list[str]) -> str:
    return " ".join(re.sub(r"[^A-Za-z0-9_.+@-]", "_", word) or "_" for word in words)


def _link_variables(variable: Variable, variables: list[Variable]) -> None:
    """Set the attributes that name the variable's coordinates, standard error and quality flags."""
    if variable.name in _COORDINATES:
        return
    fitting = [each for each in variables if set(each.field.axes) <= set(variable.field.axes)]
    if coordinates := [each.name for each in fitting if each.name in _COORDINATES]:
        variable.attributes["coordinates"] = " ".join(coordinates)
    if variable.encode is None:
        variable.attributes["ancillary_variables"] = " ".join(
            each.name
            for each in fitting
            if each.name in (f"{variable.name}_se", "cells_qartod") or each.field.path[-1] == "flags"
        )
