"""`eddywatch point`: starts and stops a test point in a running monitor."""

import os
from typing import Any

import click

from monitor.errors import InputError

_HTTP = click.option(
    "--http", default="127.0.0.1:8080", metavar="HOST:PORT", help="The monitor's page (127.0.0.1:8080)."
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
def start(http: str, **request: Any) -> None:
    """Begin recording the point NAME."""
    click.echo(f"Started {request['name']} on {_send(http, request | {'action': 'start'})}")


@point.command()
@_INSTRUMENT
@_HTTP
def stop(http: str, **request: Any) -> None:
    """End the point, and store its statistics."""
    click.echo(f"Stopped the point on {_send(http, request | {'action': 'stop'})}")


def _send(address: str, request: dict[str, Any]) -> str:
    import json
    from http.client import HTTPConnection, HTTPException

    headers = {"Content-Type": "application/json"}
    if token := os.environ.get("EDDYWATCH_HTTP_TOKEN", "").strip():
        headers["Authorization"] = f"Bearer {token}"
    body = json.dumps({key: value for key, value in request.items() if value is not None})
    try:
        connection = HTTPConnection(address.removeprefix("http://").rstrip("/"), timeout=20)
        connection.request("POST", "/api/points", body, headers)
        reply = json.loads(connection.getresponse().read(1 << 16))
        if "error" in reply:
            raise InputError(reply["error"])
        return ", ".join(reply["instruments"])
    except (OSError, HTTPException, ValueError, KeyError, TypeError):
        raise InputError(
            f"no monitor answers at {address}: start one, or give its page's address with --http"
        ) from None
