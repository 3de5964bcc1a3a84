"""`eddywatch inspect`: what instrument this is, its set-up and its health."""

from typing import Any

import click

from monitor.cli.hints import chosen_instrument, hint_options, listen_option


@click.command()
@click.argument("sources", nargs=-1, required=True, metavar="FILE | FOLDER | URL...")
@listen_option
@hint_options
def inspect(sources: tuple[str, ...], seconds: float, **chosen: Any) -> None:
    """Describe an instrument, its set-up and its health.

    A serial port given without ?baud= is tried at the usual rates.
    """
    import asyncio

    from monitor.campaign.recordings.finding import find_instruments
    from monitor.pipeline.decoding import hints_of
    from monitor.runtime.inspection.dry_run import Trial
    from monitor.runtime.inspection.reading import Reading
    from monitor.runtime.inspection.survey import describe, survey_source
    from monitor.runtime.process.compiling import announcing_compiles, load_kernels_without_the_compiler

    config = chosen_instrument(chosen)

    def description(source: str) -> str:
        reading = Reading(source, hints_of(config), config=config)
        trial = Trial(reading.link.live, config)
        with announcing_compiles(lambda: bool(reading.pings)):
            surveys = asyncio.run(survey_source(reading, seconds, whole=True, on_pings=trial.add))
            return describe(surveys, reading, trial.warnings())

    load_kernels_without_the_compiler()
    for count, source in enumerate(find_instruments(sources, hints_of(config))):
        click.echo("\n" * bool(count) + description(source))
