"""The rotors whose inflow an instrument measures."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dsp.compiled import Floats
from monitor.config.site import Rotor
from monitor.pipeline.plan import Plan

# Cells along an axis that is within this angle of level are treated as lying at one height.
_LEVEL_RISE = float(np.sin(np.radians(20)))


@dataclass(frozen=True)
class Disk:
    """`name` is None for the site's `[rotor]`."""

    name: str | None
    rotor: Rotor

    def hub_m(self, surface_m: Any) -> Any:
        """The hub's height above the bed, for one height of the surface or an array of them."""
        if self.rotor.hub_depth is not None:
            return surface_m - self.rotor.hub_depth
        return np.full(np.shape(surface_m), self.rotor.hub_height, np.float64)


def hub_offset_m(plan: Plan, rotor: Rotor, above_head_m: Any) -> Floats:
    """[..., east/north/up] from the head to a place on the rotor's upright diameter."""
    east_m, north_m = np.subtract(rotor.position, plan.config.position or rotor.position)
    return np.stack(np.broadcast_arrays(east_m, north_m, above_head_m), axis=-1)


def disks_of(plan: Plan) -> list[Disk]:
    named: list[tuple[str | None, Rotor | None]] = [(None, plan.site.rotor), *plan.site.rotors.items()]
    return [
        Disk(name, rotor)
        for name, rotor in named
        if rotor and not plan.setup.series and (not rotor.instruments or plan.name in rotor.instruments)
    ]


def strip_thickness_m(plan: Plan, rise: Any) -> Any:
    """A cell's vertical extent, given the vertical part of the head's axis; 0 if cells count as points."""
    if plan.setup.kind == "velocimeter":
        return np.zeros(np.shape(rise))
    steepness = np.abs(rise, dtype=np.float64)
    return np.where(steepness < _LEVEL_RISE, 0.0, plan.setup.cell_size_m * steepness)


def rotor_tables(disks: list[Disk], tables: list[dict[str, Any]]) -> dict[str, Any]:
    """Lay out the tables for a message: the first under `rotor`, and the named ones under `rotors`."""
    named = {disk.name: table for disk, table in zip(disks, tables, strict=True) if disk.name}
    return ({"rotor": tables[0]} if tables else {}) | ({"rotors": named} if named else {})
