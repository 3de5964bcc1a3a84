"""Stresses, their error bars and the disk speed, on a known tensor with geometry written apart from the product's."""

import tempfile
from pathlib import Path

import numpy as np

from drivers import Head
from dsp.turbulence.stress import TERMS
from monitor.config.site import Rotor
from tests.monitor.stats.test_rotor import disk_speed, sheared_stream
from tests.support import known_flow
from tests.support.coupled import write_coupled_site
from tests.support.known_flow import TENSOR, profiler_stream
from tests.support.running import numbers, process, replay_site

TRUTH = {term: TENSOR[index] for term, index in TERMS.items()}


def windows_of(streams, **config):
    return [
        each for data in streams for each in process(data, **{"window": 600, "hop": 600} | config)["stats"]
    ]


def pooled(windows, key, part="cells", cells=slice(None)):
    return numbers([each[part][key] for each in windows])[..., cells]


def within(what, case, limit, errors):
    worst = max(errors, key=abs)
    return (
        what,
        case,
        f"{limit:.0%}".replace("%", " %"),
        f"{worst:+.1%}".replace("%", " %"),
        abs(worst) <= limit,
    )


def intervals(case, windows, truth, cells=slice(None)):
    held = []
    for term, true in truth.items():
        found, error = (pooled(windows, key, cells=cells) for key in (term, f"{term}_se"))
        held.append(np.mean(np.abs(found - true)[np.isfinite(found)] <= 1.96 * error[np.isfinite(found)]))
    found = f"{100 * min(held):.0f} to {100 * max(held):.0f} %"
    return (
        "95 % intervals that hold the truth",
        case,
        "90 to 99 %",
        found,
        0.9 <= min(held) <= max(held) <= 0.99,
    )


def five_beams():
    # Few cells, since this flow does not move its eddies to the heights that tilted beams reach.
    head = {
        "vertical_beam": True,
        "toward_deg": 200.0,
        "heading_deg": 200.0,
        "pitch_deg": 4.0,
        "roll_deg": -3.0,
    }
    sets = [
        windows_of(
            profiler_stream(seed, cells=8, looking_up=up, **head) for seed in range(48 * up, 48 * up + 48)
        )
        for up in (True, False)
    ]
    errors = [
        np.nanmean(pooled(each, term)) / TRUTH[term] - 1 for each in sets for term in ("uu", "ww", "uw")
    ]
    yield within("Worst of `uu`, `ww` and `uw`", "five beams tilted 5°, up and down", 0.05, errors)
    yield intervals("the same, all six terms", sets[0] + sets[1], TRUTH)


def four_beams():
    sets = [
        windows_of(
            profiler_stream(seed + h, "workhorse", cells=32, heading_deg=float(h)) for seed in range(6)
        )
        for h in (0, 37, 135, 290)
    ]
    yield within(
        "`uw`",
        "four level beams, four headings",
        0.06,
        [np.nanmean(pooled(w, "uw")) / TRUTH["uw"] - 1 for w in sets],
    )


def coupled_windows(seeds):
    windows = []
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(seeds):
            stats = replay_site(write_coupled_site(Path(folder), seed, 3600), window=600, hop=600)["stats"]
            windows += [each for each in stats if each["instrument"] == "frame"]
    return windows


def coupled():
    windows, cells = coupled_windows(6), slice(2, 18)
    errors = [
        (np.nanmean(pooled(windows, term, cells=cells)) - true) / TRUTH["uu"] for term, true in TRUTH.items()
    ]
    yield within("Worst of six stresses, against `uu`", "two coupled Workhorses", 0.05, errors)


def probe():
    rng, pings = np.random.default_rng(1), 50 * 18_000
    x, y, z = np.linalg.cholesky(TENSOR / 16) @ known_flow.eddies(rng, (3,), pings, 50, time_scale_s=0.3)
    samples = np.column_stack([x + 0.8, y, z, z]) + rng.normal(0, [0.02, 0.02, 0.005, 0.005], (pings, 4))
    windows = windows_of(
        [known_flow.stream("vectrino", Head(rate_hz=50), samples[..., None])], window=60, hop=60
    )
    yield intervals("a Vectrino, 60 s windows", windows, {term: true / 16 for term, true in TRUTH.items()})


def disk():
    site = {"rotor": Rotor(diameter=18.0, hub_height=15.0)}
    windows = windows_of(map(sheared_stream, range(4)), site=site, height=0.7)
    yield within(
        "Disk speed",
        "1/7 shear, worst window",
        0.01,
        pooled(windows, "speed", "rotor") / disk_speed(15, 9) - 1,
    )


def rows():
    return [row for topic in (five_beams, four_beams, coupled, probe, disk) for row in topic()]
