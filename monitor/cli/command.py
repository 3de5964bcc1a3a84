"""`eddywatch command`: wake, read, set up, start or stop an instrument."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from monitor.errors import InputError

if TYPE_CHECKING:
    from drivers.commands import Commander, SinglePing

_DONE_BY_ACTION = {
    "wake": "Awake.",
    "config": "Configuration read.",
    "set-clock": "Clock set to UTC and read back.",
    "single-ping": "Set to single pings in beam coordinates.",
    "start": "Measuring.",
    "stop": "Stopped.",
}


@click.command()
@click.argument("url")
@click.argument(
    "actions", nargs=-1, required=True, metavar="ACTION...", type=click.Choice(list(_DONE_BY_ACTION), False)
)
@click.option(
    "--family",
    required=True,
    type=click.Choice(["signature", "nortek", "vectrino", "rdi"], case_sensitive=False),
    help="nortek is a Vector, AWAC, Aquadopp or Continental.",
)
@click.option("--save", type=Path, metavar="FILE", help="config: write it to this new file, as it came.")
@click.option("--cells", type=int, help="single-ping: number of cells.")
@click.option("--cell-size", "cell_size_m", type=float, help="single-ping: in m.")
@click.option("--blank", "blank_m", type=float, help="single-ping: in m.")
@click.option("--ambiguity", "ambiguity_m_s", type=float, help="single-ping: in m/s along a beam.")
@click.option("--rate", "rate_hz", type=float, help="single-ping: pings per second.")
@click.option("--record/--no-record", default=None, help="single-ping: switch the recorder on or off.")
@click.option("--timeout", type=click.FloatRange(0.1, 600), default=5.0, help="Seconds for each answer (5).")
def command(
    url: str, actions: tuple[str, ...], family: str, save: Path | None, timeout: float, **set_up: Any
) -> None:
    """Send commands to an instrument.

    Each ACTION is done in turn: wake, config, set-clock, single-ping (RDI), start or stop. Any of them
    interrupts a running deployment, so end with start to leave the instrument measuring.

    A Signature's password is read from EDDYWATCH_INSTRUMENT_PASSWORD.
    """
    import asyncio

    from drivers.commands import Commander, CommandError, SinglePing
    from drivers.commands.login import PASSWORD_VARIABLE
    from drivers.links import LinkError, open_link

    if "single-ping" not in actions and any(value is not None for value in set_up.values()):
        raise InputError("the set-up options belong to the action single-ping; add it, or leave them out")
    if save and "config" not in actions:
        raise InputError("--save belongs to the action config; add it, or leave --save out")
    if save and (save.exists() or not save.parent.is_dir()):
        raise InputError(f"cannot save to {save}; name a new file in a folder that exists")

    async def run() -> None:
        link, wanted = open_link(url), SinglePing(**set_up)
        password = os.environ.get(PASSWORD_VARIABLE) if family == "signature" else None
        commander = Commander(link, family, password=password, timeout_s=timeout)
        commander.check(set_clock="set-clock" in actions, single_ping="single-ping" in actions)
        try:
            await link.open()
            await _act(commander, actions, wanted, save)
        finally:
            await link.release()

    try:
        asyncio.run(run())
    except (ValueError, LinkError, CommandError) as error:
        raise InputError(str(error)) from error
    if actions[-1] not in ("start", "stop"):
        click.echo("The instrument is not measuring: the action start sets it going.", err=True)


async def _act(commander: Commander, actions: tuple[str, ...], wanted: SinglePing, save: Path | None) -> None:
    from drivers.commands import CommandError

    await commander.wake()
    for index, action in enumerate(actions):
        try:
            if action == "config":
                _show(await commander.read_configuration(), save)
            elif action == "set-clock":
                await commander.set_clock()
            elif action == "single-ping":
                await commander.set_up_single_ping(wanted)
            elif action == "start":
                await commander.start()
            elif index:
                await commander.stop()
        except (CommandError, InputError) as error:
            if action == "start" or actions[-1] != "start":
                raise InputError(f"{error} (it may now be stopped)") from error
            await commander.wake()
            await commander.start()
            raise InputError(f"{error} (it was started all the same)") from error
        click.echo(_DONE_BY_ACTION[action], err=True)


def _show(configuration: bytes, save: Path | None) -> None:
    if save:
        try:
            save.write_bytes(configuration)
        except OSError as error:
            raise InputError(f"cannot save to {save}: {error.strerror}; check the folder") from error
    elif configuration.startswith(b"\xa5"):
        serial, firmware = _printable(configuration[4:12]), _printable(configuration[42:46])
        click.echo(f"Serial {serial}, firmware {firmware}. The records are binary: --save FILE keeps them.")
    else:
        click.echo("\n".join(map(_printable, configuration.splitlines())))


def _printable(text: bytes) -> str:
    return bytes(byte for byte in text if 32 <= byte < 127).decode().strip()
