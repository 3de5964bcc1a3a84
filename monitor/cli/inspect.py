"""`eddywatch inspect`: what instrument this is, its set-up and its health."""

from typing import Any

import click

from monitor.cli.hints import hint_options, listen_option


@click.command()
@click.argument("source", metavar="FILE | URL")
@listen_option
@hint_options
def inspect(source: str, seconds: float, **hints: Any) -> None:
    """Describe an instrument, its set-up and its health.

    A serial port given without ?baud= is tried at the usual rates.
    """
    import asyncio

    from drivers import Hints
    from monitor.runtime.inspection.dry_run import Trial
    from monitor.runtime.inspection.reading import Reading
    from monitor.runtime.inspection.survey import describe, survey_source
    from monitor.runtime.process.compiling import announcing_compiles, load_kernels_without_the_compiler

    reading = Reading(source, Hints(**hints))
    trial = Trial(reading.link.live)
    load_kernels_without_the_compiler()
    with announcing_compiles(lambda: bool(reading.pings)):
        surveys = asyncio.run(survey_source(reading, seconds, whole=True, on_pings=trial.add))
        click.echo(describe(surveys, reading, trial.warnings()))
