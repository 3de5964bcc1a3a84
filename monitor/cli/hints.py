"""The options of commands that read a stream. `hint_options` supply what it omits, as fields of `Hints`."""

import click

from monitor.cli.options import Positive, stacked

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
)
