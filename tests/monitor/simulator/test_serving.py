import asyncio
import socket
import time
from contextlib import suppress

import numpy as np
import pytest

from drivers import Head, Pings, StreamDecoder
from drivers.links import LinkError, open_link
from monitor.simulator import Flow, VirtualInstrument, serve, serving
from monitor.simulator.schedules import instrument_bursts, recording_bursts
from tests.support.needs import recording
from tests.support.ptys import Pty, free_port, null_modem

HEADS = {
    "signature": Head(rate_hz=4, cells=8, vertical_beam=True),
    "workhorse": Head(rate_hz=2, cells=8),
    "sentinel-v": Head(rate_hz=2, cells=8, vertical_beam=True),
    "vectrino": Head(rate_hz=25),
}


def make(model):
    return VirtualInstrument(model, HEADS[model], Flow(length_scale_m=2), noise_m_s=0.02)


def decode(data):
    decoder = StreamDecoder()
    blocks = decoder.feed(data) + decoder.finish()
    assert all(isinstance(block, Pings) for block in blocks)
    return np.concatenate([b.time_ns for b in blocks]), np.concatenate([b.channels_m_s for b in blocks])


async def connect(url):
    link = open_link(url)
    await link.open()
    return link


async def read_to_end(link):
    data = bytearray()
    with suppress(LinkError):
        while True:
            data += await link.read()
    await link.close()
    return bytes(data)


@pytest.mark.parametrize("model", HEADS)
async def test_the_first_client_gets_the_backlog_and_then_pings_stamped_by_the_host(model):
    rate_hz, before_s = HEADS[model].rate_hz, time.time()
    async with serve(make(model), backlog_s=300, seconds=2, speed=50) as url:
        link = await connect(url)
        await link.write(b"ignored")
        data = await read_to_end(link)
    after_s = time.time()
    time_ns, channels = decode(data)
    assert channels == pytest.approx(make(model).readings(302 * rate_hz).channels_m_s, abs=6e-4)
    assert before_s - 301 <= time_ns[0] / 1e9 <= after_s - 300
    assert set(np.diff(time_ns)) == {10**9 // rate_hz}


async def test_no_ping_is_sent_before_its_time():
    instrument = make("signature")
    ping_bytes, n_bytes = len(make("signature").pings(1)), -len(instrument.preamble())
    async with serve(instrument) as url:
        link = await connect(url)
        while n_bytes < 6 * ping_bytes:
            n_bytes += len(await link.read())
            newest_ns = instrument.start_ns + (n_bytes // ping_bytes - 1) * 250_000_000
            assert newest_ns <= time.time_ns() + 20_000_000
        await link.close()


def test_each_ping_is_due_at_its_stamp():
    now_ns = 1_800_000_000_400_000_000
    bursts = list(instrument_bursts(make("workhorse"), now_ns, 1.0, 10.0, 3.0))
    assert [burst.is_backlog for burst in bursts] == [True] + [False] * 5
    for burst in bursts:
        assert burst.due_s == pytest.approx((decode(burst.data)[0][-1] - now_ns) / 1e9)


def test_a_vectrino_can_be_joined_on_each_whole_second_and_only_there():
    bursts = list(instrument_bursts(make("vectrino"), 1_800_000_000_000_000_000, 30.0, 0.0, 4.0))
    pings_before = np.cumsum([0] + [len(burst.data) // 22 for burst in bursts])
    assert [pings_before[i] for i, burst in enumerate(bursts) if burst.preamble] == [0, 25, 50, 75]


@pytest.mark.parametrize("model", ["signature", "vectrino"])
async def test_a_late_client_gets_the_preamble_and_the_same_pings(model):
    async with serve(make(model), speed=20) as url:
        early = await connect(url)
        start = await early.read()
        late = await connect(url)
        late_start = b""
        while len(late_start) < 5000:
            late_start += await late.read()
    all_times, all_channels = decode(start + await read_to_end(early))
    times, channels = decode(late_start + await read_to_end(late))
    assert late_start.startswith(make(model).preamble()[:400])
    assert 0 < len(times) < len(all_times)
    assert np.array_equal(times, all_times[-len(times) :])
    assert np.array_equal(channels, all_channels[-len(times) :])


async def test_a_stalled_client_is_dropped_and_another_misses_nothing(monkeypatch, caplog):
    monkeypatch.setattr(serving, "MAX_LAG_BYTES", 500_000)
    head = Head(rate_hz=4, cells=200, cell_size_m=0.1)
    instrument = VirtualInstrument("workhorse", head, Flow(length_scale_m=2))
    async with serve(instrument, speed=2000) as url:
        reading = asyncio.create_task(read_to_end(await connect(url)))
        with socket.socket() as stalled:
            stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
            stalled.connect(("127.0.0.1", int(url.rpartition(":")[2])))
            while "dropped a client" not in caplog.text:
                await asyncio.sleep(0.01)
            assert not reading.done()
    decoder = StreamDecoder()
    times = np.concatenate([b.time_ns for b in decoder.feed(await reading) if isinstance(b, Pings)])
    assert set(np.diff(times)) == {250_000_000}
    assert caplog.text.count("dropped a client") == 1


async def test_an_instrument_on_a_serial_port():
    twin = make("vectrino")
    n_bytes = len(twin.preamble()) + len(twin.pings(250))
    with Pty() as pty:
        async with serve(make("vectrino"), pty.url, speed=100) as url:
            assert url == pty.url
            data = await asyncio.to_thread(pty.read, n_bytes)
    assert decode(data)[1] == pytest.approx(make("vectrino").readings(250).channels_m_s, abs=1e-4)


async def test_a_recording_crosses_a_null_modem_unchanged(tmp_path):
    path = tmp_path / "run.000"
    make("workhorse").write_recording(path, 60)
    with null_modem(tmp_path) as (near, far):
        link, data = await connect(far), b""
        async with serve(path, near, speed=600):
            while len(data) < path.stat().st_size:
                data += await link.read()
        await link.close()
    assert data == path.read_bytes()


async def test_a_real_recording_is_played_whole_and_then_the_service_ends():
    path = recording("Sig_SkippedPings01.ad2cp")
    service = serve(path, speed=500)
    async with service as url:
        assert await read_to_end(await connect(url)) == path.read_bytes()
        await service.finished()


async def test_a_late_client_of_a_recording_gets_its_configuration(tmp_path):
    make("signature").write_recording(tmp_path / "run", 600)
    async with serve(tmp_path / "run", speed=20) as url:
        early, n_bytes = await connect(url), 0
        while n_bytes < 5000:
            n_bytes += len(await early.read())
        late = await connect(url)
        assert (await late.read()).startswith(make("signature").preamble())
        await asyncio.gather(early.close(), late.close())


async def test_udp_carries_an_instrument_whose_clock_is_wrong_and_loses():
    url = f"udp://127.0.0.1:{free_port(socket.SOCK_DGRAM)}"
    link, data, began_s = await connect(url), b"", time.time()
    n_bytes = len(make("signature").preamble()) + len(make("signature").pings(12))
    async with serve(make("signature"), url, seconds=3, speed=10, clock_offset_s=-500, clock_drift_ppm=-5e5):
        while len(data) < n_bytes:
            data += await link.read()
    ended_s = time.time()
    await link.close()
    time_ns, channels = decode(data)
    assert channels == pytest.approx(make("signature").readings(12).channels_m_s, abs=6e-4)
    assert began_s - 501 <= time_ns[0] / 1e9 <= ended_s - 500
    # At least 1.75 s of its time, at 10 × 0.5 times the host's pace.
    assert ended_s - began_s >= 0.35


def test_a_recording_keeps_its_pace_and_its_gaps_but_not_its_clock_faults(tmp_path):
    instrument, data = make("workhorse"), b""
    for jump_s in (0, 30, 86400 * 365, -7200):
        instrument.set_clock(instrument.next_time_ns + jump_s * 10**9)
        data += instrument.pings(20)
    (tmp_path / "run.000").write_bytes(data)
    bursts = list(recording_bursts(tmp_path / "run.000", 1.0, np.inf))
    assert b"".join(burst.data for burst in bursts) == data
    due_s = np.unique([burst.due_s for burst in bursts])
    assert due_s[-1] == pytest.approx(30 + 39, abs=1.1)
    assert np.median(np.diff(due_s)) == 0.5


async def test_what_cannot_be_served_is_refused(tmp_path):
    (tmp_path / "notes.txt").write_text("no pings here")
    with pytest.raises(ValueError, match="no pings"):
        await serve(tmp_path / "notes.txt").__aenter__()
    with pytest.raises(ValueError, match="cannot serve there"):
        serve(make("vectrino"), "tcp://127.0.0.1")
    async with serve(make("vectrino")) as url:
        with pytest.raises(LinkError, match="port is taken"):
            await serve(make("vectrino"), url).__aenter__()
