"""Floating and moored heads against still ones in the same eddies, through the installed command.

`python -m benchmarks.validation.floating` prints the tables of docs/floating.md. No record here was tuned on.
The last table needs `pip install -r benchmarks/requirements.txt`.
"""

import contextlib
import io
import sys
import tempfile
import warnings
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import pairwise, product
from pathlib import Path

import numpy as np
from scipy.signal import welch

from benchmarks.validation.real_flow import span
from monitor.simulator import Platform, Waves
from tests.support.afloat import (
    SIGNATURE,
    VECTOR,
    WORKHORSE,
    afloat,
    error,
    is_doubted,
    of_cells,
    platform_of,
)
from tests.support.needs import recording
from tests.support.real_flow import flow_of
from tests.support.running import eddywatch, json_lines, numbers

SECONDS, WINDOW_S = 3600, 600
FLOWS = {
    411: flow_of(0.10, speed_m_s=1.8, length_m=6, distortion=2.5),
    412: flow_of(0.11, speed_m_s=2.6, length_m=10, distortion=3.6),
    413: flow_of(0.09, speed_m_s=2.1, length_m=14, distortion=2.9, flat_share=0.3),
}
PERIODS_S = {411: 9.0, 412: 6.5, 413: 11.0}
SEA = (Waves(hm0_m=2.0, tp_s=10.0, spread_deg=25),)
TARGETS = {"ti_u": 0.1, "ww": 0.1, "uw": 0.1, "tke": 0.1, "dissipation": 0.1, "thrust_del": 0.15}
ROTOR = "[rotor]\ndiameter = 18\nhub_depth = 18\nthrust_coefficient = 0.8\n"
MOORED = replace(SIGNATURE, looking_up=True, cells=24)
TRACKING = replace(SIGNATURE, bottom_track=True)
# The model, its head, its height, whether there are waves, and the platform's rms in metres and in degrees.
CASES = {
    "Signature afloat, 0.5 m and 5°": ("signature", SIGNATURE, 38, False, (0.5, 5), {}),
    "the same, in waves of 2 m": ("signature", SIGNATURE, 38, True, (0.5, 5), {}),
    "riding those waves, and 5°": ("signature", SIGNATURE, 38, True, (0, 5), {"rides_waves": True}),
    "0.2 m and 2°": ("signature", SIGNATURE, 38, False, (0.2, 2), {}),
    "0.5 m and 5°, drifting by 1 m, with bottom track": (
        "signature",
        TRACKING,
        38,
        False,
        (0.5, 5),
        {"drift_m": 1},
    ),
    "Signature moored, looking up, 0.5 m and 5°": ("signature", MOORED, 10, False, (0.5, 5), {}),
    "Vector moored, 0.5 m and 5°": ("vector", VECTOR, 22, False, (0.5, 5), {}),
}


def replayed(instrument, kinds="stats", keys="", seconds=SECONDS):
    place = "moored = true" if instrument.height_m > 30 else f"height = {instrument.height_m}"
    with tempfile.TemporaryDirectory() as folder:
        instrument.write_recording(Path(folder, "a"), seconds)
        Path(folder, "site.toml").write_text(f"[instruments.a]\nsource = 'a'\n{place}\n{keys}\n{ROTOR}")
        windows = "--window", WINDOW_S, "--hop", WINDOW_S
        run = eddywatch("replay", "--config", Path(folder, "site.toml"), "--jsonl", "--only", kinds, *windows)
    run.check_returncode()
    return json_lines(run.stdout)


def _corrected(job):
    (model, head, height_m, has_waves, size, more), seed = CASES[job[0]], job[1]
    flow = replace(FLOWS[seed], waves=SEA * has_waves)
    platform = platform_of(*size, period_s=PERIODS_S[seed], **more)
    moving, still = (
        replayed(afloat(model, head, flow, each, seed, height_m), "stats,flow") for each in (platform, None)
    )
    speeds = [numbers([each["rotor"]["speed"] for each in run["flow"]]) for run in (moving, still)]
    found = {name: error(moving["stats"], still["stats"], name) for name in TARGETS}
    doubted = np.mean([is_doubted(each) for each in moving["stats"]])
    return found | {"doubted": doubted, "speed": np.sqrt(np.nanmean((speeds[0] - speeds[1]) ** 2))}


def corrected_table(pool):
    jobs, found = list(product(CASES, FLOWS)), defaultdict(list)
    for (case, _), errors in zip(jobs, pool.map(_corrected, jobs), strict=True):
        for name, value in errors.items():
            found[case, name].append(value)
    rows = [
        [
            case,
            *(span(found[case, name], limit) for name, limit in TARGETS.items()),
            f"{100 * np.mean(found[case, 'doubted']):.0f}",
            f"{max(found[case, 'speed']):.2f}",
        ]
        for case in CASES
    ]
    return [["Error, %", *(f"`{name}`" for name in TARGETS), "Flagged", "`flow`, m/s"], *rows]


def _unsensed(job):
    """For each size of motion, and each window: whether it is flagged, and its worst error."""
    seed, has_waves, is_moored = job
    head, height_m = (replace(WORKHORSE, looking_up=True, cells=24), 10) if is_moored else (WORKHORSE, 38)
    flow, found = replace(FLOWS[seed], waves=SEA * has_waves), []

    def windows(platform):
        # The limits of the flags were set on the flows' own seeds, so these are others.
        instrument = afloat("workhorse", head, flow, platform, seed + 100, height_m)
        return replayed(instrument, keys="moored = true" * is_moored, seconds=SECONDS // 2)["stats"]

    still = windows(None)
    for shift_m in (0.02, 0.04, 0.08, 0.2, 0.5):
        period = {"period_s": PERIODS_S[seed]}
        alone = [Platform(**{key: shift_m}, **period) for key in ("heave_m", "surge_m")]
        for platform in (*alone, platform_of(shift_m, 10 * shift_m, **period)):
            for one, other in zip(windows(platform), still, strict=True):
                names = [
                    n
                    for n in TARGETS
                    if n.endswith("_del") or np.isfinite(of_cells([one], n) + of_cells([other], n)).any()
                ]
                is_flagged = is_doubted(one)
                found.append(
                    (is_flagged, 0 if is_flagged else max(abs(error([one], [other], n)) for n in names))
                )
    return found


def unsensed_table(pool):
    table = [["Workhorse", "Windows", "Flagged", "Worst error of the rest, %", "Of those, over 20 %"]]
    for is_moored, has_waves in product((False, True), repeat=2):
        jobs = [(seed, has_waves, is_moored) for seed in FLOWS]
        flagged, worst = np.concatenate(list(pool.map(_unsensed, jobs))).T
        case = ("moored, looking up" if is_moored else "afloat") + ", in waves" * has_waves
        over = int((worst > 0.2).sum())
        table.append(
            [
                case,
                str(len(worst)),
                f"{flagged.sum():.0f}",
                f"{100 * worst.max():.0f}",
                f"{over}" + " **(missed)**" * bool(over),
            ]
        )
    return table


def peer_table():
    """Spectra in bands from 0.1 Hz, with no sample rejected by either."""
    import xarray
    from mhkit import dolfyn
    from mhkit.dolfyn.adv.api import correct_motion

    path, from_end_cap_m = recording("vector_data_imu01.VEC"), np.array([0.48, -0.07, -0.27])
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        data = dolfyn.read(str(path), userdata=False)
        data.attrs["inst2head_vec"] = from_end_cap_m
        data.velds.set_inst2head_rotmat(np.eye(3), inplace=True)
        theirs = correct_motion(data)["vel"].values
    # MHKiT counts the arm from the housing's end cap, and we from the IMU.
    arm = f"lever_arm={(from_end_cap_m - (0.00635, 0.00635, 0.14986)).round(5).tolist()}"
    with tempfile.TemporaryDirectory() as folder:
        eddywatch(
            "export", path, "--pings", "--no-qc", "--set", arm, "-o", Path(folder, "p.nc")
        ).check_returncode()
        with xarray.open_dataset(Path(folder, "p.nc")) as pings:
            ours = np.array([pings[name].values.ravel() for name in ("east", "north", "up")])
    frequency_hz, density = welch(np.array([ours, theirs]), 32, nperseg=2048)
    edges_hz = (0.1, 0.14, 0.2, 0.3, 0.5, 1, 2, 4, 8, 16)
    bands = [
        density[..., (frequency_hz >= low) & (frequency_hz < high)].sum(axis=-1)
        for low, high in pairwise(edges_hz)
    ]
    errors = np.array([own / other - 1 for own, other in bands]).T
    return [
        ["Against MHKiT, %", "east", "north", "up"],
        ["nine bands from 0.1 to 16 Hz", *(span(each, 0.1) for each in errors)],
    ]


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as workers:
        tables = {"corrected": corrected_table, "unsensed": unsensed_table, "peer": lambda _: peer_table()}
        for chosen in sys.argv[1:] or tables:
            head, *rows = tables[chosen](workers)
            print(
                *(f"| {' | '.join(row)} |" for row in (head, ["---"] * len(head), *rows)),
                "",
                sep="\n",
                flush=True,
            )
