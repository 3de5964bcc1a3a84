"""`eddywatch replay` against MHKiT, whole process against whole process: wall time and peak memory.

    python -m benchmarks.replay                 three hours of five beams and 32 cells at 4 Hz
    python -m benchmarks.replay --hours 24      a day
    python -m benchmarks.replay --scaling       also ten times the file, and ten times the cells
    python -m benchmarks.replay --files 8       also that many files at once
    python -m benchmarks.replay --sliding       also the default windows: 300 s, every 5 s

The job is noise-corrected stresses in 600 s windows. Kernels are compiled first. Each comparison is the median
of three runs of ours and one of MHKiT's.
"""

import argparse
import json
import shutil
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.processes import EDDYWATCH, PEER, add_peer_option, has_peer, measure, with_beam_matrix
from drivers import Head
from monitor.simulator import Eddies, Flow, VirtualInstrument

RATE_HZ, CELLS, WINDOW_S = 4, 32, 600
BLOCKS = ("--window", str(WINDOW_S), "--hop", str(WINDOW_S))


def record(path, hours, cells=CELLS):
    head = Head(rate_hz=RATE_HZ, cells=cells, cell_size_m=CELLS / cells, vertical_beam=True)
    virtual = VirtualInstrument("signature", head, Flow(eddies=Eddies()), noise_m_s=0.05)
    with path.open("wb") as file:
        file.write(with_beam_matrix(virtual.preamble()))
        for _ in range(round(hours * 3600 / WINDOW_S)):
            file.write(virtual.pings(WINDOW_S * RATE_HZ))
    return str(path)


def replay(*arguments, runs=1):
    command = [*EDDYWATCH, "replay", *arguments, "--jsonl", "--only", "stats"]
    return sorted((measure(command) for _ in range(runs)), key=lambda cost: cost.wall_s)[runs // 2]


def show(name, cost, note=""):
    print(f"{name:<34}{cost.wall_s:>8.2f}{cost.cpu_s:>8.2f}{cost.peak_mb:>9.0f}  {note}", flush=True)


def compare(path, peer_python):
    ours = {"--no-qc": replay(path, *BLOCKS, "--no-qc", runs=3), "with QC": replay(path, *BLOCKS, runs=3)}
    peer = measure([peer_python, PEER, "stresses", path]) if peer_python else None
    for name, cost in ours.items():
        note = f"{cost.lines} windows"
        if peer:
            note += f"; {peer.wall_s / cost.wall_s:.1f} times as fast in {cost.peak_mb / peer.peak_mb:.0%}"
            note += " of the memory"
        show(f"replay {name}", cost, note)
    if peer:
        theirs = json.loads(peer.first_line)["uu"]
        ratio = np.array(theirs[0]) / np.array(json.loads(ours["--no-qc"].first_line)["cells"]["uu"], float)
        show("MHKiT", peer, f"{len(theirs)} windows; its first uu is {np.nanmedian(ratio):.2f} of ours")
    return ours["with QC"]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--hours", type=float, default=3)
    parser.add_argument("--scaling", action="store_true")
    parser.add_argument("--files", type=int, default=0)
    parser.add_argument("--sliding", action="store_true")
    parser.add_argument("--no-peer", action="store_true", help="leave MHKiT out")
    add_peer_option(parser)
    chosen = parser.parse_args()
    peer_python = chosen.peer_python if not chosen.no_peer and has_peer(chosen.peer_python) else None

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        one_window = record(folder / "short.ad2cp", WINDOW_S / 3600)
        replay(one_window, *BLOCKS)
        path = record(folder / "head.ad2cp", chosen.hours)
        print(f"{chosen.hours:g} h, {Path(path).stat().st_size / 1e6:.0f} MB")
        print(f"{'':<34}{'wall s':>8}{'CPU s':>8}{'peak MB':>9}")
        single = compare(path, peer_python)
        show("one window: the cost of starting", replay(one_window, *BLOCKS, runs=3))
        if chosen.scaling:
            for name, hours, cells in (
                ("file", 10 * chosen.hours, CELLS),
                ("cells", chosen.hours, 10 * CELLS),
            ):
                cost = replay(record(folder / "large.ad2cp", hours, cells), *BLOCKS)
                show(f"ten times the {name}", cost, f"{cost.wall_s / single.wall_s:.1f} times as long")
        if chosen.files:
            copies = [str(shutil.copy(path, folder / f"head{i}.ad2cp")) for i in range(chosen.files)]
            cost = replay(*copies, *BLOCKS)
            show(f"{chosen.files} files", cost, f"{cost.cpu_s / cost.wall_s:.2f} cores busy")
        if chosen.sliding:
            cost = replay(path)
            show("300 s windows every 5 s", cost, f"{chosen.hours * 3600 / cost.wall_s:.0f} times real time")


if __name__ == "__main__":
    main()
