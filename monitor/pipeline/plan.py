"""How one series is processed: its site-file entry, with defaults that suit its set-up."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from drivers import Pings, Setup
from dsp.compiled import Samples
from dsp.flags import Flag
from dsp.geometry import Geometry
from dsp.quality.thresholds import Thresholds
from dsp.settings import Settings
from monitor.config.site import Instrument

_AXES = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


@dataclass(frozen=True, kw_only=True)
class Plan:
    site: str
    name: str
    setup: Setup
    config: Instrument
    window_ns: int
    hop_ns: int
    geometry: Geometry
    channels_are_beams: bool
    thresholds: Thresholds
    settings: Settings

    def rotation(self, pings: Pings) -> Samples:
        """[ping, 3, 3] from the instrument's axes to true east, north and up."""
        heading, declination = self.config.heading, self.config.declination
        if pings.rotation is None:
            return _turn(0.0 if heading is None else heading - 90).repeat(len(pings), axis=0)
        return _turn(declination) @ pings.rotation if declination else pings.rotation

    def standing_flags(self, pings: Pings) -> int:
        no_compass = pings.rotation is None and self.config.heading is None
        return Flag.NO_COMPASS.value * no_compass


def window_and_hop_s(config: Instrument, setup: Setup) -> tuple[float, float]:
    window_s = config.window or max(60.0 if setup.kind == "velocimeter" else 300.0, config.hop or 0)
    return window_s, config.hop or min(5.0, window_s)


def make_plan(site: str, name: str, config: Instrument, setup: Setup, qc: bool) -> Plan:
    is_probe = setup.kind == "velocimeter"
    qc = qc and config.qc.enabled
    window_s, hop_s = window_and_hop_s(config, setup)
    return Plan(
        site=site,
        name=name,
        setup=setup,
        config=config,
        window_ns=round(window_s * 1e6) * 1000,
        hop_ns=round(hop_s * 1e6) * 1000,
        geometry=Geometry(setup.channel_vectors, is_probe, setup.has_vertical_beam, setup.beam_matrix),
        channels_are_beams=not is_probe and setup.channel_vectors[:3] != _AXES,
        thresholds=_thresholds(config, setup) if qc else Thresholds(),
        settings=Settings(
            qc=qc,
            slack_speed_m_s=_given(config.slack_speed, 0.02 if is_probe else 0.3),
            min_coverage=config.qc.min_coverage,
            max_motion_deg=config.qc.max_motion,
            noise_m_s=config.noise,
            wave_height_m=config.wave_height,
            height_m=config.height,
            turbulence=setup.mean_only_reason is None,
        ),
    )


def _thresholds(config: Instrument, setup: Setup) -> Thresholds:
    return Thresholds(
        min_correlation_pct=_given(config.qc.min_correlation, setup.min_correlation_pct),
        min_amplitude_db=_given(config.qc.min_amplitude, -np.inf),
        min_snr_db=_given(config.qc.min_snr, -np.inf),
        max_speed_m_s=config.qc.max_speed,
    )


def _given(value: float | None, default: float) -> float:
    return float(default if value is None else value)


@lru_cache(maxsize=256)
def _turn(clockwise_deg: float) -> Samples:
    cosine, sine = np.cos(np.radians(clockwise_deg)), np.sin(np.radians(clockwise_deg))
    return np.array([[[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]]], np.float32)
