"""`eddywatch decode`: a recording's pings as lines of JSON."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from monitor.cli.hints import hint_options
from monitor.errors import InputError

if TYPE_CHECKING:
    from drivers import Pings

_COMPUTED = ("time_ns", "velocity_m_s", "vertical_velocity_m_s", "channels_m_s", "rotation")


@click.command()
@click.argument("file")
@hint_options
def decode(file: str, **hints: Any) -> None:
    """Print a recording's pings, one line of JSON each.

    `velocity` is [row][cell] as recorded, in m/s, with the vertical beam last.
    """
    import orjson

    from drivers import Hints
    from monitor.runtime.inspection.reading import Reading

    reading = Reading(file, Hints(**hints))
    for pings in reading.recorded_pings():
        sys.stdout.buffer.writelines(
            orjson.dumps(line, option=orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_APPEND_NEWLINE)
            for line in _lines(pings)
        )
    sys.stdout.buffer.flush()
    if not reading.pings:
        if reading.problem or not reading.format:
            raise InputError(reading.why_no_pings())
        click.echo(reading.why_no_pings(), err=True)
    elif reading.skipped_bytes:
        click.echo(
            f"{reading.pings} pings; skipped {reading.skipped_bytes} bytes of no sound frame", err=True
        )


def _lines(pings: Pings) -> Iterator[dict[str, Any]]:
    import numpy as np

    from streaming import rfc3339

    setup, vertical = pings.setup, pings.vertical_velocity_m_s
    velocity = np.ascontiguousarray(pings.velocity_m_s)
    others = {
        name: np.ascontiguousarray(each) for name, each in pings.arrays().items() if name not in _COMPUTED
    }
    for i, time_ns in enumerate(pings.time_ns.tolist()):
        yield {
            "time": rfc3339(time_ns),
            "coordinates": None if "coordinates" in setup.missing else setup.coordinates,
            "series": setup.series or "main",
            "velocity": velocity[i]
            if vertical is None
            else [*velocity[i], np.ascontiguousarray(vertical[i])],
            **{name: values[i] for name, values in others.items()},
        }
