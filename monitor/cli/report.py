"""`eddywatch report`: the figures of a site or a tank, in one HTML file."""

from __future__ import annotations

import json
import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from monitor.cli.options import Positive
from monitor.cli.result_options import (
    chosen_instruments,
    open_chosen,
    output_path,
    result_options,
    tell_why_null,
)
from monitor.errors import InputError


@click.command()
@result_options
@click.option("--hub-height", metavar="M", type=Positive(), help="The rotor's hub above the bed.")
@click.option("--diameter", metavar="M", type=Positive(), help="The rotor's diameter.")
@click.option(
    "--thrust-coefficient", metavar="CT", type=Positive(), help="Gives a bare recording's rotor its loads."
)
@click.option(
    "--years", metavar="N", type=Positive(), default=20.0, help="The life for loads and damage (20)."
)
@click.option("--height", metavar="M", type=Positive(), help="A bare recording's transducer above the bed.")
@click.option("--flood-direction", metavar="DEG", type=float, help="Where the flood goes, from north.")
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

    Give recordings, or a data folder. The file opens in any browser, without a network.
    """
    _check(chosen)
    path = output_path(chosen, ".html")

    import dataclasses

    from monitor.campaign.report.document import make_report
    from monitor.campaign.report.record import Choices

    choices = Choices(**{each.name: chosen[each.name] for each in dataclasses.fields(Choices)})
    with ExitStack() as stack:
        describes_site = any(chosen[key] is not None for key in ("height", "diameter", "flood_direction"))
        config = _site_file(chosen, stack) if describes_site and _is_bare(chosen) else chosen["config"]
        results = stack.enter_context(open_chosen(chosen | {"config": config}))
        named = [name for name in (*chosen["sources"], chosen["config"], chosen["points"]) if name]
        page, made = make_report(results, chosen_instruments(results, chosen), choices, named)
    try:
        path.write_text(page, encoding="utf-8", errors="replace", newline="\n")
    except OSError as error:
        raise InputError(f"cannot write {path} ({error.strerror})") from None
    for each in made:
        tell_why_null(each.title, each.why_null)
        for reason, title in each.reasons().items():
            click.echo(f"{each.title}: left out: {title}. {reason}", err=True)
    click.echo(f"Wrote {path}")


def _check(chosen: dict[str, Any]) -> None:
    if (chosen["hub_height"] is None) != (chosen["diameter"] is None):
        raise click.UsageError("Give --hub-height and --diameter together.")
    if chosen["diameter"] and chosen["diameter"] > 2 * chosen["hub_height"]:
        raise click.UsageError("That rotor reaches into the bed: --hub-height is under half of --diameter.")
    if chosen["thrust_coefficient"] and not (chosen["diameter"] and _is_bare(chosen)):
        raise click.UsageError(
            "--thrust-coefficient is for bare recordings, with --hub-height and --diameter."
            " Otherwise set `thrust_coefficient` in the site file."
        )
    if (chosen["thrust_coefficient"] or 0) > 3 or chosen["years"] > 1000:
        raise click.UsageError("--thrust-coefficient goes up to 3, and --years up to 1000.")
    if chosen["site_depth"] and chosen["scale"]:
        raise click.UsageError("Give --site-depth or --scale, not both.")
    if not math.isfinite(chosen["flood_direction"] or 0):
        raise click.UsageError("--flood-direction must be a number of degrees.")
    if chosen["height"] and not _is_bare(chosen):
        raise click.UsageError("--height is for bare recordings. Otherwise set `height` in the site file.")


def _is_bare(chosen: dict[str, Any]) -> bool:
    sources = chosen["sources"]
    return bool(sources) and not chosen["config"] and not any(Path(name).is_dir() for name in sources)


def _site_file(chosen: dict[str, Any], stack: ExitStack) -> str:
    """Write a temporary site file, since the height and the rotor affect the replay as well as the report."""
    from tempfile import TemporaryDirectory

    from monitor.campaign.replay import site_to_replay
    from monitor.config.options import Options

    path = Path(stack.enter_context(TemporaryDirectory(prefix="eddywatch-")), "site.toml")
    lines = []
    if chosen["flood_direction"] is not None:
        lines.append(f"flood_direction = {chosen['flood_direction'] % 360}")
    if chosen["diameter"]:
        keys = ("hub_height", "diameter", "thrust_coefficient")
        lines += ["[rotor]", *(f"{key} = {chosen[key]}" for key in keys if chosen[key])]
    for name, each in site_to_replay(chosen["sources"], None, Options()).instruments.items():
        key, source = (
            json.dumps(text, ensure_ascii=False) for text in (name, str(Path(each.source).resolve()))
        )
        lines += [f"[instruments.{key}]", f"source = {source}", f"height = {chosen['height'] or 0.0}"]
    path.write_text("\n".join(lines), encoding="utf-8")
    return str(path)
