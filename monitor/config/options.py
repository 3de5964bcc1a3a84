"""What the command line may change in a site."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from msgspec.structs import replace

from monitor.catalogue import KINDS
from monitor.config.checks import check_site
from monitor.config.delivery import Influx, Mqtt
from monitor.config.keys import dotted, instrument_with
from monitor.config.load import with_instruments
from monitor.config.site import Rotor, Site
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
    # The site's own options, in m and degrees. `height` is that of every instrument.
    height: float | None = None
    hub_height: float | None = None
    diameter: float | None = None
    thrust_coefficient: float | None = None
    flood_direction: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "keys", dotted(self.keys))
        # Make such a key and its option one setting, since reprocessing chooses its windows by the options.
        for name in ("window", "hop", "height"):
            own, key = getattr(self, name), self.keys.get(name)
            if None not in (own, key) and own != key:
                raise InputError(f"--{name} and --set {name} differ: give one of them")
            if isinstance(key, int | float):
                object.__setattr__(self, name, key)

    @property
    def changes_results(self) -> bool:
        """Whether a data folder's stored results would differ with these options, so that it must be replayed."""
        of_site = (self.height, self.hub_height, self.diameter, self.thrust_coefficient, self.flood_direction)
        describes_site = any(each is not None for each in of_site)
        return bool(self.window or self.hop or self.no_qc or self.keys or self.points or describes_site)

    @property
    def kinds(self) -> frozenset[str]:
        kinds = frozenset(KINDS if self.only is None else map(str.strip, self.only.split(",")))
        for kind in kinds.difference(KINDS):
            raise InputError(f"--only knows no kind {kind!r}: {nearest(kind, KINDS)}")
        return kinds

    def applied_to(self, site: Site) -> Site:
        """Return the site with these options applied over its own settings, and checked again."""
        site = with_keys(site, {**self.keys} | ({} if self.height is None else {"height": self.height}))
        site = self._with_rotor(site)
        if self.flood_direction is not None:
            if not math.isfinite(self.flood_direction):
                raise InputError("--flood-direction must be a number of degrees")
            site = replace(site, flood_direction=float(self.flood_direction % 360))
        for key, seconds in (("window", self.window), ("hop", self.hop)):
            if seconds is not None:
                if not MIN_HOP_S <= seconds <= MAX_WINDOW_S:
                    raise InputError(
                        f"--{key} is out of range: give {MIN_HOP_S:g} to {MAX_WINDOW_S:g} seconds"
                    )
                site = with_instruments(site, **{key: float(seconds)})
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

    def _with_rotor(self, site: Site) -> Site:
        """Change the site's `[rotor]`, or add one."""
        names = ("hub_height", "diameter", "thrust_coefficient")
        given = dotted({name: getattr(self, name) for name in names if getattr(self, name) is not None})
        if not given:
            return site
        if not site.rotor and (self.hub_height is None or self.diameter is None):
            raise InputError("the site has no [rotor] to change: give --hub-height and --diameter together")
        checked = to_table({"diameter": site.rotor.diameter if site.rotor else None} | given, Rotor, "rotor")
        changes = {name: getattr(checked, name) for name in given}
        if "hub_height" in changes:
            changes["hub_depth"] = None
        return replace(site, rotor=replace(site.rotor or checked, **changes))


def with_keys(site: Site, keys: Mapping[str, Any]) -> Site:
    """Return the site with these keys set for every instrument. Raises `InputError` as a site file would."""
    if not keys:
        return site
    return replace(
        site, instruments={name: instrument_with(each, keys) for name, each in site.instruments.items()}
    )
