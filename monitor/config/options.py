"""What the command line may change in a site."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import msgspec
from msgspec.structs import replace

from monitor.catalogue import KINDS
from monitor.config.checks import check_site
from monitor.config.delivery import Influx, Mqtt
from monitor.config.load import with_instruments
from monitor.config.site import Instrument, Site
from monitor.config.tables import to_table
from monitor.config.values import MAX_WINDOW_S, MIN_HOP_S
from monitor.errors import InputError, nearest


@dataclass(frozen=True)
class Options:
    mqtt: str | None = None
    influx: str | None = None
    data: str | None = None
    http: str | None = None
    window: float | None = None
    hop: float | None = None
    no_qc: bool = False
    jsonl: bool = False
    only: str | None = None
    # Keys of an instrument's table for every instrument, by their dotted paths, as in `qc.min_correlation`.
    keys: Mapping[str, Any] = field(default_factory=dict)
    # The path of a sheet of test points.
    points: str | None = None

    @property
    def changes_results(self) -> bool:
        """Whether a data folder's stored results would differ with these options, so that it must be replayed."""
        return bool(self.window or self.hop or self.no_qc or self.keys or self.points)

    @property
    def kinds(self) -> frozenset[str]:
        kinds = frozenset(KINDS if self.only is None else map(str.strip, self.only.split(",")))
        for kind in kinds.difference(KINDS):
            raise InputError(f"--only knows no kind {kind!r}: {nearest(kind, KINDS)}")
        return kinds

    def applied_to(self, site: Site) -> Site:
        """Return the site with these options applied over its own settings, and checked again."""
        site = with_keys(site, self.keys)
        for key, seconds in (("window", self.window), ("hop", self.hop)):
            if seconds is not None:
                if not MIN_HOP_S <= seconds <= MAX_WINDOW_S:
                    raise InputError(
                        f"--{key} is out of range: give {MIN_HOP_S:g} to {MAX_WINDOW_S:g} seconds"
                    )
                site = with_instruments(site, **{key: seconds})
                # Beside instruments, gauges keep their own windows.
                if not site.instruments:
                    site = replace(
                        site, loads={n: replace(each, **{key: seconds}) for n, each in site.loads.items()}
                    )
        if self.mqtt:
            site = replace(site, mqtt=replace(site.mqtt, url=self.mqtt) if site.mqtt else Mqtt(url=self.mqtt))
        if self.influx:
            scheme, marker, rest = self.influx.partition("://")
            login, at, address = rest.rpartition("@")
            server, _, bucket = address.rstrip("/").partition("/")
            url = f"{scheme}{marker}{login}{at}{server}"
            influx = site.influx or Influx(url=url)
            site = replace(site, influx=replace(influx, url=url, bucket=bucket or influx.bucket))
        if self.http:
            site = replace(site, http=replace(site.http, listen=self.http))
        site = replace(site, data=self.data or site.data)
        check_site(site)
        return site


def with_keys(site: Site, keys: Mapping[str, Any]) -> Site:
    """Return the site with these keys set for every instrument. Raises `InputError` as a site file would."""
    if not keys:
        return site
    instruments = {}
    for name, instrument in site.instruments.items():
        values = _without_nones(msgspec.json.decode(msgspec.json.encode(instrument)))
        for path, value in keys.items():
            *tables, key = path.split(".")
            table = values
            for each in tables:
                if not isinstance(table.get(each), dict):
                    table[each] = {}
                table = table[each]
            table[key] = value
        instruments[name] = to_table(values, Instrument)
    return replace(site, instruments=instruments)


def _without_nones(table: dict[str, Any]) -> dict[str, Any]:
    return {k: _without_nones(v) if isinstance(v, dict) else v for k, v in table.items() if v is not None}
