import asyncio
import random
import socket
from types import SimpleNamespace

import pytest

from drivers.links import LinkError, open_link, serial_port
from tests.support.ptys import Pty

DATA = random.Random(1).randbytes(200_000)


async def read_exactly(link, n_bytes):
    data = b""
    while len(data) < n_bytes:
        chunk = await link.read()
        assert chunk
        data += chunk
    return data


async def test_a_file_is_read_to_its_end_and_again_after_reopening(tmp_path):
    path = tmp_path / "run 1.bin"
    path.write_bytes(DATA * 12)
    link = open_link(path.as_uri())
    for _ in range(2):
        await link.open()
        cancelled = asyncio.create_task(link.read())
        await asyncio.sleep(0)
        cancelled.cancel()
        assert await read_exactly(link, len(DATA) * 12) == DATA * 12
        assert await link.read() == b""
        await link.close()
    with pytest.raises(LinkError, match="not open"):
        await link.read()
    with pytest.raises(LinkError, match="takes no commands"):
        await link.write(b"START")


@pytest.mark.parametrize(("name", "words", "missing"), [("gone", "not exist", True), ("", "folder", False)])
async def test_what_is_not_a_file_is_named(tmp_path, name, words, missing):
    with pytest.raises(LinkError, match=words) as failure:
        await open_link(str(tmp_path / name)).open()
    assert failure.value.missing is missing


async def test_tcp_carries_bytes_both_ways_reports_a_cut_and_reopens():
    async def answer(reader, writer):
        writer.write(await reader.readexactly(5) + DATA)
        writer.close()

    async with await asyncio.start_server(answer, "127.0.0.1", 0) as server:
        link = open_link(f"tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}")
        for _ in range(2):
            await link.open()
            connection = link._streams[1].get_extra_info("socket")
            assert connection.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
            assert connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
            await link.write(b"START")
            assert await read_exactly(link, 5 + len(DATA)) == b"START" + DATA
            with pytest.raises(LinkError, match="was closed"):
                await link.read()
            await link.close()


async def test_a_refused_connection_is_worth_trying_again():
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        with pytest.raises(LinkError, match=r"cannot connect.*refused") as failure:
            await open_link(f"tcp://127.0.0.1:{not_listening.getsockname()[1]}").open()
    assert not failure.value.missing


async def test_serial_carries_every_byte_value_both_ways_and_reopens():
    with Pty() as pty:
        link = open_link(pty.url)
        for _ in range(2):
            await link.open()
            # This blocks the event loop, as compiling a kernel would.
            pty.write(DATA)
            assert await read_exactly(link, len(DATA)) == DATA
            _, heard = await asyncio.gather(link.write(DATA), asyncio.to_thread(pty.read, len(DATA)))
            assert heard == DATA
            waiting = asyncio.create_task(link.read())
            await asyncio.sleep(0)
            await link.close()
            with pytest.raises(LinkError, match="closed"):
                await waiting


async def test_an_unread_serial_link_stops_taking_bytes(monkeypatch):
    monkeypatch.setattr(serial_port, "BUFFER_BYTES", 1000)
    with Pty() as pty:
        link = open_link(pty.url)
        await link.open()
        with pytest.raises(TimeoutError):
            pty.write(DATA, timeout_s=0.2)
        assert (await read_exactly(link, 10_000))[:10_000] == DATA[:10_000]
        await link.close()


async def test_a_serial_port_has_one_owner_and_can_be_unplugged():
    with Pty() as pty:
        link = open_link(pty.url)
        await link.open()
        with pytest.raises(LinkError, match="in use") as failure:
            await open_link(pty.url).open()
        assert not failure.value.missing
        pty.unplug()
        with pytest.raises(LinkError, match="check the cable"):
            await link.read()
        await link.close()


async def test_a_missing_serial_port_lists_those_that_exist(tmp_path, monkeypatch):
    monkeypatch.setattr("serial.tools.list_ports.comports", lambda: [SimpleNamespace(device="COM7")])
    with pytest.raises(LinkError, match=r"does not exist.*COM7") as failure:
        await open_link(f"serial://{tmp_path}/ttyUSB9").open()
    assert failure.value.missing
