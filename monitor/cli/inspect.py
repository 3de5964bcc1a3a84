"""`eddywatch inspect`: what instrument this is, its set-up and its health."""

from typing import Any

import click

from monitor.cli.hints import hint_options
from monitor.cli.options import Positive
from monitor.errors import InputError


@click.command()
@click.argument("source", metavar="FILE | URL")
@click.option(
    "--seconds", metavar="N", type=Positive(), default=4.0, help="How long to listen to a link (4)."
)
@hint_options
def inspect(source: str, seconds: float, **hints: Any) -> None:
    """Describe an instrument, its set-up and its health."""
    import asyncio

    from drivers import Hints
    from monitor.runtime.reading import Reading, link_to
    from monitor.terminal.survey import describe

    link, reading = link_to(source), Reading(Hints(**hints))
    blocks = asyncio.run(reading.of_link(link, seconds)) if link.live else reading.of_file(source)
    report = describe(link.name, blocks, reading)
    if link.live and not reading.bytes:
        raise InputError(
            f"{link.name} sent nothing in {seconds:g} s: start the instrument, or raise --seconds"
        )
    if not reading.pings:
        raise InputError(reading.why_no_pings(link.name))
    click.echo(report)
