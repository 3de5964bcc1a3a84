"""`eddywatch init`: a commented site file for the instruments at hand."""

from pathlib import Path
from typing import Any

import click

from monitor.cli.hints import hint_options, listen_option
from monitor.errors import InputError


@click.command()
@click.argument("sources", nargs=-1, required=True, metavar="FILE | URL...")
@click.option(
    "-o", "--output", default="site.toml", metavar="FILE", help="Where to write it (site.toml); - prints it."
)
@click.option("--overwrite", is_flag=True, help="Replace the file if it exists.")
@listen_option
@hint_options
def init(sources: tuple[str, ...], output: str, overwrite: bool, seconds: float, **hints: Any) -> None:
    """Write a commented site file from what the sources send."""
    import asyncio

    from drivers import Hints
    from monitor.cli.site_template import instrument_section, site_text
    from monitor.config.load import site_from_sources
    from monitor.runtime.inspection.reading import Reading
    from monitor.runtime.inspection.survey import survey_source

    if output != "-" and Path(output).exists() and not overwrite:
        raise InputError(f"{output} exists: name another with --output, or add --overwrite")
    sections = []
    for name, instrument in site_from_sources(sources).instruments.items():
        reading = Reading(instrument.source, Hints(**hints))
        try:
            survey = asyncio.run(survey_source(reading, seconds, whole=False))[0]
            setup, notes = survey.setup, [f"{label}: {text}" for label, text in survey.rows(reading)]
        except InputError as error:
            # Still write the file if keys are missing, which it will name, or if the link is only silent.
            if not reading.missing_keys and not reading.is_silent:
                raise
            setup, notes = None, [str(error)]
            click.echo(f"warning: {error}", err=True)
        source = reading.source if reading.link.live else str(Path(reading.link.name).resolve())
        sections.append(instrument_section(name, source, setup, notes, hints, reading.missing_keys))
    if output == "-":
        click.echo(site_text(sections), nl=False)
        return
    try:
        Path(output).write_text(site_text(sections), encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {output} ({error.strerror}): name another with --output") from None
    click.echo(f"Wrote {output}. Set the heights in it, then: eddywatch check {output}", err=True)
