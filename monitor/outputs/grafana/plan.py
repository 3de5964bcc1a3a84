"""What differs between one site's Grafana files and another's."""

import math
from dataclasses import dataclass, replace

from monitor.config.site import Site


@dataclass(frozen=True)
class Limit:
    metric: str
    above: float


@dataclass(frozen=True)
class Plan:
    """The site's name, servers and limits. A plan holds no secret."""

    site: str | None = None
    inflow_instrument: str = "turbine"
    hop_s: int = 5
    influx_url: str = "http://127.0.0.1:8086"
    influx_version: int = 1
    bucket: str = "eddywatch"
    influx_user: str | None = None
    mqtt_url: str | None = None
    mqtt_user: str | None = None
    has_webhook: bool = False
    ti: Limit = Limit("flow.ti_u", 0.2)
    waves: Limit = Limit("stats.waves.hm0", 0.8)
    speed: Limit = Limit("flow.speed", 3.0)
    data_age_s: float = 30.0

    def step_s(self, kind: str) -> int:
        """Return the shortest GROUP BY interval that is empty only when data are missing."""
        return {"stats": self.hop_s, "flow": 1, "status": 2}[kind]

    def fresh_s(self, kind: str) -> int:
        """How old a value may be and still be shown as current."""
        return 3 * self.hop_s + 15 if kind == "stats" else 15


def plan_for(site: Site) -> Plan:
    """Return a plan with the site's name, hop and limits. The caller fills in the servers."""
    usual, instruments = Plan(), site.instruments.values()
    rotor = site.rotor or next(iter(site.rotors.values()), None)

    def limit(metric: str, above: float) -> Limit:
        # Skip rules with conditions or for one instrument: Grafana's rule would not mean the same.
        own = (r.above for r in site.alerts if r.metric == metric and not r.when and not r.instrument)
        return Limit(metric, min((each for each in own if each is not None), default=above))

    return replace(
        usual,
        site=site.site,
        inflow_instrument=next(
            iter((rotor and rotor.instruments) or site.instruments), usual.inflow_instrument
        ),
        hop_s=math.ceil(max((each.hop or usual.hop_s for each in instruments), default=usual.hop_s)),
        ti=limit("stats.rotor.ti_u" if rotor else usual.ti.metric, usual.ti.above),
        waves=limit(
            usual.waves.metric, min((each.wave_height for each in instruments), default=usual.waves.above)
        ),
        speed=limit("flow.rotor.speed" if rotor else usual.speed.metric, usual.speed.above),
        data_age_s=max(usual.data_age_s, site.health.data_age or 0),
    )
