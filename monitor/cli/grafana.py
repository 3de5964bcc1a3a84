"""`eddywatch grafana`: dashboards and alert rules, as files or through Grafana's API."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from monitor.cli.options import Positive, stacked
from monitor.errors import InputError

if TYPE_CHECKING:
    from monitor.outputs.grafana.plan import Plan

_plan_options = stacked(
    click.option("--config", metavar="SITE.toml", help="Take the site's name, servers and limits from it."),
    click.option(
        "--influx", metavar="URL/DATABASE", help="As Grafana reaches it: http://USER@HOST:8086/eddywatch."
    ),
    click.option(
        "--influx-version",
        type=click.Choice(["1", "2", "3"]),
        help="Default: 1, or 2 for a site with a token.",
    ),
    click.option(
        "--mqtt", metavar="URL", help="Send Grafana's alerts to this broker: mqtt://USER@HOST:1883."
    ),
    click.option("--webhook", is_flag=True, help="Send them to the URL in EDDYWATCH_GRAFANA_WEBHOOK_URL."),
    click.option("--ti-above", metavar="FRACTION", type=Positive(), help="The limit of intensity (0.2)."),
    click.option("--waves-above", metavar="M", type=Positive(), help="The limit of wave height (0.8)."),
    click.option("--speed-above", metavar="M/S", type=Positive(), help="The limit of speed (3)."),
)


@click.group()
def grafana() -> None:
    """Set Grafana up with dashboards and alert rules."""


@grafana.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option("--seen-as", metavar="PATH", help="Where Grafana finds DIR, if elsewhere, as in a container.")
@_plan_options
def write(folder: Path, seen_as: str | None, **chosen: Any) -> None:
    """Write provisioning files. They hold no secret."""
    from monitor.outputs.grafana.connections import secret_variables
    from monitor.outputs.grafana.files import write_files

    plan, seen_as = _plan(**chosen), seen_as or folder.resolve().as_posix()
    count = write_files(plan, folder, seen_as)
    click.echo(f"Wrote {count} files. Start Grafana with GF_PATHS_PROVISIONING={seen_as}/provisioning")
    if variables := secret_variables(plan):
        click.echo(f"Its environment must also hold {', '.join(variables)}.")


@grafana.command()
@click.argument("url")
@_plan_options
def push(url: str, **chosen: Any) -> None:
    """Send everything to a running Grafana, with the token in EDDYWATCH_GRAFANA_TOKEN."""
    from monitor.outputs.grafana.push import push_all

    for what in push_all(_plan(**chosen), url):
        click.echo(f"Sent {what}.")


def _plan(
    config: str | None,
    influx: str | None,
    influx_version: str | None,
    mqtt: str | None,
    webhook: bool,
    ti_above: float | None,
    waves_above: float | None,
    speed_above: float | None,
) -> Plan:
    from monitor.config.delivery import Influx, Mqtt
    from monitor.outputs.grafana.plan import Plan, plan_for
    from monitor.runtime.site_file import load_site
    from streaming import InfluxSettings, MqttSettings

    if ti_above and ti_above > 1:
        raise InputError("--ti-above is a fraction: write 15 % as 0.15")
    site = load_site(config) if config else None
    plan = plan_for(site) if site else Plan()
    store = (site and site.influx) or Influx(url=plan.influx_url)
    broker = site.mqtt if site else None
    broker = broker or (Mqtt(url=mqtt) if mqtt else None)
    try:
        # Parse the URLs to split off any login. Only the user name is kept, never the password.
        source = InfluxSettings(influx or store.url, store.bucket)
        contact = MqttSettings(mqtt or broker.url) if broker else None
    except ValueError as error:
        raise InputError(str(error)) from None
    url, bucket = source.url, store.bucket
    if influx:
        scheme, _, address = url.partition("://")
        server, _, named = address.partition("/")
        url, bucket = f"{scheme}://{server}", named or bucket
    has_token = store.org or store.token_env or store.token_file
    version = int(influx_version or (2 if has_token else 1))
    if version == 1 and "/" in bucket:
        click.echo("Grafana reads the database's default retention policy: make it this one.", err=True)
    if broker and contact:
        plan = replace(plan, mqtt_url=contact.url, mqtt_user=contact.username or broker.username)
    return replace(
        plan,
        influx_url=url,
        influx_version=version,
        bucket=bucket,
        influx_user=source.username or store.username,
        has_webhook=webhook,
        ti=replace(plan.ti, above=ti_above or plan.ti.above),
        waves=replace(plan.waves, above=waves_above or plan.waves.above),
        speed=replace(plan.speed, above=speed_above or plan.speed.above),
    )
