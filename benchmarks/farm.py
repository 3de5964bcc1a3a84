"""Bytes and CPU time for each instrument of a farm: at the edge box, the broker and the shore monitor.

    python -m benchmarks.farm --heads 10        five beams, 70 cells, 8 Hz
    python -m benchmarks.farm --probes 10       Vectrinos at 200 Hz

Windows are full from the start. Needs Linux, for /proc.
"""

import argparse
import json
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import paho.mqtt.client as paho

from benchmarks.live import S, Sender, send, usage
from tests.support.running import running
from tests.support.servers import Mosquitto, wait_until

# Fixed header, topic length and packet number of a QoS 1 message.
MQTT_OVERHEAD_BYTES = 7


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--heads", type=int, default=0)
    parser.add_argument("--probes", type=int, default=0)
    parser.add_argument("--seconds", type=int, default=20)
    options = parser.parse_args()
    names = [f"head{n}" for n in range(options.heads)] + [f"probe{n}" for n in range(options.probes)]
    start_ns = time.time_ns() // S * S
    senders = [Sender(name, start_ns, options.seconds, 1) for name in names or ["head0"]]
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(Mosquitto(folder))
        status, sizes = {}, []

        def note(_, __, got):
            if got.topic.endswith("/status"):
                status[got.topic] = json.loads(got.payload)
            else:
                sizes.append(len(got.payload) + len(got.topic) + MQTT_OVERHEAD_BYTES)

        watcher = paho.Client(paho.CallbackAPIVersion.VERSION2)
        watcher.on_message = note
        watcher.connect("127.0.0.1", broker.port)
        watcher.subscribe([(f"eddywatch/+/+/{kind}", 0) for kind in ("raw", "edge", "status")])
        watcher.loop_start()
        pids = {"broker": broker._process.pid}
        for command in ("forward", "run"):
            lines = [f'[mqtt]\nurl = "{broker.url}"']
            for each in senders:
                own = f"tcp://127.0.0.1:{each.listener.getsockname()[1]}"
                source = own if command == "forward" else f"{broker.url}/local/{each.name}"
                lines.append(f'[instruments.{each.name}]\nsource = "{source}"\nclock = "instrument"')
                lines.append("timeout = 600")
            (cwd := folder / command).mkdir()
            (cwd / "site.toml").write_text("\n".join(lines))
            pids[command] = stack.enter_context(running(command, "site.toml", cwd=cwd)).pid
        for each in senders:
            each.connect()

        def has_taken(pings):
            latest = [s for s in list(status.values()) if "counters" in s]
            return sum(s["counters"]["pings"] for s in latest) == pings and not any(
                s["backlog"]["windows"] for s in latest
            )

        wait_until(lambda: has_taken(sum(e.pings - options.seconds * e.rate_hz for e in senders)), 600)
        before = {name: usage(pid)[0] for name, pid in pids.items()}
        sizes.clear()
        send(senders)
        count, seconds = len(senders), options.seconds
        for name, pid in pids.items():
            cpu_s, resident_mb = usage(pid)
            print(
                f"{name}: {(cpu_s - before[name]) / seconds / count:.2%} of a core each; {resident_mb:.0f} MB"
            )
        raw_bytes = sum(len(chunk) for each in senders for chunk in each.chunks)
        print(f"each gives {raw_bytes / seconds / count / 1e3:.1f} kB/s", end=", ")
        print(
            f"sent as {sum(sizes) / seconds / count / 1e3:.1f} kB/s in {len(sizes) / seconds / count:.0f} messages"
        )
        wait_until(lambda: has_taken(sum(each.pings for each in senders)), 120)
        print("every ping arrived")


if __name__ == "__main__":
    main()
