"""`eddywatch check`: validates a site file, and tries each link, destination, webhook and port."""

import sys
from typing import Any

import click

from monitor.cli.options import Positive, set_option


@click.command()
@click.argument("site_file", metavar="SITE.toml")
@click.option(
    "--seconds", metavar="N", type=Positive(), default=4.0, help="How long to listen to each link (4)."
)
@click.option("--offline", is_flag=True, help="Only read the file.")
@set_option
def check(site_file: str, seconds: float, offline: bool, keys: dict[str, Any]) -> None:
    """Validate a site file, and try its links, destinations, webhooks and ports.

    Exits with 2 if a run would refuse the file, and with 1 if something in it does not answer or cannot work.
    Says how many days of data fit on the disk. Sends no command and no event.
    """
    import asyncio

    from monitor.archive.names import DEFAULT_DATA
    from monitor.config.options import Options
    from monitor.runtime.inspection.site_check import SiteCheck
    from monitor.runtime.site_file import load_site

    site = Options(keys=keys).applied_to(load_site(site_file))
    checker = SiteCheck(site, site.data or DEFAULT_DATA)
    loads = f" and {len(site.loads)} load(s)" if site.loads else ""
    misfits, tried = checker.misfits(), []
    summary = f"valid, with {len(site.instruments)} instrument(s){loads}"
    if not offline:
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            tried = runner.run(checker.try_all(seconds))
        summary += f"; {checker.describe_storage()}"
    findings = ([(False, site_file, misfit) for misfit in misfits] or [(True, site_file, summary)]) + tried
    for is_well, what, found in findings:
        click.echo(f"{'ok' if is_well else 'FAILED':<7}{what}: {found}")
    sys.exit(0 if all(is_well for is_well, _, _ in findings) else 1)
