"""Kills a monitor of gauges at random moments, and compares its fatigue totals with a replay of its archive.

python -m benchmarks.gauge_kills [--kills 30] [--seed 1]
"""

import argparse
import json
import math
import random
import socket
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import count, pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

from paho.mqtt.client import CallbackAPIVersion, Client

from streaming import Journal, rfc3339
from tests.support.running import eddywatch, json_lines, printed, running
from tests.support.servers import Mosquitto, wait_until

RATE_HZ = 50
# Each way of timing a sample. A line holds the date, a stopwatch, a clock that is an hour ahead, and the load.
OVER_TCP = {
    "dated": "time_column = 1",
    "stopwatch": "time_column = 2",
    "ahead": "time_column = 3",
    "counted": f"rate = {RATE_HZ}",
    # The gauge is 2 % slower than the site file says, so its clock is slewed all the time.
    "drifting": f"rate = {RATE_HZ * 1.02}",
    "arrival": "",
}
FOLLOWED = {"followed": "time_column = 1", "followed_stopwatch": "time_column = 2"}
NAMES = (*OVER_TCP, *FOLLOWED, "topic")
COMMON = "window = 4\nhop = 1\nfatigue = { wohler = [4], reference_load = 100, reference_cycles = 1e6 }"
TOTALS = ("total_cycles", "total_damage", "total_observed_s", "total_del")


@contextmanager
def gauges(folder, broker, seed):
    """Sends one load on every link, whether or not a monitor listens. Yields the TCP port."""
    rng, stop, clients = random.Random(seed), threading.Event(), []
    mqtt = Client(CallbackAPIVersion.VERSION2)
    mqtt.connect("127.0.0.1", broker.port)
    mqtt.loop_start()

    def send(listener, log):
        began_s = time.time()
        for n in count():
            if stop.wait(max(0, began_s + n / RATE_HZ - time.time())):
                return
            with suppress(BlockingIOError):
                clients.append(listener.accept()[0])
            time_s, load = began_s + n / RATE_HZ, 50 + 20 * math.sin(n / 40) + rng.gauss(0, 9)
            line = f"{time_s:.3f};{n / RATE_HZ:.3f};{time_s + 3600:.3f};{load:.2f}\r\n".encode()
            log.write(line)
            mqtt.publish("gauges/one", json.dumps({"t": round(time_s, 3), "kn": load}, indent=1))
            for client in clients.copy():
                try:
                    client.sendall(line)
                except OSError:
                    clients.remove(client)
                    client.close()

    with socket.create_server(("127.0.0.1", 0)) as listener, (folder / "log.csv").open("wb", 0) as log:
        listener.setblocking(False)
        sender = threading.Thread(target=send, args=(listener, log))
        sender.start()
        try:
            yield listener.getsockname()[1]
        finally:
            stop.set()
            sender.join()
            mqtt.disconnect()
            for client in clients:
                client.close()


def site_text(folder, port, broker):
    tables = [f'data = "data"\nhttp.listen = "off"\nmqtt.url = "{broker.url}"']
    for source, kinds in ((f"tcp://127.0.0.1:{port}", OVER_TCP), (f"follow://{folder}/log.csv", FOLLOWED)):
        tables += [
            f"[loads.{name}]\nsource = '{source}'\ncolumn = 4\n{keys}\n{COMMON}"
            for name, keys in kinds.items()
        ]
    return "\n".join(
        [*tables, f'[loads.topic]\ntopic = "gauges/one"\nfield = "kn"\ntime_field = "t"\n{COMMON}']
    )


def has_caught_up(folder, since):
    return {each["instrument"] for each in printed(folder)["load"] if each["time"] > since} == set(NAMES)


def run_with_kills(folder, lives_s, seed):
    """Returns each gauge's `load` messages: those of the runs, and those of a replay of their data folder."""
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder))
        port = stack.enter_context(gauges(folder, broker, seed))
        (folder / "site.toml").write_text(site_text(folder, port, broker))
        for life_s in (*lives_s, None):
            (folder / "stdout").write_text("")
            with running("run", "site.toml", "--jsonl", cwd=folder) as monitor:
                wait_until((folder / "stdout").read_bytes, 120)
                if life_s is None:
                    wait_until(partial(has_caught_up, folder, rfc3339(time.time_ns())), 120)
                else:
                    time.sleep(life_s)
                    monitor.kill()
                    monitor.wait()
    with Journal(folder / "data" / "journal.sqlite", read_only=True) as journal:
        live = {name: list(journal.scan("load", name)) for name in NAMES}
    replay = eddywatch("replay", "data", "--jsonl", "--only", "load", cwd=folder)
    assert replay.returncode == 0, replay.stderr
    messages = json_lines(replay.stdout)["load"]
    return live, {name: [each for each in messages if each["instrument"] == name] for name in NAMES}


def steps_back(messages):
    return sum(b["total_observed_s"] < a["total_observed_s"] for a, b in pairwise(messages))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=30)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    rng = random.Random(options.seed)
    # Most runs are short, and some are long enough for the clock to slew.
    lives_s = [rng.uniform(0, 15 if rng.random() < 0.3 else 3) for _ in range(options.kills)]
    with TemporaryDirectory() as folder:
        live, replayed = run_with_kills(Path(folder), lives_s, options.seed)
    print(f"{'gauge':20}{'steps back':>11}{'cycles':>9}  live less replay, as a share: {', '.join(TOTALS)}")
    for name in NAMES:
        last, expected = live[name][-1], replayed[name][-1]
        shares = "".join(f"{last[key] / expected[key] - 1:10.1e}" for key in TOTALS)
        print(f"{name:20}{steps_back(live[name]):11}{last['total_cycles']:9.1f}{shares}")


if __name__ == "__main__":
    main()
