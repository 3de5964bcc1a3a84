"""`eddywatch export`: results as CF NetCDF or CSV."""

from typing import Any

import click

from monitor.cli.options import Positive
from monitor.cli.result_options import (
    check_site_options,
    chosen_instruments,
    chosen_options,
    open_chosen,
    output_path,
    result_options,
    tell_why_null,
)


@click.command()
@result_options
@click.option("--hop", metavar="S", type=Positive(), help="Replay with these seconds between windows.")
@click.option(
    "--format",
    "form",
    type=click.Choice(["netcdf", "csv"]),
    help="Default: by the output's ending, or netcdf.",
)
@click.option("--pings", is_flag=True, help="The cleaned pings, in place of windows.")
@click.option("--separate", is_flag=True, help="Only windows that do not overlap.")
@click.option("--decimal-comma", is_flag=True, help="CSV with semicolons, and commas in numbers.")
def export(
    hop: float | None, form: str | None, pings: bool, separate: bool, decimal_comma: bool, **chosen: Any
) -> None:
    """Write results as CF NetCDF or CSV.

    From recordings, a folder of them, or a data folder. Prints the files written, whose names begin as the
    output's does.
    """
    from monitor.campaign.export import export_results, format_of

    check_site_options(chosen)
    output = output_path(chosen, ".csv" if form == "csv" or (decimal_comma and not form) else ".nc")
    form = format_of(output, form, decimal_comma)
    if pings:
        from monitor.campaign.export.pings import export_pings

        for path in export_pings(output, form, chosen_options(chosen, hop), chosen, decimal_comma):
            click.echo(path)
        return
    with open_chosen(chosen, hop) as results:
        instruments = chosen_instruments(results, chosen)
        paths = export_results(
            results,
            output,
            form,
            instruments=instruments,
            overwrite=chosen["overwrite"],
            separate=separate,
            decimal_comma=decimal_comma,
        )
        for name in instruments:
            tell_why_null(name, results.why_null(name))
    for path in paths:
        click.echo(path)
