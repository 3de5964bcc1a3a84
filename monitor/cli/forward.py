"""`eddywatch forward`: the small box at a turbine."""

from pathlib import Path
from typing import Any

import click

from monitor.archive.names import DEFAULT_DATA
from monitor.cli.options import set_option
from monitor.cli.run import live_site


@click.command()
@click.argument("sources", nargs=-1, required=True, metavar="SITE.toml | URL...")
@click.option("--mqtt", metavar="URL", help="Forward to this broker, as mqtt://HOST:1883.")
@click.option("--data", metavar="DIR", help="Keep what is forwarded in this folder.")
@set_option
def forward(sources: tuple[str, ...], **chosen: Any) -> None:
    """Send instruments' raw bytes to a broker, for monitors elsewhere, until Ctrl+C.

    A monitor takes them with the source mqtt://HOST:1883/SITE/INSTRUMENT.
    """
    import asyncio

    from monitor.config.options import Options
    from monitor.runtime.forwarder import Forwarder
    from monitor.runtime.process.lock import lock_data_folder
    from monitor.runtime.process.signals import stopping_on_signals
    from monitor.runtime.process.watchdog import notifying

    site = live_site(sources, Options(**chosen))
    folder = Path(site.data or DEFAULT_DATA)
    forwarder = Forwarder(site, folder)

    async def run() -> None:
        with stopping_on_signals(forwarder.stop):
            async with notifying():
                await forwarder.run()

    # Windows' default loop cannot watch the MQTT client's socket.
    with lock_data_folder(folder), asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(run())
