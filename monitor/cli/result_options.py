"""The options that `report` and `export` share: which results to read, and where to write."""

from __future__ import annotations

import math
from contextlib import AbstractContextManager
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from monitor.cli.options import Positive, no_qc_option, points_option, set_option, stacked, window_option
from monitor.errors import InputError, nearest

if TYPE_CHECKING:
    from monitor.campaign.results import Results
    from monitor.config.options import Options


class Time(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    """Nanoseconds since 1970, from a date or time that is UTC unless it says otherwise."""

    name = "time"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        try:
            moment = datetime.fromisoformat(value.strip())
        except ValueError:
            self.fail(f"{value!r} is not a time: write it as 2025-03-16 or 2025-03-16T14:30.", param, ctx)
        if not 1900 <= moment.year <= 2200:
            self.fail(f"{value} is not between the years 1900 and 2200.", param, ctx)
        return round(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() * 1e6) * 1000


result_options = stacked(
    click.argument("sources", nargs=-1, metavar="[FILE|FOLDER]..."),
    click.option("-o", "--output", metavar="PATH", help="Write here. Default: named after the first source."),
    click.option("--overwrite", is_flag=True, help="Replace the output if it exists."),
    click.option("--config", metavar="SITE.toml", help="Replay with the settings of this site file."),
    points_option,
    window_option,
    no_qc_option,
    set_option,
    click.option(
        "--start", metavar="TIME", type=Time(), help="Leave out windows that end before this (UTC)."
    ),
    click.option(
        "--end", metavar="TIME", type=Time(), help="Leave out windows that end then or later (UTC)."
    ),
    click.option(
        "--instrument", metavar="NAME", multiple=True, help="Only this instrument. May be repeated."
    ),
    click.option("--hub-height", metavar="M", type=Positive(), help="The rotor's hub above the bed."),
    click.option("--diameter", metavar="M", type=Positive(), help="The rotor's diameter."),
    click.option(
        "--thrust-coefficient",
        metavar="CT",
        type=Positive(),
        help="Gives a bare recording's rotor its loads.",
    ),
    click.option(
        "--height", metavar="M", type=Positive(), help="A bare recording's transducer above the bed."
    ),
    click.option("--flood-direction", metavar="DEG", type=float, help="Where the flood goes, from north."),
)
SITE_OPTIONS = ("height", "hub_height", "diameter", "thrust_coefficient", "flood_direction")


def check_site_options(chosen: dict[str, Any]) -> None:
    if (chosen["hub_height"] is None) != (chosen["diameter"] is None):
        raise click.UsageError("Give --hub-height and --diameter together.")
    if chosen["diameter"] and chosen["diameter"] > 2 * chosen["hub_height"]:
        raise click.UsageError("That rotor reaches into the bed: --hub-height is under half of --diameter.")
    if chosen["thrust_coefficient"] and not (chosen["diameter"] and is_bare(chosen)):
        raise click.UsageError(
            "--thrust-coefficient is for bare recordings, with --hub-height and --diameter."
            " Otherwise set `thrust_coefficient` in the site file."
        )
    if (chosen["thrust_coefficient"] or 0) > 3:
        raise click.UsageError("--thrust-coefficient goes up to 3.")
    if not math.isfinite(chosen["flood_direction"] or 0):
        raise click.UsageError("--flood-direction must be a number of degrees.")
    if chosen["height"] and not is_bare(chosen):
        raise click.UsageError("--height is for bare recordings. Otherwise write --set height=M.")


def is_bare(chosen: dict[str, Any]) -> bool:
    """Whether the sources are recordings, or folders of them, that come with no settings."""
    from monitor.campaign.recordings.finding import holds_loose_files

    folders = (name for name in chosen["sources"] if Path(name).is_dir())
    return not chosen["config"] and all(map(holds_loose_files, folders))


def chosen_options(chosen: dict[str, Any], hop_s: float | None = None) -> Options:
    """Check the shared options, and return those that change the site."""
    from monitor.config.options import Options

    if not (chosen["sources"] or chosen["config"] or chosen["points"]):
        raise click.UsageError("Give a recording, a data folder, or --config SITE.toml.")
    if None not in (chosen["start"], chosen["end"]) and chosen["start"] >= chosen["end"]:
        raise InputError("--start must be before --end")
    return Options(
        hop=hop_s, **{key: chosen[key] for key in ("window", "no_qc", "keys", "points", *SITE_OPTIONS)}
    )


def open_chosen(chosen: dict[str, Any], hop_s: float | None = None) -> AbstractContextManager[Results]:
    """The results that these options ask for."""
    options = chosen_options(chosen, hop_s)

    from monitor.campaign.results import open_results

    return open_results(
        chosen["sources"], chosen["config"], options, start_ns=chosen["start"], end_ns=chosen["end"]
    )


def chosen_instruments(results: Results, chosen: dict[str, Any]) -> list[str]:
    """Those named by `--instrument`; else the instruments that have windows; else the gauges. Never empty."""
    instruments, gauges = results.instruments(), results.instruments("load")
    if not (names := instruments + gauges):
        limited = chosen["start"] is not None or chosen["end"] is not None
        raise InputError(
            f"{results.sources[0]} has no windows{' between --start and --end' if limited else ''}"
        )
    for name in (name for name in chosen["instrument"] if name not in names):
        raise InputError(f"no instrument {name!r} has windows here: {nearest(name, names)}")
    return list(dict.fromkeys(chosen["instrument"])) or instruments or gauges


def tell_why_null(name: str, lines: list[str]) -> None:
    if lines:
        click.echo(f"{name}: " + "\n  ".join(lines), err=True)


def output_path(chosen: dict[str, Any], suffix: str) -> Path:
    """Where to write. Call it before a long replay, so that a mistake shows at once."""
    first = Path(next(iter(chosen["sources"]), chosen["config"] or chosen["points"] or "eddywatch")).resolve()
    path = Path(chosen["output"] or f"{first.stem or 'eddywatch'}{suffix}")
    if any(path.resolve() == Path(name).resolve() for name in (*chosen["sources"], chosen["config"]) if name):
        raise InputError(f"{path} is an input: choose another name with -o")
    if path.exists() and not chosen["overwrite"]:
        raise InputError(f"{path} exists: add --overwrite, or choose another name with -o")
    if not path.parent.is_dir():
        raise InputError(f"the folder {path.parent} does not exist")
    return path
