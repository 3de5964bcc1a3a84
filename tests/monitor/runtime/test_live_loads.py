"""Gauges on a real broker and a serial port, against the `rainflow` package."""

import asyncio
import json
import time

import numpy as np
import pytest
import rainflow
from paho.mqtt.publish import multiple

from monitor import Monitor, load_site
from monitor.runtime.inspection.gauge_check import try_gauge
from tests.support.ptys import Pty
from tests.support.servers import Mosquitto, Subscriber, free_port, wait_until

SITE = """
data = "data"
mqtt.url = "{broker}"
instruments.one.source = "tcp://127.0.0.1:{port}"
[loads]
serial = {{ source = "{pty}", column = 2, {fatigue} }}
bare = {{ topic = "g/bare", {fatigue} }}
array = {{ topic = "g/array", rate = 1000, {fatigue} }}
object = {{ topic = "g/object", field = "blade.kn", time_field = "t", time_unit = "ms", {fatigue} }}
"""
FATIGUE = "fatigue = { wohler = [4], reference_load = 100, reference_cycles = 1e6 }"
NAMES = ("serial", "bare", "array", "object")


def damage(loads):
    return sum(count * (size / 100) ** 4 for size, count in rainflow.count_cycles(loads)) / 1e6


async def run_once(site, broker, pty, loads):
    monitor = Monitor(site)
    running = asyncio.create_task(monitor.run())

    async def until(holds):
        async with asyncio.timeout(60):
            while not all(name in (now := monitor.status()) and holds(now[name]) for name in NAMES):
                assert not running.done(), running.result()
                await asyncio.sleep(0.02)

    await until(lambda status: status["link"] == "up")
    # The port is joined in the middle of a number.
    pty.write(
        b"0;99999\r\n" + "".join(f"7;{each}\r\n" for each in loads).replace(".", ",").encode() + b"x\n7;1"
    )
    payloads = [(f"g/{name}", "{oops") for name in NAMES[1:]]
    payloads += [("g/bare", str(each)) for each in loads]
    payloads += [("g/array", json.dumps(loads[at : at + 20])) for at in range(0, len(loads), 20)]
    payloads += [("g/object", json.dumps({"t": i, "blade": {"kn": each}})) for i, each in enumerate(loads)]
    await asyncio.to_thread(multiple, payloads, "127.0.0.1", broker.port)
    await until(
        lambda status: (status["counters"]["pings"], status["counters"]["bad_lines"]) == (len(loads), 1)
    )
    monitor.stop()
    await running


async def test_every_kind_of_source_is_counted_and_totals_survive_a_restart(tmp_path):
    first, second = np.random.default_rng(2).normal(50, 9, (2, 60)).round(2).tolist()
    with Mosquitto(tmp_path) as broker, Pty() as pty, Subscriber(broker.port) as heard:
        text = SITE.format(broker=broker.url, port=free_port(), pty=pty.url, fatigue=FATIGUE)
        (tmp_path / "site.toml").write_text(text)
        site = load_site(tmp_path / "site.toml")

        def totals():
            newest = {body["instrument"]: body["total_damage"] for body in heard.of_kind("load")}
            return [newest.get(name) for name in NAMES]

        await run_once(site, broker, pty, first)
        wait_until(lambda: totals() == pytest.approx([damage(first)] * 4, rel=1e-9))
        await run_once(site, broker, pty, second)
        # A restart of under two seconds is no gap, so the cycles that were open then go on.
        joined, apart = (
            pytest.approx(each, rel=1e-9) for each in (damage(first + second), damage(first) + damage(second))
        )
        wait_until(lambda: all(each in (joined, apart) for each in totals()))
        assert {body["name"] for topic, body in heard.messages if "/bare/state/" in topic} == {
            "link_down",
            "data_stale",
        }

    is_well, found = await try_gauge(site, "bare", 0.3)
    assert not is_well
    assert "broker" in found or "no sample" in found


@pytest.mark.parametrize("is_dated", [False, True])
async def test_a_followed_file_is_not_counted_again_by_the_next_run(tmp_path, is_dated):
    loads = np.random.default_rng(3).normal(50, 9, 60).round(2).tolist()
    first_s = time.time() - 60 if is_dated else 0
    lines = [f"{first_s + n / 10:.1f},{each}\n" for n, each in enumerate(loads)]
    (log := tmp_path / "gauge.csv").touch()
    table = f"{{ source = 'follow://{log}', column = 2, time_column = 1, {FATIGUE} }}"
    (tmp_path / "site.toml").write_text(f'data = "data"\nloads.g = {table}')

    async def counted_after(added):
        messages = []
        monitor = Monitor(load_site(tmp_path / "site.toml"), messages.append, kinds=["load"])
        running = asyncio.create_task(monitor.run())

        def has_read_all():
            status = monitor.status().get("g")
            return status and status["link"] == "up" and status["counters"]["bytes"] == log.stat().st_size

        await asyncio.to_thread(wait_until, has_read_all)
        with log.open("a") as file:
            file.write("".join(added))
        await asyncio.to_thread(wait_until, has_read_all)
        monitor.stop()
        await running
        return messages[-1].body["total_observed_s"]

    assert await counted_after(lines[:50]) == pytest.approx(5, abs=0.2)
    await asyncio.sleep(0 if is_dated else 1.1)  # as long as the new lines took to measure
    assert await counted_after(lines[50:]) == pytest.approx(6, abs=0.3)
