"""Waves and vibration against the simulator's truth."""

from dataclasses import replace
from typing import Any

import numpy as np

from drivers import Head
from dsp.compiled import Floats
from monitor.config.site import Instrument, Site
from monitor.pipeline.instrument import InstrumentPipeline
from monitor.pipeline.window import Window
from monitor.simulator import Flow, Vibration, VirtualInstrument, Waves
from monitor.stats.window import window_messages

Row = tuple[str, str, str, str, bool]
Stats = dict[str, Any]

SEEDS = range(4)
NOISE_M_S = 0.1
SEA = Flow(waves=(Waves(hm0_m=1.8, tp_s=10),))
SOURCES = ("surface_track", "echo", "pressure", "velocity")


def simulated_window(
    flow: Flow,
    seed: int,
    source: str = "pressure",
    seconds: int = 600,
    rate_hz: float = 4.0,
    cells: int = 34,
    vibration: Vibration | None = None,
    **config: Any,
) -> Window:
    """A five-beam Signature on the bed, for which `source` is the best that there is."""
    head = Head(rate_hz=rate_hz, cells=45 if source == "echo" else cells, vertical_beam=True, heading_deg=90)
    flow = replace(flow, direction_deg=90, waves=tuple(_turned(waves) for waves in flow.waves))
    instrument = VirtualInstrument(
        "signature", head, flow, noise_m_s=NOISE_M_S, vibration=vibration, seed=seed
    )
    window = window_of(instrument, seconds, height=instrument.height_m, depth=flow.depth_m, **config)
    columns = dict(window.columns)
    if source == "velocity":
        del columns["pressure_dbar"]
    elif source == "surface_track":
        # The simulator has no altimeter. A pressure sensor at the surface reads the same sea's elevation.
        gauge = VirtualInstrument(
            "vector", Head(rate_hz=rate_hz), flow, height_m=flow.depth_m - 1e-3, seed=seed
        )
        elevation_m = gauge.readings(len(window.time_ns)).pressure_dbar * 1e4 / (1025 * 9.81)
        jitter_m = np.random.default_rng(seed).normal(0, 0.03, len(elevation_m))
        distance_m = flow.depth_m - instrument.height_m + elevation_m + jitter_m
        columns["boundary_distance_m"] = distance_m.astype(np.float32)
    return replace(window, columns=columns)


def _turned(waves: Waves) -> Waves:
    """Directions are given from the current's."""
    return replace(waves, direction_deg=90 + (waves.direction_deg or 0))


def window_of(instrument: VirtualInstrument, seconds: int, **config: Any) -> Window:
    site = Site(instruments={"one": Instrument(source="", window=seconds, hop=seconds, **config)})
    processor = InstrumentPipeline(site, "one", True, ("stats",))
    data = instrument.preamble() + instrument.pings(round(seconds * instrument.head.rate_hz))
    return next(out for out in [*processor.feed(data), *processor.cut()] if isinstance(out, Window))


def stats_of(window: Window) -> Stats:
    return dict(window_messages(window)[0].body)


def _errors(quantity: str, case: str, ratios: list[float] | Floats, target: float) -> Row:
    errors = np.array(ratios, float) - 1
    measured = f"{100 * errors.min():+.1f} to {100 * errors.max():+.1f} %"
    return quantity, case, f"{100 * target:g} %", measured, bool(np.abs(errors).max() <= target)


def _count(quantity: str, case: str, outcomes: list[bool]) -> Row:
    return quantity, case, "every window", f"{sum(outcomes)} of {len(outcomes)}", all(outcomes)


def _sea_rows() -> list[Row]:
    case = "Hm0 1.8 m, Tp 10 s; each of four sources, 300 and 600 s"
    runs = [(source, seed, seconds) for source in SOURCES for seed in SEEDS for seconds in (300, 600)]
    waves = [
        stats_of(simulated_window(SEA, seed, source, s, rate_hz=2.0))["waves"] for source, seed, s in runs
    ]
    flagged = [
        each["present"] is True and each["source"] == run[0] for each, run in zip(waves, runs, strict=True)
    ]
    return [
        _count("Waves flagged", case, flagged),
        _errors("Hm0 of one window", "the same", [each["hm0"] / 1.8 for each in waves], 0.15),
        _errors("Tp of one window", "the same", [each["tp"] / 10 for each in waves], 0.15),
    ]


def _calm_row() -> Row:
    found = [
        stats_of(simulated_window(flow, seed, source, seconds, rate_hz=2.0))
        for flow in (Flow(), Flow(waves=(Waves(hm0_m=0.4, tp_s=10),)))
        for source in SOURCES
        for seed, seconds in enumerate((300, 600))
    ]
    outcomes = [each["waves"]["present"] is False and "waves" not in each["flags"] for each in found]
    return _count("Waves known to be absent", "calm, and Hm0 0.4 m", outcomes)


def _vibration_rows() -> list[Row]:
    shake, case = Vibration(frequency_hz=1.3, amplitude_m_s=0.2), "0.2 m/s at 1.3 Hz"
    shaken = [stats_of(simulated_window(Flow(), seed, cells=12, vibration=shake)) for seed in SEEDS]
    still = [stats_of(simulated_window(Flow(), seed, cells=12)) for seed in SEEDS]
    ratios = [a["cells"]["uu"].mean() / b["cells"]["uu"].mean() for a, b in zip(shaken, still, strict=True)]
    return [
        _errors("Vibration variance", case, [each["vibration"]["variance"] / 0.02 for each in shaken], 0.1),
        _errors("`uu` against a still mount", case, ratios, 0.05),
    ]


def rows() -> list[Row]:
    """Quantity, case, target, measured, met."""
    return [*_sea_rows(), _calm_row(), *_vibration_rows()]


if __name__ == "__main__":
    for row in rows():
        print(*row, sep=" | ")
