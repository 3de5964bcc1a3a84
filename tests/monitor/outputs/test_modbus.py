import asyncio
import json
import math
import struct
import sys
from contextlib import asynccontextmanager

import numpy as np
import pytest
from pymodbus.client import AsyncModbusTcpClient

from monitor.config.modbus import Modbus
from monitor.errors import InputError
from monitor.outputs.modbus import ModbusServer
from monitor.outputs.modbus.registers import Block
from monitor.outputs.modbus.server import MAX_CLIENTS
from streaming import Message
from tests.support.servers import free_port

RULES = [f"rule{n}" for n in range(20)]
READ = struct.pack(">3H2B2H", 7, 0, 6, 1, 4, 0, 1)
VERSION = struct.pack(">3H3BH", 7, 0, 5, 1, 4, 2, 1)


def message(kind, time_s=0.0, **body):
    return Message(kind, "site", "second", round(time_s * 1e9), body)


def flow(time_s=0.0):
    rotor = {"speed": np.float32(2.345), "ti_u": np.float32(0.11), "preview": {"speed": 2.5, "lead_s": 21.3}}
    return message("flow", time_s, speed=np.float32(2.1), ti_u=np.float32(0.12), rotor=rotor, flags=())


def stats(time_s=0.0, present=True):
    return message("stats", time_s, rotor={"speed": 2.2, "ti_u": 0.0987}, waves={"present": present})


@asynccontextmanager
async def serving():
    port = free_port()
    config = Modbus(listen=f"127.0.0.1:{port}")
    async with (
        ModbusServer(config, ["first", "second"], {"second": RULES}) as server,
        AsyncModbusTcpClient("127.0.0.1", port=port, timeout=30) as client,
    ):
        yield server, client, port


async def test_a_client_reads_what_the_messages_carry_until_the_link_is_cut():
    async with serving() as (server, client, _):
        for each in (message("status", link="up"), stats(), flow(0), flow(60)):
            server.note(each)
        for read in (client.read_input_registers, client.read_holding_registers):
            got = (await read(100, count=100)).registers
            assert (got[0], got[3], got[4], got[5]) == (1, 0b100111, 0x1FF, 1)
            assert got[11:19] == [2345, 2100, 1100, 1200, 987, 2200, 2500, 213]
            floats = client.convert_from_registers(got[32:48], client.DATATYPE.FLOAT32)
            assert floats == pytest.approx([2.345, 2.1, 0.11, 0.12, 0.0987, 2.2, 2.5, 21.3])
            assert floats[0] == np.float32(json.loads(flow().payload)["rotor"]["speed"])
        both = (await client.read_input_registers(4, count=108)).registers
        assert (both[0], both[7], both[-1]) == (0, 0xFFFF, 2345)

        server.note(message("status", link="down"))
        await asyncio.sleep(0.15)
        cut = (await client.read_input_registers(100, count=100)).registers
        assert (cut[3] & 7, cut[4], cut[5]) == (0, 1, 0xFFFF)
        assert cut[11:19] == [0xFFFF] * 8
        assert all(map(math.isnan, client.convert_from_registers(cut[32:48], client.DATATYPE.FLOAT32)))
        assert cut[2] > got[2]
        assert cut[10] >= 14


@pytest.mark.parametrize(("lag_s", "speed", "age"), [(0.9, 2345, 0), (30, 0xFFFF, 3000)])
def test_a_backlog_is_not_shown_as_fresh_but_a_small_clock_error_is_no_age(lag_s, speed, age):
    block = Block("second", [])
    block.note(flow(0), 100, lag_s)
    block.note(flow(0.25), 100, lag_s)
    assert block.registers(100)[10:12] == [age, speed]


@pytest.mark.parametrize(("times_s", "limit_s"), [((0, 0.25), 2), ((0, 10), 30), ((0, 0.25, 600), 2)])
def test_values_expire_without_any_further_message(times_s, limit_s):
    block = Block("second", [])
    for time_s in times_s:
        block.note(flow(time_s), 100)
    assert block.registers(100 + limit_s - 0.1)[11] == 2345
    assert block.registers(100 + limit_s + 0.1)[10:12] == [100 * limit_s + 10, 0xFFFF]
    assert block.registers(1e6)[10] == 0xFFFE


def test_an_old_window_and_a_null_are_invalid_while_pings_come():
    block = Block("second", [])
    for present, register in ((None, 0xFFFF), (np.True_, 1), (False, 0)):
        block.note(stats(present=present), 0)
        block.note(flow(), 0)
        assert block.registers(1)[5] == register
    block.note(message("flow", 20, speed=2.0, ti_u=np.float32("nan"), flags=("filling",)), 20)
    assert block.registers(20)[3:6] == [0b1001, 0b101, 0xFFFF]


def test_a_rule_is_unknown_until_it_is_heard_of():
    block = Block("second", RULES)
    assert block.registers(0)[80:83] == [0xFFFF, 0xF, 0]
    for state, firing, unknown in (("firing", 2, 0xD), ("unknown", 0, 0xF), ("resolved", 0, 0xD)):
        block.note(message("state", name="rule17", state=state), 0)
        got = block.registers(0)
        assert (got[70], got[71], got[81], bool(got[3] & 16)) == (0, firing, unknown, bool(firing))
    assert got[1] != Block("second", RULES[::-1]).registers(0)[1]


async def test_writes_and_reads_off_the_map_are_refused():
    async with serving() as (_, client, _):
        refusals = [
            await client.write_register(0, 5),
            await client.write_registers(0, [5, 6]),
            await client.write_coil(0, True),
            await client.mask_write_register(address=0, and_mask=0, or_mask=5),
            await client.readwrite_registers(read_address=0, read_count=1, write_address=0, values=[5]),
            await client.read_input_registers(199, count=2),
        ]
        assert [each.exception_code for each in refusals] == [1, 1, 1, 1, 1, 2]
        assert (await client.read_holding_registers(0)).registers == [1]


async def test_misbehaving_clients_hold_up_no_other_and_log_nothing(caplog):
    async with serving() as (_, client, port):
        await client.read_input_registers(0)
        idle = [await asyncio.open_connection("127.0.0.1", port) for _ in range(MAX_CLIENTS)]
        assert await idle[0][0].read() == b""

        reader, lost = idle[-1]
        lost.write(READ[:-1] + b"\0")
        assert (await reader.readexactly(9))[-2:] == b"\x84\x03"
        lost.write(b"GET / HTTP/1.1\r\n\r\n")
        assert await reader.read() == b""

        reader, hasty = idle[-2]
        hasty.write(READ * 20000)
        assert await reader.readexactly(22) == VERSION * 2
        assert (await client.read_input_registers(0)).registers == [1]
        assert len(await reader.read(1 << 20)) < 1000 * len(VERSION)
    for _, writer in idle:
        writer.transport.abort()
    assert not [record for record in caplog.records if record.levelname != "DEBUG"]


async def test_what_stops_it_starting_is_said_in_one_line(monkeypatch):
    for listen in ("5020", "127.0.0.1", "127.0.0.1:70000", "tcp://127.0.0.1:5020", ""):
        with pytest.raises(InputError, match="HOST:PORT"):
            ModbusServer(Modbus(listen=listen), ["one"], {})
    with pytest.raises(InputError, match="128 rules"):
        ModbusServer(Modbus(), ["one"], {"one": [str(n) for n in range(129)]})
    async with serving() as (_, _, port):
        with pytest.raises(InputError, match=r"^Modbus cannot listen.*free port.*$"):
            await ModbusServer(Modbus(listen=f"127.0.0.1:{port}"), ["one"], {}).__aenter__()
    monkeypatch.delitem(sys.modules, "monitor.outputs.modbus.frames")
    monkeypatch.setitem(sys.modules, "pymodbus.framer", None)
    with pytest.raises(InputError, match=r"eddywatch\[modbus\]"):
        ModbusServer(Modbus(), ["one"], {})
