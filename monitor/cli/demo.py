"""`eddywatch demo`: a simulated site through the whole path, over loopback links."""

from __future__ import annotations

import time
from contextlib import AsyncExitStack
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

import click

from monitor.cli.options import Positive, monitor_options

if TYPE_CHECKING:
    from monitor.config.options import Options
    from monitor.config.site import Site
    from monitor.runtime.monitor import Monitor

_USUAL_MQTT_PORT = 1883
_PAGE_HISTORY_S = 45.0


@click.command()
@click.option("--seconds", metavar="N", type=Positive(), help="Stop after this long. Default: at Ctrl+C.")
@monitor_options
def demo(seconds: float | None, **chosen: Any) -> None:
    """Watch a simulated turbine site and tank probe.

    Needs no instrument and no server: it brings its own broker.
    """
    from monitor.cli.session import run_loop
    from monitor.config.options import Options

    run_loop(_run(seconds, Options(**chosen)))


async def _run(seconds: float | None, options: Options) -> None:
    import asyncio
    from tempfile import TemporaryDirectory

    from msgspec.structs import replace

    from monitor.cli.display import live_display
    from monitor.cli.session import Session
    from monitor.config.alerts import Alert
    from monitor.config.blades.keys import Blades
    from monitor.config.delivery import Mqtt
    from monitor.config.fatigue import Fatigue
    from monitor.config.site import Instrument, Rotor, Site
    from monitor.pipeline.plan import window_and_hop_s
    from monitor.simulator import demo_instruments, serve

    # If a person watches, simulate some history for the maps: at most nine windows, as each delays the start.
    is_watched = not (seconds or options.jsonl or options.http == "off")
    history_s = min(_PAGE_HISTORY_S, 9 * (options.hop or 5)) if is_watched else 0.0
    virtual = demo_instruments(past_s=(options.window or 300) + (options.hop or 5) + history_s + 1)
    # Trust these clocks, which are the host's, or the backlog would be taken for a clock error.
    configs = {
        name: Instrument(source="", height=each.height_m, clock="instrument")
        for name, each in virtual.items()
    }
    site = options.applied_to(
        Site(
            site="demo",
            instruments=configs,
            flood_direction=140.0,
            rotor=Rotor(
                diameter=18.0,
                hub_height=20.0,
                instruments=("turbine",),
                thrust_coefficient=0.8,
                blades=Blades(example=True),
                # Made-up S-N curves, so that there is damage to show.
                thrust_fatigue=Fatigue(reference_load=8e5, reference_cycles=1e7),
                root_moment_fatigue=Fatigue(reference_load=1.2e6, reference_cycles=1e7),
            ),
            alerts=(
                Alert(
                    name="overspeed",
                    metric="flow.rotor.speed",
                    above=3.2,
                    clear=2.8,
                    hold=1.0,
                    severity="critical",
                ),
                Alert(name="waves", instrument="turbine", flag="waves", clear_hold=30.0),
            ),
        )
    )
    site = replace(site, http=site.http.on_by_default())
    spans = {name: window_and_hop_s(site.instruments[name], each.setup) for name, each in virtual.items()}
    longest_hop_s = max(hop_s for _, hop_s in spans.values())
    async with AsyncExitStack() as stack:
        if not site.mqtt and (url := await _start_broker(stack)):
            site = replace(site, mqtt=Mqtt(url=url))
        if not site.data:
            folder = TemporaryDirectory(prefix="eddywatch-demo-", ignore_cleanup_errors=True)
            site = replace(site, data=stack.enter_context(folder))
        for name, each in virtual.items():
            # Send enough backlog that the first published window is already full.
            source = await stack.enter_async_context(
                serve(each, backlog_s=spans[name][0] + longest_hop_s + history_s + 1)
            )
            site.instruments[name] = replace(site.instruments[name], source=source)
        _explain(site)
        publish_from_ns = time.time_ns() - round((longest_hop_s + history_s) * 1e9)
        session = Session(
            site, options, live_display(options.jsonl), live=True, publish_from_ns=publish_from_ns
        )
        if seconds:
            stack.callback(asyncio.create_task(_stop_after(session.monitor, seconds)).cancel)
        await session.run()


async def _start_broker(stack: AsyncExitStack) -> str | None:
    from streaming import embedded_broker

    try:
        try:
            return await stack.enter_async_context(embedded_broker(_USUAL_MQTT_PORT))
        except OSError:
            return await stack.enter_async_context(embedded_broker(0))
    except ImportError as error:
        click.echo(f"Running without MQTT: {error}", err=True)
        return None


async def _stop_after(monitor: Monitor, seconds: float) -> None:
    """Stop `seconds` after the first windows, so that a first run's compiling does not use the time up."""
    import asyncio

    def has_begun() -> bool:
        counters = [status["counters"] for status in monitor.status().values()]
        return bool(counters) and all(each["windows"] or each["faults"] for each in counters)

    while not has_begun():
        await asyncio.sleep(0.1)
    await asyncio.sleep(seconds)
    monitor.stop()


def _explain(site: Site) -> None:
    from monitor.config.destinations import mqtt_settings

    lines = [
        "Simulated: `turbine`, a five-beam Signature in a tidal race, and `tank`, a Vectrino. Ctrl+C stops."
    ]
    if settings := mqtt_settings(site.mqtt):
        url = urlsplit(settings.url)
        port = url.port or _USUAL_MQTT_PORT
        lines += [
            f"Messages go to {settings.url}. To subscribe:",
            f'  mosquitto_sub -V 311 -h {url.hostname} -p {port} -t "eddywatch/demo/#" -v',
        ]
    click.echo("\n".join(lines), err=True)
