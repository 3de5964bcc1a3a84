"""`eddywatch report`: the figures of a site or a tank, in one HTML file."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import click

from monitor.cli.options import Positive
from monitor.cli.result_options import (
    SITE_OPTIONS,
    check_site_options,
    chosen_instruments,
    is_bare,
    open_chosen,
    output_path,
    result_options,
    tell_why_null,
)
from monitor.errors import InputError


@click.command()
@result_options
@click.option(
    "--years", metavar="N", type=Positive(), default=20.0, help="The life for loads and damage (20)."
)
@click.option("--site-depth", metavar="M", type=Positive(), help="Scale a tank's flow to a site this deep.")
@click.option("--scale", metavar="N", type=Positive(), help="Or to a site N times the tank's size.")
@click.option(
    "--tank-depth",
    metavar="M",
    type=Positive(),
    help="Default: the instrument's `depth`, or `height` and pressure.",
)
@click.option(
    "--kind", type=click.Choice(["site", "tank"]), help="Default: tank for a velocimeter, else site."
)
def report(**chosen: Any) -> None:
    """Write a site or tank report as one HTML file.

    Give recordings, a folder of them, or a data folder. The file opens in any browser, without a network.
    """
    _check(chosen)
    path = output_path(chosen, ".html")

    import dataclasses

    from monitor.campaign.report.document import make_report
    from monitor.campaign.report.record import Choices

    choices = Choices(**{each.name: chosen[each.name] for each in dataclasses.fields(Choices)})
    # Where there are settings already, the report itself applies the disk and the flood, with no replay.
    with open_chosen(chosen if is_bare(chosen) else chosen | dict.fromkeys(SITE_OPTIONS)) as results:
        named = [name for name in (*chosen["sources"], chosen["config"], chosen["points"]) if name]
        page, made = make_report(results, chosen_instruments(results, chosen), choices, named)
    try:
        path.write_text(page, encoding="utf-8", errors="replace", newline="\n")
    except OSError as error:
        raise InputError(f"cannot write {path} ({error.strerror})") from None
    # A folder's recordings mostly lack the same sections, so each reason is told once.
    left_out: dict[tuple[str, str], list[str]] = defaultdict(list)
    for each in made:
        tell_why_null(each.title, each.why_null)
        for reason, title in each.reasons().items():
            left_out[title, reason].append(each.title)
    for (title, reason), (first, *others) in left_out.items():
        click.echo(
            f"{first}{f' and {len(others)} more' * bool(others)}: left out: {title}. {reason}", err=True
        )
    click.echo(f"Wrote {path}")


def _check(chosen: dict[str, Any]) -> None:
    check_site_options(chosen)
    if chosen["years"] > 1000:
        raise click.UsageError("--years goes up to 1000.")
    if chosen["site_depth"] and chosen["scale"]:
        raise click.UsageError("Give --site-depth or --scale, not both.")
