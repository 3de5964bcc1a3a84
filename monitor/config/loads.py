"""The keys of a measured load: a strain gauge or a load cell."""

from typing import Annotated, Literal

from msgspec import Meta

from monitor.config.fatigue import Fatigue
from monitor.config.values import Number, Seconds, Table, about

Column = Annotated[int, Meta(ge=1, le=1000)]


class Load(Table, frozen=True, kw_only=True):
    source: Annotated[str | None, about("a link's URL or a file's path, which gives lines of text")] = None
    topic: Annotated[str | None, about("or a topic on the broker of `[mqtt]`")] = None
    column: Annotated[Column, about("of the load in a line, from 1")] = 1
    time_column: Annotated[Column | None, about("of the line's time, if it has one")] = None
    separator: Annotated[
        Literal[",", ";", "tab", "space"] | None, about("between columns; default: found from the lines")
    ] = None
    field: Annotated[str | None, about("the load's key in a JSON object; `a.b` for one inside another")] = (
        None
    )
    time_field: Annotated[str | None, about("the key of its time, if it has one")] = None
    time_unit: Annotated[
        Literal["s", "ms", "us", "ns", "d"] | None,
        about("of a time that is a number; default: `s`, or `d` for what can only be a spreadsheet's days"),
    ] = None
    date_order: Annotated[
        Literal["dmy", "mdy", "ymd"] | None,
        about("of a date such as 01/02/2024, which could be read two ways"),
    ] = None
    rate: Annotated[
        Annotated[float, Meta(gt=0, le=10000)] | None, about("Hz, for samples without a time of their own")
    ] = None
    scale: Annotated[Number, about("the load is scale × reading + offset")] = 1.0
    offset: Annotated[Number, about("in `unit`")] = 0.0
    unit: Annotated[Annotated[str, Meta(max_length=16)], about("of the load, once scaled")] = "N"
    window: Annotated[Seconds, about("s")] = 60.0
    hop: Annotated[Seconds | None, about("s between windows; default 5")] = None
    timeout: Annotated[Seconds, about("s without a sample after which the link counts as silent")] = 10.0
    clock: Annotated[
        Literal["auto", "instrument", "host"],
        about("whose time to use for stamped samples, as for an instrument"),
    ] = "auto"
    fatigue: Fatigue = Fatigue()
