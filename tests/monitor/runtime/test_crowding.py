"""What keeps `flow` prompt when there is more work than time."""

import asyncio
import time
from collections import defaultdict
from itertools import pairwise

import pytest

from drivers import Head
from monitor import Monitor
from monitor.config.site import Instrument, Site
from monitor.runtime.sources import source as source_module
from monitor.runtime.sources.batching import ReadBatching
from monitor.simulator import Flow, VirtualInstrument, serve
from monitor.stats import window as stats
from tests.support.servers import free_port, wait_until


async def test_windows_that_cannot_keep_up_are_shed_and_said_so_but_no_flow_is(monkeypatch):
    analyse = stats.analyse
    monkeypatch.setattr(stats, "analyse", lambda window: time.sleep(0.5) or analyse(window))
    monkeypatch.setattr(source_module, "_SHORTEST_WAIT_S", 0)
    monkeypatch.setattr(source_module, "_LONGEST_WAIT_S", 1)
    virtual, got = VirtualInstrument("signature", Head(rate_hz=8, cells=4), Flow()), defaultdict(list)
    async with serve(virtual, f"tcp://127.0.0.1:{free_port()}") as source:
        site = Site(instruments={"one": Instrument(source=source, window=10, hop=0.25, clock="instrument")})
        monitor = Monitor(site, lambda message: got[message.kind].append(message))
        running = asyncio.create_task(monitor.run())
        await asyncio.to_thread(wait_until, lambda: any(each.body["shedding"] for each in got["status"]), 120)
        monitor.stop()
        await running
    counters = monitor.status()["one"]["counters"]
    assert len(got["flow"]) == counters["pings"]
    hops = [(b.time_ns - a.time_ns) // 250_000_000 for a, b in pairwise(got["stats"])]
    assert sum(hops) - len(hops) == counters["shed_windows"] > 0


@pytest.mark.parametrize(("is_crowded", "early_s"), [(True, 0), (False, 0.005)])
def test_a_late_read_does_not_put_off_the_next(is_crowded, early_s):
    gathering = ReadBatching(is_crowded)
    assert gathering.next_read_s(100.0, 7_000_000_000, 0.005) == pytest.approx(100.05 - early_s)
    assert gathering.next_read_s(100.08, 7_050_000_000, 0.005) == pytest.approx(100.1 - early_s)
