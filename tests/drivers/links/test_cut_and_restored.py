import asyncio
import random
import socket
import sys
import time
from types import SimpleNamespace

import pytest
from serial.rfc2217 import PortManager

from drivers.links import LinkError, open_link, rfc2217
from tests.support.needs import program
from tests.support.ptys import Pty, Ser2net, free_port, null_modem

DATA = random.Random(2).randbytes(30_000) + b"\xff\xff\r\0\r\n\xff\xfa"


async def read_exactly(link, n_bytes):
    data = b""
    async with asyncio.timeout(30):
        while len(data) < n_bytes:
            data += await link.read()
    return data


async def reopen(link):
    await link.close()
    await link.open()


async def socat(data, address):
    process = await asyncio.create_subprocess_exec(program("socat"), "-u", "-", address, stdin=-1)
    await process.communicate(data)


async def test_a_listener_keeps_clients_that_call_while_it_is_closed():
    port = free_port()
    link = open_link(f"tcp-listen://127.0.0.1:{port}")
    await link.open()
    waiting = asyncio.create_task(link.read())
    await asyncio.sleep(0)
    await link.close()
    with pytest.raises(LinkError, match="closed"):
        await waiting
    for data in (DATA, DATA[::-1]):
        await socat(data, f"tcp:127.0.0.1:{port}")
    for data in (DATA, DATA[::-1]):
        await reopen(link)
        assert await read_exactly(link, len(data)) == data
        with pytest.raises(LinkError, match="lost the client"):
            await link.read()
    await link.release()
    with pytest.raises(ConnectionRefusedError):
        await asyncio.open_connection("127.0.0.1", port)


async def test_a_new_client_replaces_a_half_open_one_with_one_error():
    port = free_port()
    link = open_link(f"tcp://127.0.0.1:{port}?listen")
    await link.open()
    clients = []
    for words in (b"old", b"new"):
        clients.append(await asyncio.open_connection("127.0.0.1", port))
        clients[-1][1].write(words)
    assert await link.read() == b"old"
    with pytest.raises(LinkError, match="took its place"):
        await link.read()
    await reopen(link)
    assert await link.read() == b"new"
    await link.write(b"ST")
    assert [await reader.read(2) for reader, _ in clients] == [b"", b"ST"]
    await link.release()
    for _, writer in clients:
        writer.close()


@pytest.mark.parametrize(("scheme", "kind"), [("tcp-listen", socket.SOCK_STREAM), ("udp", socket.SOCK_DGRAM)])
async def test_a_port_that_is_taken_counts_as_missing(scheme, kind):
    first, second = map(open_link, 2 * [f"{scheme}://127.0.0.1:{free_port(kind)}"])
    await first.open()
    with pytest.raises(LinkError, match="cannot listen") as failure:
        await second.open()
    assert failure.value.missing
    with pytest.raises(LinkError, match="cannot carry a break"):
        await first.send_break(0.1)
    await first.release()


async def test_udp_joins_datagrams_and_answers_the_last_sender():
    port = free_port(socket.SOCK_DGRAM)
    link = open_link(f"udp://127.0.0.1:{port}")
    for _ in range(2):
        await reopen(link)
        await socat(DATA, f"udp-sendto:127.0.0.1:{port}")
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            sender.settimeout(30)
            for datagram in (b"", DATA * 2):
                sender.sendto(datagram, ("127.0.0.1", port))
            assert await read_exactly(link, 3 * len(DATA)) == 3 * DATA
            await link.write(b"CS\r")
            assert sender.recv(100) == b"CS\r"
    await link.release()


async def test_rfc2217_through_ser2net_sets_the_rate_and_carries_every_byte():
    termios = pytest.importorskip("termios")

    with Pty() as pty, Ser2net(pty.path, baud=9600) as server:
        link = open_link(server.url.replace("baud=9600", "baud=57600"))
        for _ in range(2):
            await reopen(link)
            assert termios.tcgetattr(pty._near)[4] == termios.B57600
            _, got = await asyncio.gather(asyncio.to_thread(pty.write, DATA), read_exactly(link, len(DATA)))
            assert got == DATA
            _, got = await asyncio.gather(link.write(DATA), asyncio.to_thread(pty.read, len(DATA)))
            assert got == DATA
            await link.send_break(0.01)
            server.stop()
            with pytest.raises(LinkError, match="lost rfc2217"):
                await link.read()
            with pytest.raises(LinkError, match="cannot connect"):
                await link.open()
            server.start()
        link = open_link(server.url.partition("?")[0])
        await link.open()
        assert link.baud == 9600
        await link.release()


async def test_a_raw_port_is_not_taken_for_rfc2217(monkeypatch):
    monkeypatch.setattr(rfc2217, "NEGOTIATION_S", 0.2)
    with (
        Pty() as pty,
        Ser2net(pty.path, rfc2217=False) as server,
        pytest.raises(LinkError, match="or use tcp://"),
    ):
        await open_link(server.url.replace("tcp", "rfc2217")).open()


async def test_a_break_crosses_rfc2217_and_ends_even_if_cancelled():
    changes = asyncio.Queue()

    class Port(SimpleNamespace):
        def __setattr__(self, name, value):
            super().__setattr__(name, value)
            if name == "break_condition":
                changes.put_nowait((value, time.monotonic()))

    async def serve(reader, writer):
        port = Port(baudrate=9600, bytesize=7, parity="E", stopbits=2, cts=0, dsr=0, ri=0, cd=0)
        manager = PortManager(port, writer)
        while data := await reader.read(100):
            assert not list(manager.filter(data))
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        # This rate has the byte that Telnet must escape.
        link = open_link(f"rfc2217://127.0.0.1:{server.sockets[0].getsockname()[1]}?baud=65535")
        await link.open()
        began_s = time.monotonic()
        await link.send_break(0.1)
        (on, _), (off, ended_s) = await changes.get(), await changes.get()
        assert (on, off) == (True, False)
        assert ended_s - began_s >= 0.09
        endless = asyncio.create_task(link.send_break(1000))
        assert (await changes.get())[0]
        endless.cancel()
        assert not (await changes.get())[0]
        await link.release()


def test_telnet_commands_are_taken_out_however_the_stream_is_cut():
    rng = random.Random(3)
    commands = [b"\xff\xf1", b"\xff\xfb\x01", b"\xff\xfa\x2c\x6b\xff\xff\xf0\xff\xf0"]
    pieces = [DATA[at : at + 100] for at in range(0, len(DATA), 100)]
    wire = b"".join(piece.replace(b"\xff", b"\xff\xff") + rng.choice(commands) for piece in pieces)
    wire += b"\xff\xfa" + bytes(600)
    telnet, at, answers = rfc2217._Telnet(), 0, b""
    while at < len(wire):
        answers += telnet.feed(wire[at : (at := at + rng.randint(1, 9))])
    assert telnet.data == DATA + bytes(600)
    assert answers == b"\xff\xfe\x01"


async def test_a_serial_port_comes_back_after_being_unplugged(tmp_path):
    link = open_link(f"serial://{tmp_path}/tty-a")
    for _ in range(2):
        with null_modem(tmp_path) as (_, far):
            instrument = open_link(far)
            await instrument.open()
            await link.open()
            await link.send_break(0.01)
            await instrument.write(DATA)
            assert await read_exactly(link, len(DATA)) == DATA
            await instrument.close()
        for use in (link.read(), link.write(b"ST"), link.send_break(0.01)):
            with pytest.raises(LinkError, match="adapter"):
                await use
        with pytest.raises(LinkError, match="does not exist"):
            await reopen(link)


async def test_a_followed_file_is_awaited_and_keeps_its_place(tmp_path):
    path = tmp_path / "run.ntk"
    link = open_link(f"follow://{path}")
    assert (link.live, link.local, link.prompt) == (True, True, False)
    await link.open()
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(link.read(), 0.05)
    with path.open("wb", buffering=0) as file:
        for data in (DATA * 20, b"more"):
            file.write(data)
            cancelled = asyncio.create_task(link.read())
            await asyncio.sleep(0)
            cancelled.cancel()
            assert await read_exactly(link, len(data)) == data
            await reopen(link)
    await link.release()
    with pytest.raises(LinkError, match="folder"):
        await open_link(f"follow://{tmp_path}").open()


@pytest.mark.parametrize("change", ["shorter", "longer", "moved aside"])
async def test_a_followed_file_that_is_replaced_starts_again_after_one_error(tmp_path, change):
    path = tmp_path / "run.ntk"
    path.write_bytes(DATA)
    link = open_link(path.as_uri() + "?follow")
    await link.open()
    assert await read_exactly(link, len(DATA)) == DATA
    new = {"shorter": DATA[:10], "longer": DATA[::-1] * 2, "moved aside": DATA * 2}[change]
    if change == "moved aside":
        with path.rename(tmp_path / "old.ntk").open("ab") as old:
            old.write(b"last")
    path.write_bytes(new)
    if change == "moved aside" and sys.platform != "win32":
        assert await link.read() == b"last"
    with pytest.raises(LinkError, match="replaced"):
        await link.read()
    await reopen(link)
    assert await read_exactly(link, len(new)) == new
    await link.release()
