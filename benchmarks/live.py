"""Latency and capacity of the running monitor, with a real mosquitto and a real InfluxDB.

    python -m benchmarks.live --hung-influx              one five-beam head; to `flow`, and to an alert's webhook
    python -m benchmarks.live --heads 16 --probes 16     many instruments at once

Latency runs from the last byte of a ping to its message. The senders, the subscriber and both servers share
the machine with the monitor.
"""

import argparse
import gc
import heapq
import json
import os
import socket
import tempfile
import time
from bisect import bisect_left
from contextlib import ExitStack
from datetime import datetime
from functools import cache
from itertools import accumulate
from pathlib import Path
from threading import Thread

import numpy as np
import paho.mqtt.client as paho
import psutil

from drivers import Head
from monitor.simulator import Flow, Gust, Stresses, VirtualInstrument
from tests.support.running import running
from tests.support.servers import InfluxDb, Mosquitto, wait_until
from tests.support.webhook import WebhookReceiver

S = 10**9
SETTLING_S = 10
SHORTEST_SLEEP_S = 0.001
RULES = """
[rotor]
diameter = 18
hub_height = 20
thrust_coefficient = 0.8
blades.example = true
instruments = {heads}
[[alerts]]
name = "overspeed"
instrument = "head0"
metric = "flow.rotor.speed"
above = 2.75
clear = 2.65
# The senders pause after their first window, so all later pings count as a backlog.
stale = 1200
expires = 1200
webhook = "{webhook}"
"""


@cache
def made_bytes(kind, start_ns, seconds):
    """The rate, the pings of a full window before `start_ns` and the bytes of these, and those after."""
    rate_hz, window_s = (200, 60) if kind == "probe" else (8, 300)
    first_ns = start_ns - window_s * S
    if kind == "probe":
        tank = Flow(depth_m=2, speed_m_s=0.8, stresses=Stresses.typical(0.8, 0.07), length_scale_m=0.3)
        virtual = VirtualInstrument(
            "vectrino", Head(rate_hz=200), tank, height_m=1, noise_m_s=0.005, start_ns=first_ns
        )
    else:
        gust = Gust(start_s=window_s, amplitude_m_s=1.5, rise_s=0.3, duration_s=0.25, every_s=1.5)
        head = Head(rate_hz=8, cells=70, cell_size_m=0.5, vertical_beam=True)
        virtual = VirtualInstrument(
            "signature", head, Flow(gusts=(gust,) * (kind == "gusty")), start_ns=first_ns
        )
    backlog = virtual.preamble() + virtual.pings(window_s * rate_hz)
    return rate_hz, window_s * rate_hz, backlog, virtual.pings(seconds * rate_hz)


class Sender:
    """A full window at once, then each ping at its time. All instruments' windows close together."""

    def __init__(self, name, start_ns, seconds, probe_batch):
        self.name, self.listener = name, socket.create_server(("127.0.0.1", 0))
        kind = "gusty" if name == "head0" else name.rstrip("0123456789")
        self.rate_hz, past_pings, self.backlog, data = made_bytes(kind, start_ns, seconds)
        self.batch = probe_batch if kind == "probe" else 1
        count = seconds * self.rate_hz // self.batch
        self.chunks = [data[n * len(data) // count : (n + 1) * len(data) // count] for n in range(count)]
        self.start_ns, self.pings = start_ns, past_pings + seconds * self.rate_hz
        self.sent_ns = np.zeros(count, np.int64)

    def connect(self):
        self.link = self.listener.accept()[0]
        self.link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.link.sendall(self.backlog)

    def latency_ms(self, message, received_ns):
        stamp_ns = round(datetime.fromisoformat(message["time"]).timestamp() * 1e6) * 1000
        ping = round((stamp_ns - self.start_ns) * self.rate_hz / S)
        return (
            (received_ns - self.sent_ns[ping // self.batch]) / 1e6
            if ping >= SETTLING_S * self.rate_hz
            else None
        )


def send(senders):
    began_ns = time.perf_counter_ns()
    # Each at its own phase of its own period, as free-running instruments with right clocks are.
    due = [(began_ns + n * 7_313_000 % (S // each.rate_hz), n, 0) for n, each in enumerate(senders)]
    heapq.heapify(due)
    while due:
        due_ns, n, chunk = heapq.heappop(due)
        sender = senders[n]
        if (wait_ns := due_ns - time.perf_counter_ns()) > 0:
            # Waking for each packet would take a quarter of a core from the monitor.
            time.sleep(max(wait_ns / S, SHORTEST_SLEEP_S))
        sender.sent_ns[chunk] = time.perf_counter_ns()
        sender.link.sendall(sender.chunks[chunk])
        if chunk + 1 < len(sender.chunks):
            heapq.heappush(due, (due_ns + sender.batch * S // sender.rate_hz, n, chunk + 1))


def subscribe(port, topic, on_message):
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.on_message = lambda _, __, got: on_message(json.loads(got.payload))
    client.connect("127.0.0.1", port)
    client.subscribe(topic)
    client.loop_start()
    return client


class Tap:
    """A subscriber that only notes when bytes came. Parsing them at once would add its own delay."""

    def __init__(self, port, topic):
        self.client, self.chunks, subscribed = paho.Client(paho.CallbackAPIVersion.VERSION2), [], []
        self.client.on_subscribe = lambda *_: subscribed.append(True)
        self.client.connect("127.0.0.1", port, keepalive=65535)
        self.client.subscribe(topic)
        while not subscribed:
            self.client.loop()
        Thread(target=self._listen, args=[self.client.socket()], daemon=True).start()

    def _listen(self, link):
        link.setblocking(True)
        while chunk := link.recv(1 << 16):
            self.chunks.append((time.perf_counter_ns(), chunk))

    def messages(self):
        """Each with the time of its last byte. They are all PUBLISH packets of QoS 0."""
        times_ns, chunks = zip(*self.chunks, strict=True)
        data, ends, at = b"".join(chunks), list(accumulate(map(len, chunks))), 0
        while at < len(data):
            digits = next(n for n in range(1, 5) if data[at + n] < 128)
            length = sum(data[at + 1 + n] % 128 * 128**n for n in range(digits))
            packet, at = data[at + 1 + digits : at + 1 + digits + length], at + 1 + digits + length
            yield times_ns[bisect_left(ends, at)], json.loads(packet[2 + int.from_bytes(packet[:2]) :])


class TimedList(list):
    def append(self, event):
        super().append((time.perf_counter_ns(), event))


def usage(pid):
    """CPU seconds and resident MB, with its children's."""
    family = [psutil.Process(pid), *psutil.Process(pid).children()]
    return sum(sum(p.cpu_times()[:2]) for p in family), sum(p.memory_info().rss for p in family) / 1e6


def report(what, senders, timed):
    by_name = {each.name: each for each in senders}
    found = [ms for at_ns, m in timed if (ms := by_name[m["instrument"]].latency_ms(m, at_ns)) is not None]
    median, p99, worst = np.percentile(found, [50, 99, 100])
    print(f"{what}: {len(found)} messages, median {median:.1f} ms, p99 {p99:.1f} ms, worst {worst:.1f} ms")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--heads", type=int, default=1, help="five beams, 70 cells, 8 Hz")
    parser.add_argument("--probes", type=int, default=0, help="Vectrinos at 200 Hz")
    parser.add_argument("--probe-batch", type=int, default=1, help="samples in each of a probe's packets")
    parser.add_argument("--seconds", type=int, default=120)
    parser.add_argument("--hung-influx", action="store_true")
    parser.add_argument("--nice", type=int, default=0, help="of the monitor; under 0 needs the right")
    options = parser.parse_args()
    names = [f"head{n}" for n in range(options.heads)] + [f"probe{n}" for n in range(options.probes)]
    start_ns = time.time_ns() // S * S - 86400 * S
    senders = [Sender(name, start_ns, options.seconds, options.probe_batch) for name in names]
    status = {}
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker, database, hook = map(
            stack.enter_context, (Mosquitto(folder), InfluxDb(folder), WebhookReceiver())
        )
        hook.events = TimedList()
        site = RULES.format(heads=json.dumps(names[: options.heads]), webhook=hook.url)
        for each in senders:
            source = f"tcp://127.0.0.1:{each.listener.getsockname()[1]}"
            site += f'[instruments.{each.name}]\nsource = "{source}"\n'
            site += 'clock = "instrument"\nheight = 0.7\ntimeout = 600\n'
        (folder / "site.toml").write_text(site)
        subscribe(
            broker.port,
            "eddywatch/+/+/status",
            lambda got: status.update({got["instrument"]: got}),
        )
        command = ("run", "site.toml", "--mqtt", broker.url, "--influx", f"{database.url}/db")
        monitor = stack.enter_context(running(*command, cwd=folder))
        connecting = [Thread(target=each.connect) for each in senders]
        for thread in connecting:
            thread.start()

        def is_idle():
            latest = list(status.values())
            return len(latest) == len(names) and all(
                (s["data_age_s"] or 0) > 2
                and not any(s["backlog"].values())
                and not s["delivery"]["influx"]["backlog"] > 99
                for s in latest
            )

        wait_until(is_idle, 600)
        before = {name: each["counters"] for name, each in status.items()}
        dropped = status[names[0]]["delivery"]["influx"]["dropped"]
        if options.hung_influx:
            database.freeze()
        tap = Tap(broker.port, "eddywatch/+/+/flow")
        for thread in psutil.Process(monitor.pid).threads() if options.nice else ():
            os.setpriority(os.PRIO_PROCESS, thread.id, options.nice)
        gc.disable()
        print(f"ready after {time.time() - start_ns / S - 86400:.0f} s", flush=True)
        cpu_s, stolen_s = usage(monitor.pid)[0], psutil.cpu_times().steal
        send(senders)
        (cpu_end_s, resident_mb), behind = (
            usage(monitor.pid),
            sum(s["backlog"]["windows"] for s in status.values()),
        )
        stolen = (psutil.cpu_times().steal - stolen_s) / options.seconds
        time.sleep(3)
        database.thaw()
        flow = list(tap.messages())
        report("flow", senders, flow)
        report("webhook", senders, [each for each in hook.events if each[1]["state"] != "unknown"])
        lost = sum(each.pings - status[each.name]["counters"]["pings"] for each in senders)
        done, shed = (
            sum(s["counters"][key] - before[n][key] for n, s in status.items())
            for key in ("windows", "shed_windows")
        )
        due = sum(options.seconds * min(20, each.rate_hz) for each in senders)
        print(f"pings lost: {lost}; flow received: {len(flow)} of {due}")
        influx = status[names[0]]["delivery"]["influx"]
        print(f"InfluxDB: {influx['dropped'] - dropped} dropped, {influx['backlog']} waiting")
        print(f"windows: {done} done, {shed} shed, {behind} waiting")
        print(f"monitor: {(cpu_end_s - cpu_s) / options.seconds:.0%} of a core, {resident_mb:.0f} MB")
        print(f"taken by the virtual machine's host: {stolen:.1%} of a core")


if __name__ == "__main__":
    main()
