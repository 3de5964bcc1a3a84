"""`eddywatch decode`: a recording's pings as lines of JSON."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from monitor.cli.hints import chosen_instrument, hint_options
from monitor.errors import InputError

if TYPE_CHECKING:
    from drivers import Pings
    from monitor.runtime.inspection.reading import Reading

_COMPUTED = ("time_ns", "velocity_m_s", "vertical_velocity_m_s", "channels_m_s", "rotation")
_DECODING_KEYS = (
    "beam_angle",
    "rate",
    "coordinates",
    "beams",
    "cell_size",
    "blanking",
    "beam_matrix",
    "date_order",
)


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE | FOLDER...")
@hint_options
def decode(files: tuple[str, ...], **chosen: Any) -> None:
    """Print a recording's pings, one line of JSON each.

    `velocity` is [row][cell] as recorded, in m/s, with the vertical beam last. If there are several recordings,
    each line names its own as `recording`.
    """
    from monitor.campaign.recordings.finding import find_instruments
    from monitor.config.load import site_from_sources
    from monitor.pipeline.decoding import hints_of
    from monitor.runtime.inspection.reading import Reading

    hints = hints_of(chosen_instrument(chosen))
    if idle := [key for key in chosen["keys"] if key not in _DECODING_KEYS]:
        click.echo(f"Not used, since these pings are as recorded: {', '.join(idle)}", err=True)
    found = site_from_sources(find_instruments(files, hints)).instruments
    for name, each in found.items():
        _print(Reading(each.source, hints), {"recording": name} if len(found) > 1 else {})


def _print(reading: Reading, label: dict[str, str]) -> None:
    import orjson

    for pings in reading.recorded_pings():
        sys.stdout.buffer.writelines(
            orjson.dumps(label | line, option=orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_APPEND_NEWLINE)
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
