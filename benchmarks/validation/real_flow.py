"""Heads in three-dimensional turbulence, through the installed command. No flow or seed here was tuned on."""

import tempfile
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from drivers import Head
from dsp.turbulence.stress import TERMS
from monitor.simulator import VirtualInstrument, Wake, Waves, mann
from tests.support.needs import SHARED
from tests.support.real_flow import (
    HEADS,
    WINDOW_S,
    by_cell,
    flow_of,
    instrument_in,
    pooled_load,
    true_loads,
    true_values,
)
from tests.support.running import eddywatch, json_lines, numbers

SECONDS = 7200
FLOWS = {
    301: flow_of(0.09, length_m=4, distortion=2.3, speed_scatter=0),
    302: flow_of(0.12, speed_m_s=2.5, length_m=8, distortion=4.0),
    303: flow_of(0.08, speed_m_s=1.7, length_m=15, distortion=2.0, speed_scatter=0.05),
    304: flow_of(0.10, length_m=11, distortion=3.1, speed_scatter=0.15),
    305: flow_of(0.12, speed_m_s=2.2, length_m=6, distortion=2.8, flat_share=0.4, flat_length_m=50),
}
ALIGNED, *OTHERS = HEADS
# By metric: the target for five beams along the flow, and for the other heads.
TARGETS = {
    "ti_u_full": (0.03, 0.07),
    "ti_u": (None, None),
    "ww_full": (0.05, None),
    "ww": (None, None),
    "tke_full": (0.05, 0.10),
    "tke": (None, None),
    "vv_full": (None, None),
    "uw": (None, None),
    "noise_variance": (0.05, None),
    "dissipation": (0.20, None),
    "dissipation_sf": (0.20, 0.25),
    "thrust_del": (0.15, 0.15),
    "root_moment_del": (0.15, 0.15),
}
WITH_ERRORS = (
    "ti_u_full",
    "ti_v_full",
    "ti_w_full",
    "uu_full",
    "vv_full",
    "ww_full",
    "tke_full",
    "dissipation",
)
# Hm0, Tp and where the waves go; the current runs toward 90°.
SEAS = ((1, 8, 90), (2, 9, 90), (3, 11, 90), (1, 9, 270), (2, 11, 270), (3, 12, 270))
ROTOR = "[rotor]\ndiameter = 18\nhub_height = 20\nthrust_coefficient = 0.8\nblades.example = true\n"


def replayed(instruments, extra=ROTOR, name="a", seconds=SECONDS):
    """The `stats` of `name`, where the instruments are called a, b and so on."""
    with tempfile.TemporaryDirectory() as folder:
        site = Path(folder, "site.toml")
        tables = []
        for letter, instrument in zip("ab", instruments, strict=False):
            instrument.write_recording(Path(folder, letter), seconds)
            tables.append(f"[instruments.{letter}]\nsource = '{letter}'\nheight = {instrument.height_m}\n")
        site.write_text("".join(tables) + extra)
        return [each for each in stats_of("--config", site) if each["instrument"] == name]


def stats_of(*source, window_s=WINDOW_S):
    run = eddywatch("replay", *source, "--jsonl", "--only", "stats", "--window", window_s, "--hop", window_s)
    run.check_returncode()
    return json_lines(run.stdout)["stats"]


def pooled_error(found, true):
    known = np.isfinite(found + true)
    return found[known].mean() / np.broadcast_to(true, found.shape)[known].mean() - 1


def span(errors, limit=None, signed=True):
    """The least and the most, in per cent; marked if one is past the limit."""
    low, high = (round(100 * each) for each in (min(errors), max(errors)))
    low, high = (f"{each:{'+' * (signed and each != 0)}d}".replace("-", "−") for each in (low, high))
    text = low if low == high else f"{low} to {high}"
    return text + " **(missed)**" * bool(limit and not np.abs(errors).max() <= limit)


def held(windows, name, true):
    """For each cell that has a value: whether its 95 % interval holds `true`."""
    found = by_cell(windows, name)
    return (np.abs(found - true) <= 1.96 * by_cell(windows, f"{name}_se"))[np.isfinite(found)]


def head_tables():
    """The errors of each metric, and the share of intervals that hold; both by head."""
    errors, holds, known = defaultdict(list), defaultdict(list), defaultdict(list)
    for seed, flow in FLOWS.items():
        loads = true_loads(flow, seed, SECONDS)
        for head, (_, _, noise_m_s) in HEADS.items():
            windows = replayed([instrument_in(flow, head, seed)])
            height_m = by_cell(windows, "height")[0]
            true = true_values(flow, seed, height_m, SECONDS)
            for name in TARGETS:
                if name in loads:
                    error = (
                        pooled_load([each["rotor"][name] for each in windows]) / pooled_load(loads[name]) - 1
                    )
                else:
                    is_noise = name == "noise_variance"
                    found = by_cell(windows, name, "beams" if is_noise else "cells")
                    truth = noise_m_s**2 if is_noise else true[name.removesuffix("_full").removesuffix("_sf")]
                    error = pooled_error(found, truth)
                    known[head] += [np.isfinite(found).mean()] * any(TARGETS[name])
                errors[name, head].append(error)
            for name in WITH_ERRORS:
                plain = name.removesuffix("_full")
                long_run = true[plain].mean()
                if plain.startswith("ti_"):
                    long_run = np.sqrt(true[plain[-1] * 2].mean()) / flow.speed_at(height_m)
                holds[name, head].append(held(windows, name, long_run))
                holds["probe", head].append(held(windows, name, true[plain]))

    def target(name):
        return "; ".join("none" if each is None else f"{100 * each:.0f}" for each in TARGETS[name])

    def share(name, head, is_judged=True):
        mean = np.concatenate(holds[name, head]).mean()
        by_flow = f" ({span([each.mean() for each in holds[name, head]], signed=False)})" * is_judged
        return f"{100 * mean:.0f}{by_flow}" + " **(missed)**" * bool(is_judged and not 0.9 <= mean <= 0.99)

    accuracy = [
        [
            f"`{name}`",
            target(name) * any(limits),
            *(span(errors[name, h], limits[h != ALIGNED]) for h in HEADS),
        ]
        for name, limits in TARGETS.items()
    ]
    least = [f"{100 * min(known[h]):.0f}" + " **(missed)**" * bool(min(known[h]) < 0.8) for h in HEADS]
    accuracy.append(["Cells with a value, at the least", "80", *least])
    intervals = [[f"`{name}`", *(share(name, head) for head in HEADS)] for name in WITH_ERRORS]
    intervals.append(
        ["All, against the probe in the same window", *(share("probe", h, False) for h in HEADS)]
    )
    return [["Error, %", "Target", *HEADS], *accuracy], [["Intervals that hold, %", *HEADS], *intervals]


def _row(what, case, errors, limit):
    found = span(errors) + " %"
    return (
        what,
        case,
        f"{100 * limit:.0f} %" if limit else "",
        found,
        not limit or np.abs(errors).max() <= limit,
    )


def wave_rows():
    seed, errors = 304, defaultdict(list)
    pairs = (("uw", "uw"), ("uw_no_waves", "uw"), ("ti_u_no_waves", "ti_u"), ("ti_u_full", "ti_u_full"))
    for hm0_m, tp_s, toward_deg in ((0, 0, 0), *SEAS):
        waves = (Waves(hm0_m=hm0_m, tp_s=tp_s, direction_deg=toward_deg, spread_deg=25),) if hm0_m else ()
        flow = replace(FLOWS[seed], waves=waves)
        runs = [replayed([instrument_in(flow, head, seed, pitch_deg=2.0)]) for head in (ALIGNED, OTHERS[1])]
        if not hm0_m:
            calm = runs
            continue
        thrust_n = pooled_load(true_loads(flow, seed, SECONDS)["thrust_del"])
        for windows, still in zip(runs, calm, strict=True):
            for name, plain in pairs:
                errors[name].append(pooled_error(by_cell(windows, name), by_cell(still, plain)))
            errors["thrust_del"].append(
                pooled_load([w["rotor"]["thrust_del"] for w in windows]) / thrust_n - 1
            )
            errors["waves.hm0"].append(np.nanmean(numbers([w["waves"]["hm0"] for w in windows])) / hm0_m - 1)
    case = "Hm0 1 to 3 m with and against the current, 2° of tilt; five beams and four"
    limits = {"uw_no_waves": 0.1, "ti_u_no_waves": 0.05, "waves.hm0": 0.15}
    against = dict.fromkeys(dict(pairs), ", against calm water")
    return [
        _row(f"`{name}`{against.get(name, '')}", "the same" if i else case, values, limits.get(name))
        for i, (name, values) in enumerate(errors.items())
    ]


def tilt_rows():
    seed, errors = 302, defaultdict(list)
    level = replayed([instrument_in(FLOWS[seed], ALIGNED, seed)], "")
    for pitch_deg in (-10.0, 10.0):
        tilted = replayed([instrument_in(FLOWS[seed], ALIGNED, seed, pitch_deg=pitch_deg)], "")
        for name in ("speed", "uw", "ti_u_full"):
            errors[name].append(np.nanmean(by_cell(tilted, name)) / np.nanmean(by_cell(level, name)) - 1)
    return [
        _row(f"`{name}`, against a level head", "five beams pitched ±10°", e, None)
        for name, e in errors.items()
    ]


def coupled_rows():
    """Two Workhorses a metre apart that ping in turn, the second turned by 45° and tilted by 20°."""
    errors = defaultdict(list)
    for seed, flow in FLOWS.items():
        heads = (
            Head(rate_hz=2, cells=32, heading_deg=90),
            Head(rate_hz=2, cells=40, heading_deg=135, pitch_deg=20),
        )
        pair = [
            VirtualInstrument(
                "workhorse", head, flow, noise_m_s=0.06, seed=seed, offset_s=i / 4, position_m=(0, i)
            )
            for i, head in enumerate(heads)
        ]
        windows = replayed(pair, "[groups.frame]\nmembers = ['a', 'b']\n", "frame")
        true = true_values(flow, seed, by_cell(windows, "height")[0], SECONDS)
        for name in (*TERMS, "uu_full", "vv_full", "ww_full"):
            term = name[:2]
            # These two are nil in this flow.
            scale = true["uu" if term in ("uv", "vw") else term].mean()
            errors[name].append(np.nanmean(by_cell(windows, name) - true[term]) / scale)
    return [
        _row(
            f"`{name}`" + ", as a share of `uu`" * (name in ("uv", "vw")),
            "two coupled Workhorses",
            values,
            None,
        )
        for name, values in errors.items()
    ]


def flag_rows():
    def flagged(windows, flag, cells):
        return np.array([[flag in each["cells"]["flags"][cell] for cell in cells] for each in windows])

    hub, in_wake, in_open = [17, 18], [], []
    for head in HEADS:
        for offset_m in (0, 8):
            flow = replace(FLOWS[302], wake=Wake(height_m=20, offset_m=offset_m))
            in_wake.append(
                flagged(replayed([instrument_in(flow, head, 302)], "", seconds=3600), "beams_differ", hub)
            )
        windows = replayed([instrument_in(FLOWS[305], head, 306)], "")
        in_open.append(
            flagged(windows, "beams_differ", range(32)) | flagged(windows, "model_misfit", range(32))
        )
    case = "hub cells in a wake with a 40 % deficit, centred or 8 m aside; all heads"
    return [
        ("Flagged `beams_differ`", case, "", f"{100 * np.mean(in_wake):.0f} %", True),
        (
            "Flagged so, or `model_misfit`",
            "all cells of open water",
            "",
            f"{100 * np.mean(in_open):.1f} %",
            True,
        ),
    ]


def recording_table():
    """Medians over the cells and windows that have both values and no doubt of the model."""
    table = [
        ["Recording", "`ti_u_full` / `ti_u`", "`ww_full` / `ww`", "`tke_full` / `tke`", "Spectral ε / `_sf`"]
    ]
    pairs = [(f"{name}_full", name) for name in ("ti_u", "ww", "tke")] + [("dissipation", "dissipation_sf")]
    for path, what, window_s in (
        ("cases/sequim_five_beam.ad2cp", "Signature, 500 s at 0.35 m/s", 600),
        ("recordings/Sig_SkippedPings01.ad2cp", "Signature, 25 s at 2.5 m/s", 60),
        ("recordings/vector_data01.VEC", "Vector on a mooring", 300),
        ("recordings/side_fine.vno", "Vectrino in a flume", 60),
    ):
        cells = [each["cells"] for each in stats_of(SHARED / path, window_s=window_s)]
        sound = np.array(
            [[not {"model_misfit", "beams_differ"} & set(f) for f in each["flags"]] for each in cells]
        )
        row = [f"{Path(path).name}: {what}"]
        for first, second in pairs:
            ratio = (numbers([each[first] for each in cells]) / numbers([each[second] for each in cells]))[
                sound
            ]
            ratio = ratio[np.isfinite(ratio)]
            row.append(f"{np.median(ratio):.2f} ({len(ratio)})" if len(ratio) else "none")
        table.append(row)
    return table


def tensor_rows():
    """Needs `pip install -r benchmarks/requirements.txt`."""
    from mannrs.mannrs import sheared_f32

    rng, worst = np.random.default_rng(0), 0.0
    for _ in range(500):
        k, distortion = rng.normal(size=3) * 10 ** rng.uniform(-1, 1.5), rng.uniform(0, 4)
        root, theirs = (
            mann.eddies(*k, distortion, np.eye(3)),
            np.array(sheared_f32(k.astype("f4"), 1, 1, distortion)),
        )
        worst = max(worst, np.abs(root @ root.T - theirs).max() / theirs.max())
    case = "against the `mannrs` package, worst of 500 wave vectors"
    return [("The simulator's tensor", case, "1 %", f"{100 * worst:.1f} %", worst < 0.01)]


def rows():
    return [*tensor_rows(), *wave_rows(), *tilt_rows(), *coupled_rows(), *flag_rows()]
