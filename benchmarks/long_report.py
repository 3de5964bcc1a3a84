"""`eddywatch report` of a long campaign's data folder: wall time, CPU time and peak memory.

    python -m benchmarks.long_report                  9 and 90 days
    python -m benchmarks.long_report --days 30        3 and 30 days
    python -m benchmarks.long_report --keep FOLDER    keep the journals and reports there, and use them again

The pipeline works through two short simulated tides, one calm and one with waves, of a five-beam head with 70 cells,
a rotor and its loads. Each 300 s window of the campaign is a copy of the `stats` and `spectra` nearest in speed to a
tide with springs and neaps. There is a storm every nine days, and an outage of 12 hours, which lengthens the campaign.
"""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.processes import EDDYWATCH, measure
from drivers import Head
from monitor.archive.names import JOURNAL_FILE
from monitor.campaign.reprocess import reprocess
from monitor.config.options import Options
from monitor.simulator import Eddies, Flow, Stresses, Tide, VirtualInstrument, Waves
from monitor.simulator.instrument import DEFAULT_START_NS
from streaming import Journal, Message

WINDOW_S, DAY_S, TIDE_S, SPRING_NEAP_S = 300, 86400, 44714, 14.77 * 86400
SHORT_TIDE_S, FLOOD_DEG, NAME = 24 * WINDOW_S, 60.0, "head"
MOST_S, MOST_MB, MOST_RATIO = 60, 500, 12
SITE = f"""flood_direction = {FLOOD_DEG}
[rotor]
hub_height = 18
diameter = 16
thrust_coefficient = 0.8
[instruments.{NAME}]
source = "tides.ad2cp"
height = 0.7
window = {WINDOW_S}
"""
_ENVELOPE = ("schema", "kind", "site", "instrument", "time")


def run_pipeline(folder):
    """Write the results of the two short tides into a data folder."""
    folder.mkdir(parents=True)
    flow = Flow(
        speed_m_s=2.8,
        direction_deg=FLOOD_DEG,
        stresses=Stresses.typical(2.8, 0.11),
        eddies=Eddies(length_m=4, distortion=2.5),
        tide=Tide(period_s=SHORT_TIDE_S, ebb_speed_m_s=2.3, ebb_shear_exponent=0.2),
        waves=(Waves(hm0_m=2.0, tp_s=9, start_s=SHORT_TIDE_S),),
    )
    head = Head(rate_hz=2, cells=70, cell_size_m=0.5, vertical_beam=True, heading_deg=FLOOD_DEG)
    virtual = VirtualInstrument("signature", head, flow, noise_m_s=0.05, seed=1)
    virtual.write_recording(folder / "tides.ad2cp", seconds=2 * SHORT_TIDE_S)
    (folder / "site.toml").write_text(SITE, encoding="utf-8")
    reprocess([], str(folder / "site.toml"), Options(), folder)


def read_bodies(folder):
    """Return the `stats` and `spectra` of each window that has both, without their envelopes."""
    with Journal(folder / JOURNAL_FILE, read_only=True) as journal:
        spectra = {each["time"]: each for each in journal.scan("spectra", NAME)}
        pairs = [
            (each, spectra[each["time"]]) for each in journal.scan("stats", NAME) if each["time"] in spectra
        ]
    return [
        {each["kind"]: {key: each[key] for key in each if key not in _ENVELOPE} for each in pair}
        for pair in pairs
        if "filling" not in pair[0]["flags"]
    ]


def write_campaign(folder, source, days):
    bodies = read_bodies(source)
    east = np.array([np.nanmean(np.array(each["stats"]["cells"]["east"], float)) for each in bodies])
    has_waves = np.arange(len(bodies)) >= len(bodies) / 2
    folder.mkdir()
    shutil.copy(source / "settings.json", folder)
    with Journal(folder / JOURNAL_FILE) as journal:
        messages, was_storm = [], False
        for index in range(round(days * DAY_S / WINDOW_S)):
            time_s = (index + 1) * WINDOW_S + DAY_S // 2 * (index * WINDOW_S > days * DAY_S / 3)
            time_ns, is_storm = DEFAULT_START_NS + time_s * 10**9, time_s // DAY_S % 9 in (5, 6)
            share = np.cos(2 * np.pi * time_s / TIDE_S) * (
                0.8 + 0.2 * np.cos(2 * np.pi * time_s / SPRING_NEAP_S)
            )
            wanted = abs(share) * (east.max() if share > 0 else east.min())
            chosen = bodies[np.where(has_waves == is_storm, np.abs(east - wanted), np.inf).argmin()]
            window = chosen | {"stats": chosen["stats"] | {"depth": round(40 + 2 * share, 3)}}
            if is_storm != was_storm:
                state, was_storm = "firing" if is_storm else "resolved", is_storm
                window["alert"] = {"name": "storm", "state": state, "severity": "warning", "reason": "waves"}
            messages += [Message(kind, "local", NAME, time_ns, body) for kind, body in window.items()]
            if len(messages) > 500:
                journal.append(messages)
                messages = []
        journal.append(messages)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--days", type=float, default=90)
    parser.add_argument("--keep", type=Path, metavar="FOLDER")
    chosen = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        root, costs = chosen.keep or Path(temporary), []
        if not (source := root / "tides").exists():
            run_pipeline(source)
        # This first report compiles the kernels, so that the timed ones do not.
        measure([*EDDYWATCH, "report", "--overwrite", str(source), "-o", str(root / "tides.html")])
        print(f"{'days':>6}{'journal MB':>12}{'wall s':>8}{'CPU s':>8}{'peak MB':>9}{'page MB':>9}")
        for days in (chosen.days / 10, chosen.days):
            folder, page = root / f"{days:g}-days", root / f"{days:g}-days.html"
            if not folder.exists():
                write_campaign(folder, source, days)
            costs.append(cost := measure([*EDDYWATCH, "report", "--overwrite", str(folder), "-o", str(page)]))
            journal_mb, page_mb = (each.stat().st_size / 1e6 for each in (folder / JOURNAL_FILE, page))
            row = f"{days:>6g}{journal_mb:>12.0f}{cost.wall_s:>8.1f}{cost.cpu_s:>8.1f}{cost.peak_mb:>9.0f}"
            print(f"{row}{page_mb:>9.1f}", flush=True)
    short, long = costs
    ratio = long.wall_s / short.wall_s
    print(
        f"Ten times the data: {ratio:.1f} times the wall time, {long.cpu_s / short.cpu_s:.1f} times the CPU time"
    )
    if long.wall_s > MOST_S or long.peak_mb > MOST_MB or ratio > MOST_RATIO:
        sys.exit(f"The targets for 90 days are {MOST_S} s, {MOST_MB} MB and {MOST_RATIO} times.")


if __name__ == "__main__":
    main()
