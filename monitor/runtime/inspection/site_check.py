"""Tries all that a run of a site would need, without starting an instrument or raising an alert."""

import asyncio
import os
import socket
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from msgspec.structs import replace

from drivers import Pings
from drivers.links.link import system_message
from monitor.alerts.built_in import all_rules
from monitor.alerts.config_warnings import site_warnings, window_warnings
from monitor.alerts.hooks import Hooks
from monitor.archive.segments import remembered_configuration
from monitor.config.destinations import influx_settings, mqtt_settings
from monitor.config.site import Site
from monitor.config.values import HOP_IS_WINDOW
from monitor.errors import InputError
from monitor.outputs.web.server import PageServer
from monitor.pipeline.decoding import describe_lacking, hints_of
from monitor.pipeline.instrument import InstrumentPipeline
from monitor.pipeline.plan import window_and_hop_s
from monitor.pipeline.window import Window
from monitor.runtime.dispatch import modbus_server
from monitor.runtime.inspection.gauge_check import try_gauge
from monitor.runtime.inspection.reading import Reading, wrong_baud
from monitor.runtime.inspection.storage_check import DataRate, describe_storage
from monitor.runtime.inspection.survey import survey_source
from monitor.runtime.links.connection import make_commander, make_login
from monitor.runtime.links.factory import link_to
from monitor.runtime.sources.factory import gauge_link
from monitor.stats.window import analyse
from streaming.connection_check import check_connection

# Whether it passed, what was tried, and what was found.
Finding = tuple[bool, str, str]


class SiteCheck:
    """The constructor raises `InputError` for whatever a run would refuse."""

    def __init__(self, site: Site, data_folder: str) -> None:
        self._site, self._data_folder, self._rules = site, Path(data_folder), all_rules(site)
        self._destinations = [
            each for each in (mqtt_settings(site.mqtt), influx_settings(site.influx)) if each
        ]
        self._webhooks = Hooks(site).webhooks
        self._ports: dict[str, tuple[str, int]] = {}
        if site.modbus:
            names = [*site.instruments, *site.groups, *site.loads]
            self._ports["modbus.listen"] = modbus_server(site.modbus, names, self._rules).address
        if site.http.is_on and (address := PageServer(site.http).fixed_address):
            self._ports["http.listen"] = address
        for name, instrument in site.instruments.items():
            link = link_to(instrument.source, site)
            make_login(link, instrument)
            if instrument.commands:
                make_commander(name, link, instrument.commands, lambda _: None)
        for name in site.loads:
            gauge_link(site, name)
        # What each instrument sent while it was listened to.
        self._heard: dict[str, list[Pings]] = {}
        self._rates: list[DataRate] = []

    def misfits(self) -> list[str]:
        return list(site_warnings(self._site, self._rules))

    async def try_all(self, seconds: float) -> list[Finding]:
        site = self._site
        # Keep the ports bound while the links are tried, to find a link that wants one of them.
        with ExitStack() as taken:
            ports = [_try_port(key, address, taken) for key, address in self._ports.items()]
            findings = list(
                await asyncio.gather(
                    *(self._try_link(name, seconds) for name in site.instruments),
                    *(self._try_load(name, seconds) for name in site.loads),
                )
            )
        # Try the servers only after this work, which holds up the loop and could make them seem to time out.
        findings += [(False, name, misfit) for name in self._heard for misfit in self._rule_warnings(name)]
        for settings in self._destinations:
            trouble = await check_connection(settings)
            findings.append((trouble is None, settings.url, trouble or "answers"))
        troubles = await asyncio.gather(*(webhook.check_connection() for _, webhook in self._webhooks))
        for (name, _), trouble in zip(self._webhooks, troubles, strict=True):
            findings.append((trouble is None, name, trouble or "answers"))
        return [*findings, *ports, *self._try_data_folder()]

    def describe_storage(self) -> str:
        """How many days of data fit, going by what `try_all` heard."""
        return describe_storage(self._site, self._data_folder, self._rates)

    async def _try_load(self, name: str, seconds: float) -> Finding:
        is_well, found = await try_gauge(self._site, name, seconds)
        return is_well, name, found

    async def _try_link(self, name: str, seconds: float) -> Finding:
        site, config, heard = self._site, self._site.instruments[name], list[Pings]()
        remembered = remembered_configuration(self._data_folder, name)
        reading = Reading(config.source, hints_of(config), remembered, site, config)
        try:
            survey = (await survey_source(reading, seconds, whole=False, on_pings=heard.append))[0]
        except InputError as error:
            if config.commands and reading.is_silent:
                return True, name, f"{reading.link.name} is open and silent; `run` will start the instrument"
            return False, name, str(error)
        # A source without ?baud= has been tried at every rate, but `run` opens it at the default one.
        if (as_run := link_to(config.source, site)).baud != reading.link.baud:
            return False, name, wrong_baud(as_run.name, reading.link.name)
        if lacking := describe_lacking(survey.setup, config):
            return False, name, lacking
        self._heard[name] = heard
        if reading.link.live and (rate_hz := config.rate or survey.rate_hz):
            cells, window_s = len(survey.setup.range_m), window_and_hop_s(config, survey.setup)[0]
            self._rates.append(DataRate.of(reading.bytes / survey.pings, rate_hz, cells, window_s))
        found = f"{survey.setup.model}, {survey.pings} pings from {reading.link.name}"
        return True, name, "\n       warning: ".join([found, *survey.warnings(reading)])

    def _rule_warnings(self, name: str) -> Iterator[str]:
        site = self._site
        # Without rules or rotors there is nothing to check, so skip the compiling that a window may need.
        if not (site.alerts or site.rotor or site.rotors):
            return
        config = replace(site.instruments[name], hop=HOP_IS_WINDOW)
        alone = replace(site, instruments={name: config}, groups={})
        pipeline = InstrumentPipeline(alone, name, kinds=("stats",), logs_restarts=False)
        outputs = pipeline.accept(self._heard[name]) + pipeline.cut(is_end=True)
        if pipeline.refusal:
            yield pipeline.refusal
        if windows := [each for each in outputs if isinstance(each, Window) and each.plan.name == name]:
            fullest = max(windows, key=lambda window: len(window.time_ns))
            yield from window_warnings(site, self._rules, name, analyse(fullest)[1]["stats"])

    def _try_data_folder(self) -> Iterator[Finding]:
        folder = self._data_folder.absolute()
        nearest = next(each for each in (folder, *folder.parents) if each.exists())
        if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
            yield False, str(self._data_folder), "cannot be written to: choose another data folder"


def _try_port(key: str, address: tuple[str, int], taken: ExitStack) -> Finding:
    host, port = address
    try:
        taken.enter_context(
            socket.create_server(address, family=socket.AF_INET6 if ":" in host else socket.AF_INET)
        )
    except (OSError, UnicodeError, TypeError) as error:
        remedy = "choose a free port and an address of this machine, or stop what has it, which may be this monitor"
        return False, key, f"cannot listen on {host}:{port} ({system_message(error)}): {remedy}"
    return True, key, f"{host}:{port} is free"
