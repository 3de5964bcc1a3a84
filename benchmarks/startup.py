"""Time from starting the process: to the end of `--help`, and to the first `flow` message. Median of five.

    python -m benchmarks.startup           with the kernels cached
    python -m benchmarks.startup --cold    also with an empty cache: a first replay, and `eddywatch compile`

The live instrument sends a ping as soon as it is connected to, and then eight a second. With a broker, the
time is that at which a subscriber has the message.
"""

import argparse
import os
import socket
import statistics
import subprocess
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Event, Thread, Timer

import paho.mqtt.client as paho

from benchmarks.processes import EDDYWATCH, measure
from drivers import Head
from monitor.simulator import Flow, VirtualInstrument
from tests.support.servers import Mosquitto

HEAD = Head(rate_hz=8, cells=32, vertical_beam=True)
GIVE_UP_S = 300


@contextmanager
def instrument():
    virtual = VirtualInstrument("signature", HEAD, Flow(), start_ns=time.time_ns())
    chunks = [virtual.preamble() + virtual.pings(1), *(virtual.pings(1) for _ in range(240))]

    def send():
        with suppress(OSError), listener.accept()[0] as link:
            for chunk in chunks:
                link.sendall(chunk)
                time.sleep(1 / HEAD.rate_hz)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        Thread(target=send, daemon=True).start()
        yield f"tcp://127.0.0.1:{listener.getsockname()[1]}"


def seconds_until(arguments, heard=None, env=None):
    """Until `heard` is set, or else until the first `flow` on standard output."""
    began_s = time.perf_counter()
    output = subprocess.DEVNULL if heard else subprocess.PIPE
    with subprocess.Popen(
        [*EDDYWATCH, *arguments], stdout=output, stderr=subprocess.DEVNULL, env=env
    ) as process:
        deadline = Timer(GIVE_UP_S, process.kill)
        deadline.start()
        came = heard.wait(GIVE_UP_S) if heard else any(b'"kind":"flow"' in line for line in process.stdout)
        taken_s = time.perf_counter() - began_s
        deadline.cancel()
        process.kill()
    if not came:
        raise SystemExit(f"no flow from eddywatch {' '.join(arguments)}")
    return taken_s


def help_s():
    began_s = time.perf_counter()
    subprocess.run([*EDDYWATCH, "--help"], stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - began_s


def live_s(*options, heard=None):
    with instrument() as link, tempfile.TemporaryDirectory() as data:
        return seconds_until(["run", link, "--data", data, *options], heard)


def through_broker_s(broker):
    subscribed, heard = Event(), Event()
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.on_subscribe = lambda *_: subscribed.set()
    client.on_message = lambda _, __, message: message.retain or heard.set()
    client.connect("127.0.0.1", broker.port)
    client.subscribe("+/+/+/flow")
    client.loop_start()
    try:
        subscribed.wait(GIVE_UP_S)
        return live_s("--mqtt", broker.url, heard=heard)
    finally:
        client.disconnect()
        client.loop_stop()


def show(name, take, runs=5):
    print(f"{name:<36}{statistics.median(take() for _ in range(runs)):>7.2f} s", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cold", action="store_true")
    parser.add_argument("--runs", type=int, default=5)
    chosen = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder, virtual = Path(name), VirtualInstrument("signature", HEAD, Flow())
        path = folder / "head.ad2cp"
        path.write_bytes(virtual.preamble() + virtual.pings(2400))
        replay = ["replay", str(path), "--jsonl"]
        measure([*EDDYWATCH, *replay, "--hop", "300"])
        show("--help", help_s, chosen.runs)
        show("replay", lambda: seconds_until(replay), chosen.runs)
        show("run", lambda: live_s("--jsonl"), chosen.runs)
        with Mosquitto(folder) as broker:
            show("run, through a broker", lambda: through_broker_s(broker), chosen.runs)
        if chosen.cold:
            first, whole = (
                os.environ | {"NUMBA_CACHE_DIR": str(folder / each)} for each in ("first", "whole")
            )
            show("replay, nothing compiled", lambda: seconds_until(replay, env=first), 1)
            show("compile", lambda: measure([*EDDYWATCH, "compile"], whole).wall_s, 1)


if __name__ == "__main__":
    main()
