"""The options that several commands share."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import click

from monitor.catalogue import KINDS

_Command = TypeVar("_Command", bound=Callable[..., Any])


class Positive(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number = float(click.FLOAT.convert(value, param, ctx))
        if not 0 < number < math.inf:
            self.fail(f"{value} is not a number above zero.", param, ctx)
        return number


def stacked(*options: Callable[[Any], Any]) -> Callable[[_Command], _Command]:
    """One decorator for several options, which the help lists in this order."""

    def decorate(command: _Command) -> _Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _keys(_context: click.Context, _option: click.Parameter, settings: tuple[str, ...]) -> dict[str, Any]:
    if not settings:
        return {}
    from monitor.config.keys import parse_keys

    return parse_keys(settings)


set_option = click.option(
    "--set",
    "keys",
    metavar="KEY=VALUE",
    multiple=True,
    callback=_keys,
    help="A key of every instrument's table, as in qc.min_correlation=60. May be repeated.",
)
points_option = click.option(
    "--points", metavar="SHEET", help="A table of test points: file, name, x, y, z, and start and end in s."
)
window_option = click.option(
    "--window",
    metavar="S",
    type=Positive(),
    help="Seconds in a window (300; velocimeter 60; fitted to averages).",
)
no_qc_option = click.option(
    "--no-qc", is_flag=True, help="Use every sample that the instrument did not mark bad."
)
monitor_options = stacked(
    click.option("--mqtt", metavar="URL", help="Publish to this broker, as mqtt://HOST:1883."),
    click.option("--influx", metavar="URL/DATABASE", help="Store there, as http://HOST:8086/eddywatch."),
    click.option("--data", metavar="DIR", help="Keep the journal and the raw archive in this folder."),
    click.option(
        "--http", metavar="HOST:PORT|off", help="Serve the live page there (127.0.0.1:8080; replay: off)."
    ),
    window_option,
    click.option("--hop", metavar="S", type=Positive(), help="Seconds between windows (5)."),
    no_qc_option,
    set_option,
    click.option("--jsonl", is_flag=True, help="Print each message as a line of JSON."),
    click.option("--only", metavar="KIND,...", help=f"Publish only these kinds: {', '.join(KINDS)}."),
)
