"""`eddywatch point`: starts and stops test points, and edits them in a running monitor or a data folder."""

import json
import os
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import click

from monitor.cli.options import stacked
from monitor.errors import InputError

_HTTP = click.option(
    "--http", metavar="HOST:PORT", help="The monitor's page. Default: 127.0.0.1:8080, or the only one here."
)
_INSTRUMENT = click.option("--instrument", metavar="NAME", help="Default: every velocimeter.")
_DATA = click.option(
    "--data", metavar="FOLDER", help="Work on this data folder, in place of a running monitor."
)
_FINISHED_POINT = stacked(
    click.option(
        "--start", metavar="TIME", help="Of points that share a name, the one whose start has this text."
    ),
    click.option("--instrument", metavar="NAME", help="Default: every one that the point ran on."),
    _DATA,
    _HTTP,
)
_MAX_REPLY_BYTES = 16 << 20


@click.group()
def point() -> None:
    """Start, stop or edit a test point of a tank run.

    For a monitor on another computer, put its token in EDDYWATCH_HTTP_TOKEN.
    """


@point.command()
@click.argument("name")
@click.option("--x", "-x", type=float, help="The probe's position, in m.")
@click.option("--y", "-y", type=float)
@click.option("--z", "-z", type=float)
@_INSTRUMENT
@_HTTP
def start(http: str | None, **request: Any) -> None:
    """Begin recording the point NAME."""
    click.echo(f"Started {request['name']} on {_send(http, request | {'action': 'start'})}")


@point.command()
@_INSTRUMENT
@_HTTP
def stop(http: str | None, **request: Any) -> None:
    """End the point, and store its statistics."""
    click.echo(f"Stopped the point on {_send(http, request | {'action': 'stop'})}")


@point.command()
@click.argument("name")
@click.option("--by", metavar="OTHER", help="Record nothing: the finished point OTHER replaces it.")
@_FINISHED_POINT
def redo(**request: Any) -> None:
    """Record the point NAME again. The old record is kept, marked as redone."""
    name, instruments = request["name"], _edit("redo", **request)
    done = f"Replaced {name} by {request['by']}" if request["by"] else f"Started {name} again"
    click.echo(f"{done} on {instruments}")


@point.command()
@click.argument("name")
@click.argument("to", metavar="NEW_NAME")
@_FINISHED_POINT
def rename(**request: Any) -> None:
    """Give the finished point NAME another name."""
    click.echo(f"Renamed {request['name']} to {request['to']} on {_edit('rename', **request)}")


@point.command()
@click.argument("name")
@click.option("--x", "-x", type=float, help="The true position, in m. An axis that is not given stays.")
@click.option("--y", "-y", type=float)
@click.option("--z", "-z", type=float)
@_FINISHED_POINT
def move(**request: Any) -> None:
    """Correct the position of the finished point NAME."""
    click.echo(f"Moved {request['name']} on {_edit('move', **request)}")


@point.command()
@click.argument("name")
@_FINISHED_POINT
def exclude(**request: Any) -> None:
    """Leave the finished point NAME out of the results. Its record is kept, marked."""
    click.echo(f"Excluded {request['name']} on {_edit('exclude', **request)}")


@point.command()
@click.argument("name")
@_FINISHED_POINT
def include(**request: Any) -> None:
    """Take back an excluded or redone point NAME."""
    click.echo(f"Included {request['name']} on {_edit('include', **request)}")


@point.command("list")
@_DATA
@_HTTP
def list_points(data: str | None, http: str | None) -> None:
    """List the finished points, with those that were excluded or redone."""
    from monitor.runtime.points.entry import Entry

    if folder := _maybe_folder(data, http):
        from monitor.campaign.points.editing import list_folder

        entries = list_folder(folder)
    else:
        entries = [Entry.of(each) for each in _ask(http, "/api/points?old=true", None, "points")]
    rows = [["start (UTC)", "instrument", "status", "pings", "x, y, z (m)", "name"]]
    for each in entries:
        label = each.label
        position = ", ".join("-" if value is None else f"{value:g}" for value in (label.x, label.y, label.z))
        status = each.status + ", unfinished" * each.is_unfinished
        rows.append([each.start[:19], each.instrument, status, str(each.pings), position, label.name])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        click.echo("  ".join(map(str.ljust, row, widths)).rstrip())


def _edit(action: str, data: str | None, http: str | None, **request: Any) -> str:
    request |= {"action": action}
    if folder := _maybe_folder(data, http):
        from monitor.campaign.points.editing import edit_folder

        return ", ".join(edit_folder(folder, request))
    return _send(http, request)


def _maybe_folder(data: str | None, http: str | None) -> Path | None:
    if data and http:
        raise click.UsageError("Give --data or --http, not both.")
    return Path(data) if data else None


def _send(address: str | None, request: dict[str, Any]) -> str:
    given = {key: value for key, value in request.items() if value is not None}
    return ", ".join(_ask(address, "/api/points", given, "instruments"))


def _ask(address: str | None, route: str, command: dict[str, Any] | None, key: str) -> Any:
    """Return this key of the monitor's reply."""
    if address is None:
        address = _default_monitor()
    reply = _request(address, route, command)
    if key not in reply:
        unanswered = f"no monitor answers at {address}: start one, or give its page's address with --http"
        if not command or command["action"] not in ("start", "stop"):
            unanswered += ", or name a data folder with --data"
        raise InputError(reply.get("error", unanswered))
    return reply[key]


def _default_monitor() -> str:
    """Return the running monitor's address. Of several, take only the one on the usual port, with a warning."""
    from monitor.config.http import USUAL_ADDRESS
    from monitor.outputs.web.registry import Page, running_pages

    usual, pages = "{}:{}".format(*USUAL_ADDRESS), running_pages()
    if not pages:
        return usual
    # Also ask the usual port: a monitor in a container, or another user's, is not registered.
    if all(page.address != usual for page in pages):
        reply = _request(usual, "/api/site")
        with suppress(KeyError):
            pages.append(Page(usual, reply["site"], reply["instruments"]))
    choices = [f"--http {page.address} (site {page.site}: {', '.join(page.instruments)})" for page in pages]
    if len(pages) > 1:
        several = f"{len(pages)} monitors are running: choose one with {' or '.join(choices)}"
        if all(page.address != usual for page in pages):
            raise InputError(several)
        click.echo(f"Using the one at {usual}, but {several}", err=True)
        return usual
    click.echo(f"Using {choices[0]}", err=True)
    return pages[0].address


def _request(address: str, route: str, command: dict[str, Any] | None = None) -> dict[str, Any]:
    """POST `command` with the token, or GET without it. Returns the reply, or {} if no monitor answers."""
    from http.client import HTTPConnection, HTTPException

    headers = {"Content-Type": "application/json"}
    if token := os.environ.get("EDDYWATCH_HTTP_TOKEN", "").strip():
        headers["Authorization"] = f"Bearer {token}"
    host = address.removeprefix("http://").rstrip("/")
    try:
        with closing(HTTPConnection(host, timeout=20 if command else 5)) as connection:
            if command:
                connection.request("POST", route, json.dumps(command), headers)
            else:
                connection.request("GET", route)
            reply = json.loads(connection.getresponse().read(_MAX_REPLY_BYTES))
    except (OSError, HTTPException, ValueError):
        return {}
    return reply if isinstance(reply, dict) else {}
