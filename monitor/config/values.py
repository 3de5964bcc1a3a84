"""The kinds of value that a site file holds, with their limits."""

from typing import Annotated

from msgspec import Meta, Struct

# Names go into MQTT topics, InfluxDB tags and file names unescaped.
NAME_PATTERN = r"\A[A-Za-z0-9][A-Za-z0-9_.-]{0,63}\Z"
MIN_HOP_S, MAX_WINDOW_S = 0.1, 86400.0
# This limits the work, since the whole window is computed again at each hop.
MAX_HOPS_PER_WINDOW = 20_000
# An internal value of `hop` that makes it equal to the window. A site file cannot give it.
HOP_IS_WINDOW = -1.0

Name = Annotated[str, Meta(pattern=NAME_PATTERN)]
Seconds = Annotated[float, Meta(ge=MIN_HOP_S, le=MAX_WINDOW_S)]
Metres = Annotated[float, Meta(ge=0, le=12000)]
Length = Annotated[float, Meta(gt=0, le=12000)]
Offset = Annotated[float, Meta(ge=-1e7, le=1e7)]
Number = Annotated[float, Meta(ge=-1e30, le=1e30)]
Delay = Annotated[float, Meta(ge=0, le=MAX_WINDOW_S)]
Speed = Annotated[float, Meta(ge=0, le=100)]
Angle = Annotated[float, Meta(ge=-360, le=360)]
Percent = Annotated[float, Meta(ge=0, le=100)]
Share = Annotated[float, Meta(ge=0, le=1)]
Hertz = Annotated[float, Meta(gt=0, le=1000)]
Gigabytes = Annotated[float, Meta(gt=0, le=1e6)]
Count = Annotated[int, Meta(ge=1, le=1023)]
Decibels = Annotated[float, Meta(ge=-200, le=200)]


def about(description: str) -> Meta:
    return Meta(description=description)


class Table(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pass
