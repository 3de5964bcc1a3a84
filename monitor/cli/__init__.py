"""The `eddywatch` command. Each subcommand is a module here, which imports the heavy parts only when run."""

import logging
import os
import sys
from contextlib import suppress
from importlib import import_module
from typing import NoReturn

import click

from monitor.errors import InputError

_REPEAT_AFTER_S = 60.0
_COMMANDS = (
    "demo",
    "run",
    "replay",
    "inspect",
    "init",
    "check",
    "decode",
    "command",
    "point",
    "report",
    "export",
    "simulate",
    "forward",
    "grafana",
    "compile",
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = getattr(import_module(f"monitor.cli.{cmd_name}"), cmd_name)
        return command


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(package_name="eddywatch")
def eddywatch() -> None:
    """Real-time turbulence monitor for acoustic Doppler instruments."""


class _ToStderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Look up `sys.stderr` each time: the live table replaces it, to keep log lines above itself.
        try:
            print(self.format(record), file=sys.stderr, flush=True)
        except OSError:
            self.handleError(record)


class _NoRepeats(logging.Filter):
    """Drops repeated log lines. Once files run out, asyncio logs a thousand failed accepts a second."""

    def __init__(self) -> None:
        super().__init__()
        self._last = ("", 0.0)

    def filter(self, record: logging.LogRecord) -> bool:
        line = record.getMessage().partition("\n")[0]
        is_repeat = line == self._last[0] and record.created - self._last[1] < _REPEAT_AFTER_S
        self._last = self._last if is_repeat else (line, record.created)
        return not is_repeat


def main() -> NoReturn:
    # The matrices here are tiny; BLAS threads would only compete with ours.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%H:%M:%S", handlers=[_ToStderr()])
    logging.getLogger("asyncio").addFilter(_NoRepeats())
    for package in ("monitor", "drivers", "streaming"):
        logging.getLogger(package).setLevel(logging.INFO)
    try:
        _exit(eddywatch.main(prog_name="eddywatch", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message(), err=True)
        sys.exit(2)
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "eddywatch"
        _exit_with_error(f"{error.format_message()} See `{command} --help`.")
    except InputError as error:
        _exit_with_error(str(error))
    except click.Abort:
        sys.exit(0)


def _exit(status: int) -> NoReturn:
    """Exit. A replay has closed its files, so it skips the tenth of a second spent on unloading numba.

    A replay with hooks exits normally, because a user's hook may have left files open.
    """
    if sys.argv[1:2] == ["replay"] and "--hooks" not in sys.argv:
        with suppress(OSError):
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(status)
    sys.exit(status)


def _exit_with_error(reason: str) -> NoReturn:
    click.echo("eddywatch: " + " ".join(reason.split()), err=True)
    sys.exit(2)
