"""Rainflow counts against the `rainflow` package, and the rotor's loads in simulated flow."""

from collections import Counter
from typing import Any

import numpy as np
import rainflow as reference

from drivers import Head
from dsp.compiled import Floats
from dsp.fatigue.rainflow import all_cycles, rainflow
from monitor.config.blades.keys import Blades
from monitor.config.site import Instrument, Rotor, Site
from monitor.pipeline.instrument import InstrumentPipeline
from monitor.pipeline.window import Window
from monitor.simulator import Eddies, Flow, Stresses, VirtualInstrument
from monitor.stats.window import window_messages

Row = tuple[str, str, str, str, bool]

ASTM_EXAMPLE = np.array([-2, 1, -3, 5, -1, 3, -4, 4, -2], float)
ROTOR = Rotor(diameter=18.0, hub_height=20.0, thrust_coefficient=0.8, blades=Blades(example=True))
LOADS = ("thrust_del", "root_moment_del")
SEEDS = range(8)


def counted_in_chunks(series: Floats, rng: np.random.Generator) -> list[tuple[float, float]]:
    """Ranges with their counts, in rising order."""
    cuts = np.sort(rng.integers(0, len(series), rng.integers(0, len(series))))
    residue, found = np.empty(0), []
    for chunk in np.split(series, cuts):
        ranges, counts, residue = rainflow(residue, chunk)
        found += zip(ranges, counts, strict=True)
    totals: Counter[float] = Counter()
    for size, count in [*found, *zip(*all_cycles(residue), strict=True)]:
        totals[size] += count
    return sorted(totals.items())


def random_series(rng: np.random.Generator) -> Floats:
    """Noise or a random walk; coarse rounding makes plateaus and equal ranges."""
    series = rng.normal(size=rng.integers(20, 300))
    return np.round(series.cumsum() if rng.random() < 0.5 else series, rng.choice([0, 1, 12]))


def simulated_loads(
    ti_u: float, noise_m_s: float, seed: int, rate_hz: float = 4.0, seconds: int = 600, rotor: Rotor = ROTOR
) -> Floats:
    """`LOADS` of one window of a five-beam Signature on the bed, in a flow of 2 m/s at the hub."""
    head = Head(rate_hz=rate_hz, cells=30, vertical_beam=True)
    flow = Flow(stresses=Stresses.typical(2.0, ti_u), eddies=Eddies())
    virtual = VirtualInstrument("signature", head, flow, noise_m_s=noise_m_s, seed=seed)
    config = Instrument(source="", height=virtual.height_m, window=seconds, hop=seconds)
    processor = InstrumentPipeline(Site(instruments={"one": config}, rotor=rotor), "one", True, ("stats",))
    outputs = processor.feed(virtual.preamble() + virtual.pings(round(seconds * rate_hz))) + processor.cut()
    table: dict[str, Any] = window_messages(next(out for out in outputs if isinstance(out, Window)))[0].body[
        "rotor"
    ]
    return np.array([table[name] for name in LOADS], float)


def _count_row(case: str, cases: list[Floats], rng: np.random.Generator) -> Row:
    same = sum(counted_in_chunks(series, rng) == reference.count_cycles(series) for series in cases)
    return (
        "Rainflow counts",
        case,
        "equal to the `rainflow` package",
        f"{same} of {len(cases)}",
        same == len(cases),
    )


def rows() -> list[Row]:
    """Quantity, case, target, measured, met."""
    rng = np.random.default_rng(0)
    series = [ASTM_EXAMPLE] * 50 + [random_series(rng) for _ in range(1000)]
    table = [_count_row("the ASTM example and random series, cut at random", series, rng)]
    noisy, clean = (np.array([simulated_loads(0.1, noise, seed) for seed in SEEDS]) for noise in (0.1, 0.0))
    errors = 100 * (noisy / clean - 1).mean(axis=0)
    found, case = f"{errors[0]:+.1f} and {errors[1]:+.1f} %", "0.1 m/s of beam noise against none"
    return [
        *table,
        ("`thrust_del` and `root_moment_del`", case, "10 %", found, bool(np.abs(errors).max() < 10)),
    ]


if __name__ == "__main__":
    for row in rows():
        print(*row, sep=" | ")
