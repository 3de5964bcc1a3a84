"""A week of five-beam data, flat out, through `eddywatch run` with a real mosquitto and a real InfluxDB.

    python -m benchmarks.endurance [--days 7]

The link is cut inside a frame every five hours, and each day one of the servers is killed for two hours.
It ends with status 1 if anything grew, passed its cap, was lost or drifted. Linux only, since it reads /proc.
"""

import argparse
import json
import socket
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from drivers import Head
from monitor.simulator import Flow, VirtualInstrument
from tests.support.running import process, running
from tests.support.servers import InfluxDb, Mosquitto, Subscriber, wait_until

HOUR, WINDOW_S, HOP_S = 3600, 600, 60
HEAD = Head(rate_hz=1, cells=12, vertical_beam=True)
CUT_EVERY_H, CUT_PINGS = 5, 20
ARCHIVE_MB, JOURNAL_MB = 8, 16
SITE = f"""
storage.archive_gb = {ARCHIVE_MB / 1e3}
storage.journal_gb = {JOURNAL_MB / 1e3}
[rotor]
diameter = 8
hub_height = 7
thrust_coefficient = 0.8
[instruments.head]
clock = "instrument"
window = {WINDOW_S}
hop = {HOP_S}
spectra_every = 600
timeout = 600
"""


class Run:
    """The sending end of the link, and what is seen of the monitor from outside."""

    def __init__(self, folder, listener, pid, subscriber):
        self.data, self.listener, self.subscriber = folder / "eddywatch-data", listener, subscriber
        self.process = Path(f"/proc/{pid}")
        self.virtual = VirtualInstrument("signature", HEAD, Flow())
        self.link = listener.accept()[0]
        self.link.sendall(self.virtual.preamble())
        self.sent = self.cuts = 0
        self.samples = []

    @property
    def status(self):
        del self.subscriber.messages[:-1]
        return wait_until(lambda: self.subscriber.of_kind("status"))[-1]

    def send(self, pings):
        self.link.sendall(data := self.virtual.pings(pings))
        self.sent += pings
        return data

    def cut(self):
        self.link.sendall(self.virtual.pings(CUT_PINGS)[:50])
        self.link.close()
        self.link = self.listener.accept()[0]
        self.cuts += 1

    def wait(self, pings_ahead):
        """Until the monitor, windows and all, is at most so far behind."""

        def is_near():
            status = self.status
            behind = self.sent - status["counters"]["pings"] + HOP_S * status["backlog"]["windows"]
            return behind <= pings_ahead

        wait_until(is_near, 300)

    def sample(self, hour):
        resident_mb = int((self.process / "statm").read_text().split()[1]) * 4096 / 1e6
        files = len(list((self.process / "fd").iterdir()))
        self.samples.append((hour // 24, resident_mb, files, self.mb("journal*"), self.mb("raw/*/*")))

    def mb(self, pattern):
        try:
            # Newest first, or a file deleted to make room could be counted with the one that took its place.
            return sum(path.stat().st_size for path in sorted(self.data.glob(pattern), reverse=True)) / 1e6
        except FileNotFoundError:
            return self.mb(pattern)

    def cpu_s(self):
        return sum(map(int, (self.process / "stat").read_text().rpartition(")")[2].split()[11:13])) / 100


def live_through(run, days, broker, database):
    for hour in range(24 * days):
        # While the broker is away there is no status, so its outage starts with nothing in flight.
        server = database if hour // 24 % 2 else broker
        if hour % 24 == 10:
            run.wait(0)
            server.kill()
        elif hour % 24 == 12:
            time.sleep(2)
            server.start()
        if hour % CUT_EVERY_H == CUT_EVERY_H - 1:
            run.cut()
        run.send(HOUR)
        if hour % 24 not in (10, 11):
            run.wait(2 * HOUR)
        run.sample(hour)
        if hour % 24 == 23:
            day = samples_of(run, hour // 24)
            peak_mb, files, journal_mb, archive_mb = day.max(axis=0)
            print(
                f"day {hour // 24 + 1}: {np.median(day[:, 0]):.0f} MB (peak {peak_mb:.0f}), {files:.0f} open files,"
                f" journal {journal_mb:.1f} MB, archive {archive_mb:.1f} MB",
                flush=True,
            )


def samples_of(run, day):
    return np.array([each[1:] for each in run.samples if each[0] == day])


def last_intensities(run, broker):
    """The monitor's last `flow.ti_u`, and that of a pipeline that has seen only the last window."""
    run.wait(0)
    with Subscriber(broker.port, "eddywatch/+/+/flow") as subscriber:
        last_window = run.virtual.preamble() + run.send(WINDOW_S)
        fresh = process(last_window, with_flow=True, window=WINDOW_S, hop=HOP_S)["flow"][-1]
        old = wait_until(lambda: [m for m in subscriber.of_kind("flow") if m["time"] == fresh["time"]], 120)
    return old[0]["ti_u"], fresh["ti_u"]


def judge(run, days, broker, database):
    """Each claim with its figures, and whether it holds."""
    old, fresh = last_intensities(run, broker)
    run.wait(0)
    wait_until(lambda: not any(each["backlog"] for each in run.status["delivery"].values()), 300)
    counters, due = run.status["counters"], (run.sent + run.cuts * CUT_PINGS - 1) // HOP_S

    def stored():
        return len(database.query("db", 'SELECT flags FROM "stats"'))

    # By the third day each server has been away, and every queue has been full. Peaks follow the backlog.
    (early_mb, early_files), (late_mb, late_files) = (
        np.median(samples_of(run, day)[:, :2], axis=0) for day in (min(2, days - 1), days - 1)
    )
    _, _, _, journal_mb, archive_mb = np.max(run.samples, axis=0)
    return {
        f"memory: {early_mb:.0f} MB once settled, {late_mb:.0f} MB at last": late_mb < 1.05 * early_mb,
        f"open files: {early_files:.0f} once settled, {late_files:.0f} at last": late_files
        <= early_files + 1,
        f"journal: at most {journal_mb:.1f} of {JOURNAL_MB} MB": journal_mb <= JOURNAL_MB,
        f"archive: at most {archive_mb:.1f} of {ARCHIVE_MB} MB": archive_mb <= ARCHIVE_MB,
        f"pings: {counters['pings']} of {run.sent}, over {run.cuts} cuts": counters["pings"] == run.sent,
        f"windows in InfluxDB: {stored()} of {due} closed": stored() >= due,
        f"faults: {counters['faults']}": not counters["faults"],
        f"flow.ti_u: {old}, and {fresh} afresh": abs(old / fresh - 1) < 1e-5,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--days", type=int, default=7)
    days = parser.parse_args().days
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker, database, listener = map(
            stack.enter_context, (Mosquitto(folder), InfluxDb(folder), socket.create_server(("127.0.0.1", 0)))
        )
        listener.settimeout(120)
        source = f"tcp://127.0.0.1:{listener.getsockname()[1]}"
        (folder / "site.toml").write_text(f"{SITE}source = {json.dumps(source)}\n")
        subscriber = stack.enter_context(Subscriber(broker.port, "eddywatch/+/+/status"))
        command = ("run", "site.toml", "--mqtt", broker.url, "--influx", f"{database.url}/db")
        run = Run(folder, listener, stack.enter_context(running(*command, cwd=folder)).pid, subscriber)
        live_through(run, days, broker, database)
        verdicts = judge(run, days, broker, database)
        print(f"monitor: {run.cpu_s():.0f} s of CPU")
    for claim, holds in verdicts.items():
        print("ok    " if holds else "FAILED", claim)
    return not all(verdicts.values())


if __name__ == "__main__":
    sys.exit(main())
