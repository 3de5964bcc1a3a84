"""`eddywatch init`: a commented site file for the instruments at hand."""

import json
from pathlib import Path
from typing import Any

import click

from monitor.cli.hints import chosen_instrument, chosen_keys, hint_options, listen_option
from monitor.errors import InputError


@click.command()
@click.argument("sources", nargs=-1, required=True, metavar="FILE | URL...")
@click.option(
    "-o", "--output", default="site.toml", metavar="FILE", help="Where to write it (site.toml); - prints it."
)
@click.option("--overwrite", is_flag=True, help="Replace the file if it exists.")
@listen_option
@hint_options
def init(sources: tuple[str, ...], output: str, overwrite: bool, seconds: float, **chosen: Any) -> None:
    """Write a commented site file from what the sources send."""
    import asyncio

    from monitor.cli.site_template import instrument_section, site_text
    from monitor.config.load import site_from_sources
    from monitor.pipeline.decoding import hints_of
    from monitor.runtime.inspection.reading import Reading
    from monitor.runtime.inspection.survey import survey_source

    if output != "-" and Path(output).exists() and not overwrite:
        raise InputError(f"{output} exists: name another with --output, or add --overwrite")
    config, sections = chosen_instrument(chosen), []
    for name, instrument in site_from_sources(sources).instruments.items():
        reading = Reading(instrument.source, hints_of(config), config=config)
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
        section = instrument_section(name, source, setup, notes, reading.missing_keys)
        sections.append(_with_keys(section, chosen_keys(chosen)))
    if output == "-":
        click.echo(site_text(sections), nl=False)
        return
    try:
        Path(output).write_text(site_text(sections), encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {output} ({error.strerror}): name another with --output") from None
    click.echo(f"Wrote {output}. Set the heights in it, then: eddywatch check {output}", err=True)


def _with_keys(section: str, keys: dict[str, Any]) -> str:
    """Add the keys to an instrument's section, in place of the lines that it has for them."""
    # The usual hop may not suit another window, so it is left to the default.
    replaced = {*keys, *["hop"] * ("window" in keys)}
    lines = [
        line for line in section.splitlines() if line.removeprefix("# ").partition(" =")[0] not in replaced
    ]
    # These values are written in TOML as they are in JSON.
    lines += [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in keys.items()]
    return "\n".join(lines) + "\n"
