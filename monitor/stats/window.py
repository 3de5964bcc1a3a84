"""The work on one closed window, done off the event loop."""

from typing import Any

import numpy as np

from dsp.compiled import Floats
from dsp.flags import Flag, flag_names
from dsp.turbulence.mean import mean_flow
from dsp.turbulence.noise import estimate_noise
from dsp.turbulence.tensor import solve_tensor
from dsp.turbulence.variation import variation_of
from monitor.pipeline.velocity_range import SpeedRange
from monitor.pipeline.window import Window
from monitor.stats.analysis import Analysis, Review, Section
from monitor.stats.axes import axes_section
from monitor.stats.cells import cells_of
from monitor.stats.eddies import eddies_of
from monitor.stats.full import full_section
from monitor.stats.motion_section import motion_section
from monitor.stats.peaks import peaks_section
from monitor.stats.quality import review
from monitor.stats.rotor import rotor_section, tide_section
from monitor.stats.scales import scales_section
from monitor.stats.spectra import spectra_body
from monitor.stats.stresses import stress_section
from monitor.stats.waves import Disturbances, find_disturbances, waves_section
from streaming import Message

_GAPS_BELOW_COVERAGE = 0.9


class _KnownNoise:
    """The last good noise [channel, cell]. A window that is analysed twice gets the same earlier value."""

    def __init__(self, configured: Floats) -> None:
        self.latest = self._earlier = configured
        self._end_ns: int | None = None

    def before(self, end_ns: int) -> Floats:
        if end_ns != self._end_ns:
            self._earlier, self._end_ns = self.latest, end_ns
        return self._earlier


def window_messages(window: Window) -> list[Message]:
    if window.is_published:
        analyse(window)
        return []
    site, name = window.plan.site.site, window.plan.name
    return [Message(kind, site, name, window.end_ns, body) for kind, body in analyse(window)[1].items()]


def analyse(window: Window) -> tuple[Analysis, dict[str, dict[str, Any]]]:
    """Return the analysis, and the bodies of its messages by kind."""
    arrival, reviewed = _arrival_section(window), review(window)
    analysis, disturbances = _estimate(window, reviewed, arrival.flags)
    waves, calm = waves_section(analysis, disturbances)
    scales = scales_section(analysis, disturbances)
    full = full_section(
        analysis, calm, *(scales.body["cells"][name] for name in ("dissipation", "dissipation_sf"))
    )
    sections = [
        arrival,
        stress_section(analysis),
        axes_section(analysis, disturbances.vibration_covariance),
        reviewed.section,
        waves,
        motion_section(analysis, calm),
        peaks_section(analysis, disturbances),
        scales,
        full,
        rotor_section(analysis, disturbances, full),
        tide_section(analysis),
    ]
    stats = _assemble(sections)
    bodies = {"stats": stats}
    if window.with_spectra and analysis.variation.spectra is not None:
        bodies["spectra"] = compact(spectra_body(analysis, disturbances, stats))
    return analysis, bodies


def _arrival_section(window: Window) -> Section:
    plan, pings, window_s = window.plan, len(window.time_ns), window.plan.window_ns / 1e9
    due = window_s * (plan.setup.rate_hz or window.grid.rate_hz)
    if plan.rare_period_ns:
        # Round down, or a window that is not a whole number of periods long would often seem to lack a ping.
        due = max(1, int(due + 0.01))
    coverage = float(np.minimum(1.0, pings / due))
    received = pings / len(window.grid) if window.flags & Flag.FILLING else coverage
    flags = window.flags | Flag.GAPS * (received < _GAPS_BELOW_COVERAGE)
    flags |= Flag.LOW_COVERAGE * (received < plan.settings.min_coverage)
    flags |= Flag.MEAN_ONLY * (not plan.settings.turbulence)
    # Copy these flags to every cell, since they make every cell's turbulence null.
    cell_flags = flags & (Flag.MEAN_ONLY | Flag.LOW_COVERAGE * plan.settings.qc)
    speed_range = float(SpeedRange(plan).at(window.attitude[None].astype(np.float32))[0])
    body = {"window_s": window_s, "pings": pings, "coverage": coverage, "speed_range": speed_range}
    return Section(body, flags, int(cell_flags))


def _estimate(window: Window, reviewed: Review, flags: int) -> tuple[Analysis, Disturbances]:
    geometry, settings, pings = window.plan.geometry, window.plan.settings, len(window.time_ns)
    too_few = settings.qc and flags & Flag.LOW_COVERAGE
    wanted = settings.turbulence and reviewed.allows_turbulence and not too_few
    cells = cells_of(window.plan, reviewed.channels_m_s, pings, window.attitude, window.cell_rise, wanted)
    channels = cells.channels_m_s
    rotation = reviewed.motion.rotation()
    # Use the probe's own means only if the head kept still, since they are rotated by one attitude.
    own_mean_m_s = reviewed.own_mean_m_s if reviewed.allows_turbulence else None
    mean = mean_flow(channels, rotation, window.attitude, pings, geometry, settings, own_mean_m_s)
    variation = variation_of(channels, window.grid.rate_hz, pings, mean, geometry, settings, wanted)
    disturbances = find_disturbances(reviewed, mean, variation)
    sweep = reviewed.motion.maybe_sweep(mean.mean_m_s, cells.beams) if wanted else None
    eddies = eddies_of(window, cells, mean, variation, disturbances, sweep)
    modelled = eddies.noise if eddies else None
    configured = np.nan if settings.noise_m_s is None else settings.noise_m_s**2
    known = window.memory.keep("noise", lambda: _KnownNoise(np.full(variation.usable.shape, configured)))
    last_good = known.before(window.end_ns)
    dead_receiver = reviewed.left_out if geometry.coincident else None
    noise = estimate_noise(
        variation,
        geometry,
        last_good,
        disturbances.skipped_by_cell,
        modelled,
        cells.structure,
        dead_receiver,
    )
    known.latest = np.where(np.isfinite(noise.variance), noise.variance, last_good)
    tensor = solve_tensor(variation, noise, mean.frames, geometry, disturbances.vibration_covariance)
    levels = eddies.levels(noise) if eddies else None
    return Analysis(window, mean, variation, tensor, cells, eddies, levels, reviewed, sweep), disturbances


def encoded_messages(window: Window) -> list[Message]:
    messages = window_messages(window)
    for message in messages:
        _ = message.payload  # cached, so that the event loop need not encode it
    return messages


def _assemble(sections: list[Section]) -> dict[str, Any]:
    body: dict[str, Any] = {}
    for section in sections:
        for key, value in compact(section.body).items():
            body[key] = body.get(key, {}) | value if isinstance(value, dict) else value
    flags, cell_flags = 0, np.zeros(len(body["cells"]["range"]), np.int64)
    for section in sections:
        flags |= int(section.flags)
        cell_flags |= section.cell_flags
    body["cells"]["flags"] = [flag_names(bits) for bits in cell_flags.tolist()]
    # A flag that every cell has is the window's too.
    body["flags"] = flag_names(flags | int(np.bitwise_and.reduce(cell_flags)))
    return body


def compact(value: Any) -> Any:
    """Turn numbers into float32, which halves a message and still has more digits than any instrument."""
    if isinstance(value, dict):
        return {key: compact(inner) for key, inner in value.items()}
    if isinstance(value, np.ndarray) and value.ndim:
        return np.ascontiguousarray(value, np.float32 if value.dtype.kind == "f" else None)
    if isinstance(value, np.ndarray):
        return compact(value.item())
    return np.float32(value) if isinstance(value, float) else value
