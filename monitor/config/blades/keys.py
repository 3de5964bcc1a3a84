"""The [rotor.blades] table. Each key's description here is its entry in the manual."""

from typing import Annotated

from msgspec import Meta

from monitor.config.values import Metres, Table, about


class SectionPolar(Table, frozen=True, kw_only=True):
    polar_file: Annotated[str, about("one of several polars; the geometry calls it by its number or name")]


class Blades(Table, frozen=True, kw_only=True):
    example: Annotated[bool, about("use the example rotor, scaled to the diameter, in place of files")] = (
        False
    )
    count: Annotated[Annotated[int, Meta(ge=1, le=24)], about("how many blades")] = 3
    geometry_file: Annotated[
        str | None, about("radius, chord and twist, as CSV or an AeroDyn blade file")
    ] = None
    polar_file: Annotated[str | None, about("lift and drag of the whole blade, as CSV or AeroDyn")] = None
    polars: tuple[SectionPolar, ...] = ()
    root_radius: Annotated[
        Metres | None,
        about("m from the axis to the root, where the moment is taken; default: the first radius"),
    ] = None
    pitch: Annotated[
        Annotated[float, Meta(ge=-90, le=90)], about("degrees toward feather, added to the twist")
    ] = 0.0
    tip_speed_ratio: Annotated[
        Annotated[float, Meta(gt=0, le=20)] | None, about("for a rotor whose speed follows the flow")
    ] = None
    rpm: Annotated[Annotated[float, Meta(gt=0, le=3000)] | None, about("for a rotor at a fixed speed")] = None
