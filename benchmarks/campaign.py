"""A long campaign of a 70-cell, five-beam Signature: what the journal keeps of it, and the bytes a day.

    python -m benchmarks.campaign                 90 days, a window every 150 s, and the caps scaled to match
    python -m benchmarks.campaign --hop 5         the default hop and caps; thirty times the work
    python -m benchmarks.campaign --cells 12      fewer cells, for a quicker run
    python -m benchmarks.campaign --journal-gb 2  with a cap on the whole journal
    python -m benchmarks.campaign --keep FOLDER   leave the data folder there

The pipeline works on a few minutes of simulated pings. Its messages are then stamped again and again with later
times, and stored as a live run stores them, with a restart and an outage every ten days. The report must cover
every day.
"""

import argparse
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

from benchmarks.processes import EDDYWATCH, measure
from drivers import Head
from monitor.archive.names import JOURNAL_FILE
from monitor.archive.separate import separate_spectra, separate_windows
from monitor.campaign.stored_journal import missing_notes, open_journal
from monitor.config.delivery import Storage
from monitor.config.site import Instrument, Site
from monitor.pipeline.instrument import InstrumentPipeline
from monitor.runtime.storage import journal_retention, maybe_bytes
from monitor.simulator import Eddies, Flow, VirtualInstrument
from monitor.stats.window import window_messages
from streaming import Journal, Message, rfc3339

RATE_HZ, CELLS, WINDOW_S, DEFAULT_HOP_S, SPECTRA_EVERY_S = 4, 70, 300, 5, 60
DAY_S, START_S, RUN_DAYS, OUTAGE_S = 86_400, 1_750_032_000, 10, 600


def real_messages(cells):
    """Return the bodies of some whole windows by kind, and the raw bytes a day."""
    head = Head(rate_hz=RATE_HZ, cells=cells, cell_size_m=0.5 * CELLS / cells, vertical_beam=True)
    virtual = VirtualInstrument("signature", head, Flow(eddies=Eddies()), noise_m_s=0.05)
    preamble, pings = virtual.preamble(), virtual.pings(2 * WINDOW_S * RATE_HZ)
    site = Site(instruments={"head": Instrument(source="", hop=SPECTRA_EVERY_S)})
    bodies = {"stats": [], "spectra": []}
    for window in InstrumentPipeline(site, "head", kinds=tuple(bodies)).feed(preamble + pings):
        for message in window_messages(window):
            if "filling" not in message.body["flags"]:
                bodies[message.kind].append(message.body)
    return bodies, len(pings) * DAY_S / (2 * WINDOW_S)


def messages_of_run(bodies, start_s, end_s, hop_s):
    for number, time_s in enumerate(range(start_s + hop_s, end_s + 1, hop_s)):
        for kind in ("stats", "spectra") if time_s % SPECTRA_EVERY_S == 0 else ("stats",):
            body = bodies[kind][number % len(bodies[kind])]
            if time_s - start_s < WINDOW_S:
                body = body | {"flags": ["filling", *body["flags"]]}
                body |= {"pings": (time_s - start_s) * RATE_HZ} if kind == "stats" else {}
            yield Message(kind, "site", "head", time_s * 10**9, body)


def store(folder, bodies, days, hop_s, journal_gb, scale):
    """Return how many separate windows the campaign has."""
    site = Site(instruments={}, data=str(folder), storage=Storage(journal_gb=journal_gb))
    retention, windows = journal_retention(site), 0
    if retention.spare_bytes:
        retention = replace(retention, spare_bytes=round(retention.spare_bytes * scale))
    for day in range(0, days, RUN_DAYS):
        start_s = START_S + day * DAY_S + OUTAGE_S * bool(day)
        end_s, began_s, batch, longest_s = (
            START_S + min(days, day + RUN_DAYS) * DAY_S,
            time.monotonic(),
            [],
            0,
        )
        with Journal(
            folder / JOURNAL_FILE, cap_bytes=maybe_bytes(journal_gb), retention=retention
        ) as journal:
            for message in messages_of_run(bodies, start_s, end_s, hop_s):
                batch.append(message)
                if len(batch) == 30:
                    before_s = time.monotonic()
                    journal.append(batch)
                    batch, longest_s = [], max(longest_s, time.monotonic() - before_s)
            journal.append(batch)
        windows += (end_s - start_s) // WINDOW_S
        size_gb, taken_s = (folder / JOURNAL_FILE).stat().st_size / 1e9, time.monotonic() - began_s
        print(f"day {day}: {size_gb:.2f} GB, {taken_s:.0f} s, slowest write {longest_s:.2f} s", flush=True)
    return windows


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--days", type=int, default=90)
    parser.add_argument("--hop", type=int, default=150, choices=(5, 10, 20, 30, 60, 150))
    parser.add_argument("--cells", type=int, default=CELLS)
    parser.add_argument("--journal-gb", type=float)
    parser.add_argument("--keep", type=Path)
    chosen = parser.parse_args()
    bodies, raw_bytes = real_messages(chosen.cells)
    scale = DEFAULT_HOP_S / chosen.hop * chosen.cells / CELLS
    with tempfile.TemporaryDirectory() as temporary:
        folder, page = chosen.keep or Path(temporary, "data"), Path(temporary, "report.html")
        expected = store(folder, bodies, chosen.days, chosen.hop, chosen.journal_gb, scale)
        with open_journal(folder) as journal:
            windows = sum(1 for _ in separate_windows(partial(journal.scan, "stats", "head")))
            spectra = sum(1 for _ in separate_spectra(journal.scan("spectra", "head")))
            print(*missing_notes(journal, "head", None, None), sep="\n")
            kept, spare = journal._db.execute(
                "SELECT sum(kept_bytes), sum(spare_bytes) FROM stretches"
            ).fetchone()
        on_disk = (folder / JOURNAL_FILE).stat().st_size * kept / (kept + spare) / chosen.days
        print(f"{windows} separate windows and {spectra} spectra are kept, of {expected}")
        print(
            f"a day: {raw_bytes / 1e6:.0f} MB of raw bytes, {on_disk / 1e6:.1f} MB of kept results on the disk"
        )
        cost = measure([*EDDYWATCH, "report", str(folder), "-o", str(page)])
        text = page.read_text("utf-8")
    first, last = (rfc3339((START_S + day * DAY_S) * 10**9)[:10] for day in (0, chosen.days))
    is_covered = first in text and last in text and str(expected) in text
    print(f"report: {cost.wall_s:.0f} s, {cost.peak_mb:.0f} MB; covers {first} to {last}: {is_covered}")
    sys.exit(0 if is_covered and windows == spectra == expected else 1)


if __name__ == "__main__":
    main()
