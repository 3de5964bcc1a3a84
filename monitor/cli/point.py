"""`eddywatch point`: starts and stops a test point in a running monitor."""

import json
import os
from contextlib import closing, suppress
from typing import Any

import click

from monitor.errors import InputError

_HTTP = click.option(
    "--http", metavar="HOST:PORT", help="The monitor's page. Default: 127.0.0.1:8080, or the only one here."
)
_INSTRUMENT = click.option("--instrument", metavar="NAME", help="Default: every velocimeter.")


@click.group()
def point() -> None:
    """Start or stop a test point of a tank run.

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


def _send(address: str | None, request: dict[str, Any]) -> str:
    if address is None:
        address = _default_monitor()
    given = {key: value for key, value in request.items() if value is not None}
    reply = _request(address, "/api/points", given)
    if "instruments" not in reply:
        unanswered = f"no monitor answers at {address}: start one, or give its page's address with --http"
        raise InputError(reply.get("error", unanswered))
    return ", ".join(reply["instruments"])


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
            reply = json.loads(connection.getresponse().read(1 << 16))
    except (OSError, HTTPException, ValueError):
        return {}
    return reply if isinstance(reply, dict) else {}
