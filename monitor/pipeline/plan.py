"""How one series is processed: its site-file entry, with defaults that suit its set-up."""

from collections.abc import Collection
from dataclasses import dataclass

from drivers import Setup
from dsp.geometry import Geometry
from dsp.settings import Settings
from monitor.config.site import Instrument, Site
from monitor.config.values import HOP_IS_WINDOW, MAX_WINDOW_S
from monitor.pipeline.mounting import Mounting

_AXES = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
_USUAL_WINDOW_S, _USUAL_HOP_S = {"profiler": 300.0, "velocimeter": 60.0}, 5.0
# Pings further apart than this are "rare": one more or fewer changes a window's count by a large share.
RARE_PERIOD_S = 30.0


@dataclass(frozen=True, kw_only=True)
class Plan:
    site: Site
    name: str
    setup: Setup
    config: Instrument
    window_ns: int
    hop_ns: int
    geometry: Geometry
    channels_are_beams: bool
    settings: Settings
    mounting: Mounting
    with_flow: bool
    with_spectra: bool

    @property
    def rare_period_ns(self) -> int:
        """The time between pings if they are rare, as averages usually are; otherwise 0."""
        return round(_rare_period_s(self.setup) * 1e9)


def _rare_period_s(setup: Setup) -> float:
    return 1 / setup.rate_hz if setup.rate_hz and setup.rate_hz * RARE_PERIOD_S < 1 else 0.0


def window_and_hop_s(config: Instrument, setup: Setup) -> tuple[float, float]:
    """Return the window and hop. For rare pings, the default window holds a whole number of periods."""
    usual_s = _USUAL_WINDOW_S[setup.kind]
    if period_s := _rare_period_s(setup):
        whole_s = period_s * max(1, round(usual_s / period_s))
        # Round down to whole hops, so that successive pings' windows do not overlap. If the hop is the window
        # they never do, so round to the nearest, which allows for jitter in the stamps.
        spare_s = _USUAL_HOP_S / 2 if config.hop == HOP_IS_WINDOW else 0.5
        usual_s = min(MAX_WINDOW_S, (whole_s + spare_s) // _USUAL_HOP_S * _USUAL_HOP_S)
    window_s = config.window or max(usual_s, config.hop or 0)
    return window_s, window_s if config.hop == HOP_IS_WINDOW else config.hop or min(_USUAL_HOP_S, window_s)


def make_plan(
    site: Site, name: str, config: Instrument, setup: Setup, qc: bool, kinds: Collection[str]
) -> Plan:
    is_probe = setup.kind == "velocimeter"
    usual_slack_m_s = 0.02 if is_probe else 0.3
    qc = qc and config.qc.enabled
    window_s, hop_s = window_and_hop_s(config, setup)
    return Plan(
        site=site,
        name=name,
        setup=setup,
        config=config,
        window_ns=round(window_s * 1e6) * 1000,
        hop_ns=round(hop_s * 1e6) * 1000,
        geometry=Geometry(
            setup.channel_vectors, is_probe, setup.has_vertical_beam, setup.beam_matrix, setup.cell_matrices
        ),
        channels_are_beams=not is_probe and setup.channel_vectors[:3] not in (_AXES, _AXES[:2]),
        with_flow="flow" in kinds,
        with_spectra="spectra" in kinds,
        mounting=Mounting(setup, config),
        settings=Settings(
            qc=qc,
            slack_speed_m_s=float(usual_slack_m_s if config.slack_speed is None else config.slack_speed),
            min_coverage=config.qc.min_coverage,
            max_motion_deg=config.qc.max_motion,
            noise_m_s=config.noise,
            turbulence=setup.mean_only_reason is None,
        ),
    )
