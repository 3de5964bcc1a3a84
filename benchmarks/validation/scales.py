"""Shear, dissipation and length scale from simulated recordings, against the flow that made them."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from drivers import Head
from monitor.simulator import Flow, Stresses, VirtualInstrument
from tests.support.running import numbers, process

SEEDS = range(6)
RACE = Flow(direction_deg=90)
TANK = Flow(
    depth_m=2, speed_m_s=0.8, direction_deg=90, length_scale_m=0.3, stresses=Stresses.typical(0.8, 0.07)
)
# Model, head, flow, height, noise and window.
CASES = {
    "five beams": (
        "signature",
        Head(rate_hz=4, cells=28, vertical_beam=True, heading_deg=90),
        RACE,
        0.7,
        0.1,
        600,
    ),
    "four beams": ("workhorse", Head(rate_hz=2, cells=28, heading_deg=90), RACE, 0.7, 0.07, 600),
    "Vector": ("vector", Head(rate_hz=16, heading_deg=90), RACE, 20.0, 0.02, 600),
    "Vectrino": ("vectrino", Head(rate_hz=100), TANK, 1.0, 0.005, 60),
}


def window(case: str, seed: int, **options: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """The `stats` and `spectra` messages of one full window."""
    model, head, flow, height_m, noise_m_s, window_s = CASES[case]
    instrument = VirtualInstrument(
        model, head, flow, height_m=height_m, noise_m_s=noise_m_s, seed=seed, **options
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "recording"
        instrument.write_recording(path, seconds=window_s)
        messages = process(path.read_bytes(), window=window_s, hop=window_s, height=height_m)
    return messages["stats"][0], messages["spectra"][0]


def ratios(case: str, stats: dict[str, Any]) -> dict[str, float]:
    """Measured over true; the median of the cells, where a null counts as zero."""
    _, head, flow, height_m, *_ = CASES[case]
    cells = stats["cells"]
    heights_m = numbers(cells["height"]) if head.cells > 1 else np.array([height_m])

    def median(name: str, truth: np.ndarray) -> float:
        return float(np.median(np.nan_to_num(numbers(cells[name]) / truth)))

    found = {
        "length_u": median("length_u", flow.length_scale_at(heights_m)),
        "dissipation": median("dissipation", flow.dissipation_at(heights_m)),
    }
    if head.cells > 1:
        return found | {"shear.alpha": stats["shear"]["alpha"] / flow.shear_exponent}
    return found | {"dissipation_sf": median("dissipation_sf", flow.dissipation_at(heights_m))}


TARGETS = {"shear.alpha": 0.05, "dissipation": 0.2, "dissipation_sf": 0.2, "length_u": 0.25}


def rows() -> list[tuple[str, str, str, str, bool]]:
    """Quantity, case, target, measured, met. The mean over the seeds is judged."""
    runs = {case: [ratios(case, window(case, seed)[0]) for seed in SEEDS] for case in CASES}
    profilers, probes, table = list(CASES)[:2], list(CASES)[2:], []
    # A profiler's dissipation is judged in three-dimensional flow.
    for name, cases in (
        ("length_u", list(CASES)),
        ("shear.alpha", profilers),
        ("dissipation", probes),
        ("dissipation_sf", probes),
    ):
        errors = 100 * (np.array([[run[name] for run in runs[case]] for case in cases]) - 1)
        means, scatter = errors.mean(axis=1), errors.std(axis=1, ddof=1).max()
        measured = f"{means.min():+.0f} to {means.max():+.0f} % (one window ±{scatter:.0f} %)"
        met = bool(np.abs(means).max() <= 100 * TARGETS[name])
        table.append((f"`{name}`", ", ".join(cases), f"{100 * TARGETS[name]:.0f} %", measured, met))
    return table


if __name__ == "__main__":
    for row in rows():
        print(*row, sep=" | ")
