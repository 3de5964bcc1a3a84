"""Input past a limit is refused by name, and cannot grow the process."""

import asyncio
import json
import socket
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from drivers import Head, make_encoder
from monitor import Monitor, load_site
from monitor.errors import InputError
from monitor.pipeline import cadence, limits
from monitor.pipeline.instrument import InstrumentPipeline
from monitor.pipeline.window import Window
from tests.support.decoding import START_NS, decode, random_readings
from tests.support.running import eddywatch, one_instrument


def stream(count, cells=4, stamped_hz=8, start_s=0):
    """From a Signature that says it pings at 8 Hz."""
    encoder = make_encoder("signature", Head(rate_hz=8, cells=cells))
    readings = random_readings(encoder.setup, stamped_hz, count)
    readings = replace(readings, time_ns=readings.time_ns + start_s * 10**9)
    return encoder.preamble(START_NS) + encoder.encode(readings)


def processor(**config):
    return InstrumentPipeline(one_instrument(**config), "one", False, ("stats",))


@pytest.mark.parametrize(
    ("cells", "window_s", "rate_hz", "words"),
    [
        (1025, 60, None, "limit of 1024"),
        (1, 60, 1001, "limit of 1000 Hz"),
        (1, 10001, 200, "limit of 2000000 pings: set window to 10000 s"),
        (100, 6251, 8, "limit of 20000000 samples: set window to 6250 s"),
    ],
)
def test_each_limit_is_named_and_is_itself_allowed(cells, window_s, rate_hz, words):
    setup = replace(decode(stream(2)).pings.setup, range_m=(1.0,) * cells)
    assert words in limits.excess(setup, window_s, rate_hz)
    within = replace(setup, range_m=setup.range_m[:1024])
    assert limits.excess(within, window_s - 1, rate_hz and min(rate_hz, 1000)) is None


def test_a_file_past_a_limit_ends_with_status_2_and_one_line(tmp_path):
    (tmp_path / "wide").write_bytes(stream(20, cells=100))
    result = eddywatch("replay", tmp_path / "wide", "--window", 86400, "--jsonl")
    assert result.returncode == 2
    assert "set window to 6250 s or less" in result.stderr.splitlines()[-1]
    assert '"stats"' not in result.stdout


def test_a_file_that_passes_a_limit_midway_is_refused_too(tmp_path):
    (tmp_path / "data").write_bytes(stream(20) + stream(20, cells=100, start_s=10))
    (tmp_path / "site.toml").write_text('[instruments.a]\nsource = "data"\nwindow = 86400\n')
    with pytest.raises(InputError, match="limit of 20000000 samples"):
        asyncio.run(Monitor(load_site(tmp_path / "site.toml"), kinds=()).run())


def test_a_live_link_says_so_in_status_and_goes_on(tmp_path):
    async def run(listener):
        statuses = asyncio.Queue()
        monitor = Monitor(
            load_site(tmp_path / "site.toml"),
            lambda message: statuses.put_nowait(json.loads(message.payload)),
            kinds=("status",),
        )
        running = asyncio.create_task(monitor.run())
        async with asyncio.timeout(120):
            with (await asyncio.to_thread(listener.accept))[0] as link:
                link.sendall(stream(5, cells=100))
                while "over the limit" not in ((await statuses.get())["error"] or ""):
                    pass
                link.sendall(stream(5, start_s=10))
                while not (status := await statuses.get())["counters"]["pings"]:
                    pass
                monitor.stop()
                await running
        return status

    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(60)
        source = f"tcp://127.0.0.1:{listener.getsockname()[1]}"
        (tmp_path / "site.toml").write_text(
            f'data = "data"\n[instruments.a]\nsource = "{source}"\nwindow = 86400\n'
        )
        assert asyncio.run(run(listener))["error"] is None


def test_a_tiny_hop_with_a_huge_window_is_refused(tmp_path):
    (tmp_path / "site.toml").write_text('[instruments.a]\nsource = "x"\nwindow = 86400\nhop = 0.1\n')
    with pytest.raises(InputError, match=r"limit of 20000 hops: set hop to 4\.4 s"):
        load_site(tmp_path / "site.toml")


def test_stamps_a_microsecond_apart_hold_no_memory_and_sound_ones_are_taken_again(monkeypatch):
    monkeypatch.setattr(cadence, "_MOST_REMEMBERED", 5000)
    pings, one = decode(stream(1000)).pings, processor()
    one.accept([pings[:1]])
    tracemalloc.start()
    for block in range(300):
        one.accept([replace(pings, time_ns=START_NS + (1 + block * 1000 + np.arange(1000)) * 1000)])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # Kept, they would take 90 MB.
    assert peak < 2e6
    assert "limit of 1000 Hz" in one.problem
    assert one.counters.pings - one.counters.bad_times == 256
    one.feed(stream(600, start_s=1))
    assert one.problem is None
    assert one.last_ns == START_NS + 10**9 + 599 * 125_000_000


def test_what_is_refused_does_not_depend_on_the_chunking():
    data = stream(700, stamped_hz=5000) + stream(700, start_s=1)
    whole, cut = processor(), processor()
    whole.feed(data)
    for at in range(0, len(data), 4999):
        cut.feed(data[at : at + 4999])
    assert whole.counters == cut.counters
    assert whole.counters.bad_times == 512


def test_a_set_up_that_changes_at_every_ping_gives_no_flood_of_windows():
    one, blocks = processor(), [decode(stream(200, cells)).pings for cells in (4, 5)]
    outputs = one.accept([blocks[n % 2][n : n + 1] for n in range(100)])
    assert sum(isinstance(output, Window) for output in outputs) == limits.MAX_BRIEF_SERIES
    assert "one instrument" in one.problem
    assert one.accept([blocks[1][100:]])
    assert one.problem is None
