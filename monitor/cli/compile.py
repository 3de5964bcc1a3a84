"""`eddywatch compile`: the first run's compiling, ahead of time."""

import time

import click


@click.command("compile")
def compile() -> None:
    """Compile the kernels now, so that the first run starts at once."""
    from monitor.runtime.process.warm_up import compile_all

    began_s = time.monotonic()
    compile_all()
    click.echo(f"Compiled in {time.monotonic() - began_s:.0f} s.", err=True)
