"""Chord, twist and section along a blade."""

from collections.abc import Sequence
from pathlib import Path, PureWindowsPath

from dsp.compiled import Floats
from dsp.fatigue.blades import Blade, Polar
from monitor.config.blades.aerodyn import blade_sheet
from monitor.config.blades.keys import Blades
from monitor.config.blades.polars import DEGREES, read_polar
from monitor.config.blades.sheet import Sheet, find_sheet, read_lines
from monitor.errors import InputError, nearest

_NAMES = {
    "radius": r"r|radius|rnodes",
    "chord": r"c|chord(?:[ _]length)?",
    "twist": r"twist(?:[ _]angle)?|aerotwst",
    "polar": r"(?:polar|(?:air|aero|hydro|n)?foil)(?:[ _](?:id|name|file))?|section|profile",
}
_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254, "ft": 0.3048}
# Limits of the last radius over the tip's: a table may list the middles of elements, or round up.
_SHORTEST, _LONGEST = 0.9, 1.002


def read_blade(path: Path, polar_paths: Sequence[Path], blades: Blades, tip_m: float) -> Blade:
    lines = read_lines(path)
    sheet = blade_sheet(path, lines) or find_sheet(path, lines, _NAMES, ("radius", "chord", "twist"))
    lengths = {**_METRES, "r": tip_m}
    if "radius" in sheet.columns:
        radius_m = sheet.numbers("radius", lengths)
    elif blades.root_radius is None:
        raise InputError(f"{path} counts its span from the blade's root: give root_radius (AeroDyn's HubRad)")
    else:
        radius_m = sheet.numbers("span") + blades.root_radius
    chord_m, twist_deg = sheet.numbers("chord", lengths), sheet.numbers("twist", DEGREES)
    _check(sheet, radius_m, chord_m, twist_deg, tip_m)
    root_m = float(radius_m[0]) if blades.root_radius is None else blades.root_radius
    if root_m >= _SHORTEST * tip_m:
        raise InputError(
            f"a root at {root_m:g} m leaves no blade within {tip_m:g} m: check root_radius, in m"
        )
    return Blade(
        radius_m=radius_m,
        chord_m=chord_m,
        twist_deg=twist_deg,
        polars=_sections(sheet, polar_paths),
        root_radius_m=root_m,
        tip_radius_m=tip_m,
        count=blades.count,
        pitch_deg=blades.pitch,
    )


def _check(sheet: Sheet, radius_m: Floats, chord_m: Floats, twist_deg: Floats, tip_m: float) -> None:
    remedy = (
        "check the diameter and root_radius, or name the unit in the header, as in 'radius (mm)' or 'r/R'"
    )
    for row, radius in enumerate(radius_m):
        if row and radius <= radius_m[row - 1]:
            raise sheet.error(
                row,
                f"the radius {radius:g} m follows {radius_m[row - 1]:g} m: sort from root to tip, each once",
            )
        if not 0 <= radius <= _LONGEST * tip_m:
            raise sheet.error(row, f"the radius {radius:g} m is outside the rotor's {tip_m:g} m: {remedy}")
        # A chord of zero is allowed only in the first and last rows.
        if not 0 <= chord_m[row] <= tip_m or (chord_m[row] == 0 and 0 < row < len(radius_m) - 1):
            raise sheet.error(
                row, f"a chord of {chord_m[row]:g} m does not fit this blade: check it and its unit"
            )
        if abs(twist_deg[row]) > 90:
            raise sheet.error(
                row, f"a twist of {twist_deg[row]:g}° is past feather: count from the rotor's plane"
            )
    if radius_m[-1] < _SHORTEST * tip_m:
        raise sheet.error(
            -1, f"the blade ends at {radius_m[-1]:g} m, short of the rotor's {tip_m:g} m: {remedy}"
        )


def _sections(sheet: Sheet, paths: Sequence[Path]) -> tuple[Polar, ...]:
    polars = [read_polar(path) for path in paths]
    if "polar" not in sheet.columns:
        if len(polars) > 1:
            raise sheet.error(0, "there are several polars and no column to choose one: add a 'polar' column")
        return (polars[0],) * len(sheet.rows)
    labels = [PureWindowsPath(text).name.lower() for text in sheet.texts("polar")]
    if len(polars) == 1 and len(set(labels)) == 1:
        return (polars[0],) * len(labels)
    sections = []
    for row, label in enumerate(labels):
        named = [n for n, path in enumerate(paths) if label in (path.stem.lower(), path.name.lower())]
        found = named or [n for n in range(len(paths)) if label == str(n + 1)]
        if len({paths[n] for n in found}) != 1:
            known = [*(path.stem for path in paths), *map(str, range(1, len(paths) + 1))]
            raise sheet.error(
                row, f"{label!r} is not exactly one of the polars given: {nearest(label, known)}"
            )
        sections.append(polars[found[0]])
    return tuple(sections)
