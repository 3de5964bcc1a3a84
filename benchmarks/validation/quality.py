"""Quality control against simulated flow with known answers, and against real recordings."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import numpy as np

from drivers import Head
from monitor.config.qc import Qc
from monitor.config.site import Instrument, Site
from monitor.pipeline.instrument import InstrumentPipeline
from monitor.pipeline.window import Window
from monitor.simulator import Flow, VirtualInstrument
from monitor.stats.window import window_messages
from streaming import Message

Row = tuple[str, str, str, str, bool]

SEEDS = range(4)
RECORDINGS = Path(__file__).resolve().parents[3] / "shared" / "recordings"
_DOUBTS = {"no_echo", "out_of_water", "side_lobe", "phase_wrap", "spiky", "stuck", "suspect", "moving"}
_CASES = {
    "signature": (Head(rate_hz=4, cells=24, vertical_beam=True), 0.1, 600),
    "workhorse": (Head(rate_hz=2, cells=24), 0.1, 600),
    "vector": (Head(rate_hz=32), 0.02, 600),
}


def _messages(data: bytes, kind: str = "stats", **config: Any) -> list[dict[str, Any]]:
    site = Site(instruments={"one": Instrument(source="", **config)})
    processor = InstrumentPipeline(site, "one", True, (kind,))
    outputs = processor.feed(data) + processor.cut()
    messages = [out for out in outputs if isinstance(out, Message)]
    messages += [message for out in outputs if isinstance(out, Window) for message in window_messages(out)]
    return [json.loads(message.payload) for message in messages if message.kind == kind]


def _simulated(
    model: str, seed: int, spike_fraction: float, despike: Literal["off"] | None = None
) -> dict[str, Any]:
    head, noise_m_s, seconds = _CASES[model]
    instrument = VirtualInstrument(
        model, head, Flow(), noise_m_s=noise_m_s, spike_fraction=spike_fraction, seed=seed
    )
    data = instrument.preamble() + instrument.pings(round(seconds * head.rate_hz))
    return _messages(data, window=seconds, hop=seconds, qc=Qc(despike=despike))[0]


def _mean(values: Any) -> float:
    return float(np.mean(np.array(values, float)))


def _spike_rows() -> Iterator[Row]:
    errors, losses = [], []
    for model in _CASES:
        for seed in SEEDS:
            # The same water and noise, without the spikes and untouched.
            truth = _simulated(model, seed, 0, "off")
            spiked, clean = _simulated(model, seed, 0.01), _simulated(model, seed, 0)
            errors.append(_mean(spiked["cells"]["ti_u"]) / _mean(truth["cells"]["ti_u"]) - 1)
            losses.append(1 - _mean(clean["beams"]["variance"]) / _mean(truth["beams"]["variance"]))
    error, loss, worst = (
        max(errors, key=abs),
        max(losses),
        f"{', '.join(_CASES)}; worst of {len(SEEDS)} seeds",
    )
    yield "`ti_u` with 1 % spikes", worst, "5 %", f"{100 * error:+.1f} %", abs(error) < 0.05
    yield "Variance lost to despiking", "the same, without spikes", "2 %", f"{100 * loss:.2f} %", loss < 0.02


def _flags(stats: dict[str, Any]) -> set[str]:
    return set(stats["flags"]).union(*stats["cells"]["flags"])


def _recording_rows() -> Iterator[Row]:
    for name in ("Sig1000_IMU.ad2cp", "air.vno"):
        data = (RECORDINGS / name).read_bytes()
        values = [ti for stats in _messages(data, hop=30) for ti in stats["cells"]["ti_u"]]
        values += [flow[key] for flow in _messages(data, "flow", hop=300) for key in ("ti_u", "speed")]
        given = sum(value is not None for value in values)
        yield "TI or speed from noise", name, "none", f"{given} of {len(values)}", bool(values) and not given
    # The minutes of each file's good stretch, and the one from which it is noise.
    for name, window_s, good, noisy in (
        ("vector_data01.VEC", 60, (10, 25), 47),
        ("AWAC_test01.wpr", 300, (15, 55), 65),
    ):
        windows = _messages((RECORDINGS / name).read_bytes(), window=window_s, hop=window_s)
        start = np.cumsum([0] + [stats["coverage"] for stats in windows]) * window_s / 60
        spans = list(zip(windows, start, start[1:], strict=False))
        doubted = [
            bool(_flags(s) & _DOUBTS) for s, first, last in spans if last > good[0] and first < good[1]
        ]
        silent = ["no_echo" in s["flags"] for s, first, _ in spans if first >= noisy]
        case = f"{name}, minutes {good[0]} to {good[1]}"
        yield "Good windows flagged", case, "none", f"{sum(doubted)} of {len(doubted)}", not any(doubted)
        case = f"{name}, from minute {noisy}"
        yield "Noisy windows flagged", case, "all", f"{sum(silent)} of {len(silent)}", all(silent)


def rows() -> list[Row]:
    """Quantity, case, target, measured, met. The rows on recordings need the recordings."""
    return [*_spike_rows(), *(_recording_rows() if RECORDINGS.is_dir() else ())]
