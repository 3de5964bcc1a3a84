"""The keys of alert rules and their hooks."""

from typing import Annotated, Literal

from msgspec import Meta

from monitor.config.values import Delay, Gigabytes, Name, Number, Offset, Seconds, Table, about

Severity = Literal["info", "warning", "critical"]
Rate = Annotated[float, Meta(gt=0, le=1e30)]


class Test(Table, frozen=True, kw_only=True):
    metric: Annotated[
        str | None, about("the message's kind, then the path; for a flag, default `stats.flags`")
    ] = None
    instrument: Annotated[
        Name | None, about("default: each that has the metric; in `when`, the rule's own")
    ] = None
    cell: Annotated[Annotated[int, Meta(ge=0)] | None, about("from 0; default: the worst cell")] = None
    height: Annotated[Offset | None, about("m above the bed: the nearest cell")] = None
    above: Annotated[Number | None, about("true above this value")] = None
    below: Annotated[Number | None, about("true below this value")] = None
    equals: Annotated[bool | str | None, about("true at this value of a text or boolean metric")] = None
    flag: Annotated[str | None, about("true while this flag is set")] = None
    without_flag: Annotated[str | None, about("true while it is not")] = None


class Hook(Table, frozen=True, kw_only=True):
    webhook: Annotated[str | None, about("a URL to post each event to")] = None
    secret_env: Annotated[str | None, about("the environment variable that holds the key that signs it")] = (
        None
    )
    secret_file: Annotated[str | None, about("or the file that does")] = None
    command: Annotated[tuple[str, ...], about("a program and its arguments; the event is its input")] = ()
    python: Annotated[str | None, about("`module:function` or `file.py:function`, called with the event")] = (
        None
    )
    timeout: Annotated[Seconds, about("s that one call of a hook may take")] = 5.0
    alerts: Annotated[
        tuple[Name, ...], about("the rules whose events it gets; default: all, built-in ones too")
    ] = ()
    severity: Annotated[Severity, about("the least severity that it gets")] = "info"


class Alert(Test, frozen=True, kw_only=True):
    name: Annotated[Name, about("in events and topics")]
    rises: Annotated[Rate | None, about("fires when the metric rises faster than this per second")] = None
    falls: Annotated[Rate | None, about("or falls faster")] = None
    over: Annotated[
        Seconds | None, about("s over which that rate is taken; default 2, or 60 for `stats`")
    ] = None
    clear: Annotated[
        Number | None, about("the value, or rate, at which it resolves; default: the threshold")
    ] = None
    hold: Annotated[Delay, about("s that it must be true to fire")] = 0.0
    clear_hold: Annotated[Delay | None, about("s that it must be clear to resolve; default: `hold`")] = None
    stale: Annotated[
        Seconds | None, about("s without a value after which it is unknown; default: see Alerts")
    ] = None
    expires: Annotated[Seconds, about("s after which an event is no longer given to a hook")] = 30.0
    severity: Annotated[Severity, about("info, warning or critical")] = "warning"
    webhook: Annotated[str | None, about("as in `[[hooks]]`, for this rule alone")] = None
    secret_env: Annotated[str | None, about("likewise")] = None
    secret_file: Annotated[str | None, about("likewise")] = None
    command: Annotated[tuple[str, ...], about("likewise")] = ()
    python: Annotated[str | None, about("likewise")] = None
    timeout: Annotated[Seconds, about("likewise")] = 5.0
    when: tuple[Test, ...] = ()


class Health(Table, frozen=True, kw_only=True):
    off: Annotated[tuple[Name, ...], about("built-in rules to leave out")] = ()
    data_age: Annotated[Seconds | None, about("s without a ping for `data_stale`; default 5, or 3 pings")] = (
        None
    )
    clock_offset: Annotated[Seconds, about("s either way for `clock_offset`")] = 5.0
    backlog: Annotated[
        Annotated[int, Meta(ge=1)], about("messages waiting for a destination, for `backlog`")
    ] = 1000
    disk_free_gb: Annotated[Gigabytes, about("under which `disk_full` fires")] = 1.0
    storage_days: Annotated[
        Annotated[float, Meta(gt=0, le=1e6)], about("days of room left, under which `storage_low` fires")
    ] = 7.0
