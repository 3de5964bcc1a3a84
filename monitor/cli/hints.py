"""The options of commands that read a stream. `hint_options` supply what it omits."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from monitor.cli.options import Positive, set_option, stacked

if TYPE_CHECKING:
    from monitor.config.site import Instrument

listen_option = click.option(
    "--seconds", metavar="N", type=Positive(), default=4.0, help="How long to listen to a link (4)."
)
hint_options = stacked(
    click.option(
        "--beam-angle",
        "beam_angle_deg",
        metavar="DEG",
        type=click.IntRange(1, 89),
        help="The beam angle, if the data do not say.",
    ),
    click.option("--rate", "rate_hz", metavar="HZ", type=Positive(), help="The sample rate, likewise."),
    click.option("--coordinates", type=click.Choice(["beam", "instrument", "earth"]), help="Likewise."),
    click.option("--beams", metavar="N", type=click.IntRange(1, 5), help="Likewise."),
    click.option("--cell-size", "cell_size_m", metavar="M", type=Positive(), help="Likewise."),
    click.option("--blanking", "blanking_m", metavar="M", type=Positive(), help="Likewise."),
    click.option(
        "--date-order", type=click.Choice(["dmy", "mdy"]), help="Of an ambiguous date in an export."
    ),
    set_option,
)


def chosen_keys(chosen: dict[str, Any]) -> dict[str, Any]:
    """The values of `hint_options`, as keys of an instrument's table."""
    hints = {
        name.removesuffix("_deg").removesuffix("_hz").removesuffix("_m"): value
        for name, value in chosen.items()
        if name != "keys" and value is not None
    }
    for key in (key for key, value in hints.items() if chosen["keys"].get(key, value) != value):
        raise click.UsageError(f"--{key.replace('_', '-')} and --set {key} differ: give one of them.")
    return {**hints, **chosen["keys"]}


def chosen_instrument(chosen: dict[str, Any]) -> Instrument:
    """An instrument with no source, and with the values of `hint_options`."""
    from msgspec.structs import replace

    from monitor.config.keys import instrument_with
    from monitor.config.site import Instrument

    # The options have their own limits, which are wider than a site file's.
    hints = {key: value for key, value in chosen_keys(chosen).items() if key not in chosen["keys"]}
    return replace(instrument_with(Instrument(source=""), chosen["keys"]), **hints)
