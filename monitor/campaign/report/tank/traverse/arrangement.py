"""Finds from the points' positions whether they are lines, a plane or several planes."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from typing import TypeVar

from monitor.campaign.report.tank.traverse.readings import Reading

Key = TypeVar("Key", bound=Hashable)

_FEW_LINES, _MOST_LINES, _MOST_PLANES = 4, 8, 12
# A coordinate that moves by less than both of these is a measured position's scatter, and counts as fixed.
_SCATTER_M, _SCATTER_SHARE = 0.005, 0.01


@dataclass
class Lines:
    """Profiles along one axis, by the name of each."""

    along: str
    lines: dict[str, list[Reading]]


@dataclass
class Plane:
    # Says which of several planes this is; "" for the only one.
    name: str
    across: str
    up: str
    readings: list[Reading]


@dataclass
class Arrangement:
    views: list[Lines | Plane] = field(default_factory=list)
    # The profiles through a map, if they are few enough to tell apart.
    further: list[Lines] = field(default_factory=list)
    # The points that are in no view.
    unplaced: list[Reading] = field(default_factory=list)
    varying: str = ""


def grouped(readings: Iterable[Reading], key: Callable[[Reading], Key]) -> dict[Key, list[Reading]]:
    groups = defaultdict(list)
    for each in readings:
        groups[key(each)].append(each)
    return dict(groups)


def levels(readings: Iterable[Reading], axis: str) -> list[float]:
    return sorted({place for each in readings if (place := each.place_m(axis)) is not None})


def place(reading: Reading, axes: str) -> tuple[float, ...]:
    """The coordinates on `axes`, all of which the point must have."""
    return tuple(reading.place_m(axis) or 0.0 for axis in axes)


def place_text(reading: Reading, axes: str = "xyz") -> str:
    return ", ".join(f"{a} = {at_m:g} m" for a in axes if (at_m := reading.place_m(a)) is not None)


def arrange(readings: list[Reading]) -> Arrangement:
    varying = _varying(readings)
    placed = [each for each in readings if all(each.place_m(axis) is not None for axis in varying)]
    if not varying or len({place(each, varying) for each in placed}) < 2:
        return Arrangement(unplaced=readings)
    unplaced = [each for each in readings if any(each.place_m(axis) is None for axis in varying)]
    varying = _varying(placed)
    made = Arrangement(unplaced=unplaced, varying=varying)
    # The axis with the most positions comes first; between equals, z comes before y and x.
    by_levels = sorted(varying, key=lambda axis: (len(levels(placed, axis)), axis), reverse=True)
    lines = _lines(placed, by_levels[0], varying, 2)
    is_lined = len(varying) < 3 and 2 * sum(map(len, lines)) > len(placed)
    count = len(grouped(placed, lambda each: place(each, varying.replace(by_levels[0], ""))))
    if crossing := _crossing(placed, by_levels, varying):
        made.views += crossing
    elif is_lined and count <= _FEW_LINES:
        made.views.append(_named(placed, by_levels[0], varying))
    elif len(varying) == 2:
        made.views += _planes(placed, "", varying)
        made.further += [_named(placed, by_levels[0], varying)] * (is_lined and count <= _MOST_LINES)
    elif len(levels(placed, by_levels[-1])) <= _MOST_PLANES:
        made.views += _planes(placed, by_levels[-1], varying)
    else:
        made.unplaced = readings
    return made


def _varying(readings: list[Reading]) -> str:
    spans_m = {axis: found[-1] - found[0] for axis in "xyz" if (found := levels(readings, axis))}
    least_m = min(_SCATTER_M, _SCATTER_SHARE * max(spans_m.values(), default=0))
    return "".join(axis for axis, span_m in spans_m.items() if span_m > least_m)


def _lines(readings: list[Reading], along: str, varying: str, least: int) -> list[list[Reading]]:
    """The groups of points that differ only along one axis, and have at least `least` positions on it."""
    groups = grouped(readings, lambda each: place(each, varying.replace(along, "")))
    return [line for line in groups.values() if len(levels(line, along)) >= least]


def _crossing(readings: list[Reading], axes: list[str], varying: str) -> list[Lines]:
    """One line along each axis, if that holds every point, as when two traverses cross at a hub."""
    lines = {axis: _lines(readings, axis, varying, 3) for axis in axes}
    if any(len(each) != 1 for each in lines.values()):
        return []
    is_whole = len({each.number for (line,) in lines.values() for each in line}) == len(readings)
    return [_named(line, axis, varying) for axis, (line,) in lines.items()] * is_whole


def _named(readings: list[Reading], along: str, varying: str) -> Lines:
    others, is_mixed = varying.replace(along, ""), len({each.probe for each in readings}) > 1
    groups = grouped(readings, lambda each: (place(each, others), each.probe))
    lines = {}
    for (_, probe), line in sorted(groups.items()):
        name = ", ".join(filter(None, (place_text(line[0], others), probe * is_mixed)))
        lines[name or "test points"] = sorted(line, key=lambda each: place(each, along))
    return Lines(along, lines)


def _planes(readings: list[Reading], normal: str, varying: str) -> list[Plane]:
    """Probes share a map, unless two stood at one position, where one would hide the other."""
    across, up = (axis for axis in varying if axis != normal)
    spots = grouped(readings, lambda each: place(each, varying))
    is_split = any(len({each.probe for each in spot}) > 1 for spot in spots.values())
    groups = grouped(readings, lambda each: (place(each, normal), each.probe * is_split))
    return [
        Plane(", ".join(filter(None, (place_text(plane[0], normal), probe))), across, up, plane)
        for (_, probe), plane in sorted(groups.items())
    ]
