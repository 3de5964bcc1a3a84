"""Commands are mostly waiting, so each test runs its instruments side by side."""

import asyncio
import time
from contextlib import asynccontextmanager

import click
import numpy as np
import pytest
from click.testing import CliRunner

from drivers import Head, Pings, StreamDecoder
from drivers.commands import FAMILIES, Commander, CommandError, SinglePing
from drivers.links import open_link
from monitor.cli.command import command
from monitor.errors import InputError
from monitor.simulator import Flow, VirtualInstrument, serve
from tests.support.ptys import null_modem

MODELS = {
    "signature": ("signature", Head(rate_hz=8, cells=4)),
    "vector": ("nortek", Head(rate_hz=16)),
    "awac": ("nortek", Head(rate_hz=1, cells=4)),
    "vectrino": ("vectrino", Head(rate_hz=100)),
    "workhorse": ("rdi", Head(rate_hz=4, cells=4)),
    "sentinel-v": ("rdi", Head(rate_hz=4, cells=4, vertical_beam=True)),
}


def make(model):
    return VirtualInstrument(model, MODELS[model][1], Flow(length_scale_m=2))


@asynccontextmanager
async def connected(model, ends=("tcp://127.0.0.1:0", None), **how):
    async with serve(make(model), ends[0], **how) as url:
        link = open_link(ends[1] or url)
        await link.open()
        try:
            yield link
        finally:
            await link.release()


async def listen(link, seconds):
    data = b""
    try:
        async with asyncio.timeout(seconds):
            while True:
                data += await link.read()
    except TimeoutError:
        return data


async def ask(link, words, ending):
    await link.write(words)
    reply = b""
    while not reply.endswith(ending):
        reply += await link.read()
    return reply


def decode(data):
    decoder = StreamDecoder()
    return [block for block in decoder.feed(data) + decoder.finish() if isinstance(block, Pings)]


async def test_every_model_is_brought_up_and_stopped_over_tcp_and_serial(tmp_path):
    async def bring_up(model, **how):
        family, heard = MODELS[model][0], bytearray()
        async with connected(model, clock_offset_s=-86400, **how) as link:
            commander = Commander(link, family, heard.extend, timeout_s=30)
            began_s = time.time()
            await commander.bring_up(family != "vectrino", None)
            heard += await link.read()
            heard += await listen(link, 1.2)
            await commander.stop()
            assert await listen(link, 0.3) == b""
        return model, bytes(heard), began_s, time.time()

    async def over_serial(model):
        (tmp_path / model).mkdir()
        with null_modem(tmp_path / model) as ends:
            return await bring_up(model, ends=ends)

    runs = [bring_up(model, idle=idle) for model in MODELS for idle in (True, False)]
    for model, heard, began_s, ended_s in await asyncio.gather(*runs, *map(over_serial, MODELS)):
        last = decode(heard)[-1]
        assert last.setup.channel_vectors == make(model).setup.channel_vectors, model
        if model != "vectrino":
            assert began_s - 2 < last.time_ns[-1] / 1e9 < ended_s + 1, model


async def test_single_ping_set_up_changes_the_data_and_spares_the_recorder():
    async def set_up(model, record, flags):
        async with connected(model) as link:
            commander, heard = Commander(link, "rdi", timeout_s=30), b""
            await commander.set_up_single_ping(
                SinglePing(cells=7, cell_size_m=0.5, rate_hz=10, record=record)
            )
            assert b"CF = " + flags + b" " in await commander.read_configuration()
            await commander.start()
            while len(heard) < 2000:
                heard += await link.read()
        (pings,) = decode(heard)
        assert (len(pings.setup.range_m), pings.setup.cell_size_m) == (7, 0.5)
        assert set(np.diff(pings.time_ns)) == {10**8}

    await asyncio.gather(
        set_up("workhorse", None, b"11111"),
        set_up("workhorse", False, b"11110"),
        set_up("sentinel-v", None, b"111110"),
    )


async def test_a_step_that_fails_or_is_cancelled_still_leaves_it_measuring():
    async def fail(model, words, *options):
        async with connected(model, idle=True) as link:
            with pytest.raises(CommandError, match=words) as failure:
                await Commander(link, MODELS[model][0], timeout_s=30).bring_up(*options)
            assert failure.value.started
            assert await link.read()

    async def cancel():
        def heard(data):
            if data.startswith(b"\xa5\x05"):
                task.cancel()

        async with connected("vector", idle=True) as link:
            task = asyncio.create_task(Commander(link, "nortek", heard, timeout_s=30).bring_up(True, None))
            await asyncio.wait([task])
            assert task.cancelled()
            assert await link.read()

    await asyncio.gather(
        fail("workhorse", r"refused WV900 \(ERR 045", False, SinglePing(ambiguity_m_s=9)),
        fail("vectrino", "no clock", True, None),
        fail("signature", "RDI profilers only", False, SinglePing()),
        cancel(),
    )


async def test_a_signature_asks_for_its_password():
    async def log_in(password):
        async with connected("signature", password="Tide 42") as link:
            return await Commander(link, "signature", password=password, timeout_s=30).read_configuration()

    right, wrong = await asyncio.gather(log_in("Tide 42"), log_in("secret"), return_exceptions=True)
    assert b"GETBURST,NC=4," in right
    assert "refused the login" in str(wrong)
    assert "secret" not in str(wrong)


async def test_the_wrong_family_times_out_and_the_instrument_goes_on():
    async def mistake(model, family):
        heard = bytearray()
        async with connected(model) as link:
            with pytest.raises(CommandError, match=r"answer.*; check"):
                await Commander(link, family, heard.extend, timeout_s=0.2).bring_up(True, None)
            heard += await link.read()
        return bytes(heard)

    mistakes = [("workhorse", "signature"), ("workhorse", "nortek"), ("signature", "rdi")]
    for heard in await asyncio.gather(*(mistake(*each) for each in mistakes)):
        assert all(set(np.diff(pings.time_ns)) <= {125_000_000, 250_000_000} for pings in decode(heard))
        assert heard


@pytest.mark.parametrize(
    ("model", "words", "answer"),
    [
        ("vector", b"FO\x12\xd4\x1e\xef", b"\x15\x15"),
        ("vector", b"SC\x99\x99\x99\x99\x99\x99", b"\x15\x15"),
        ("vector", b"II", b"\x02\x00\x06\x06"),
        ("signature", b"ERASE,9999\r\n", b"ERROR\r\n"),
        ("workhorse", b"XY\r", b"XY\r\nERR 010:  UNRECOGNIZED COMMAND\r\n>"),
        ("workhorse", b"WN0\r", b"WN0\r\nERR 045: PARAMETER OUT OF BOUNDS\r\n>"),
    ],
)
async def test_a_virtual_instrument_refuses_what_it_does_not_know(model, words, answer):
    async with connected(model, idle=True) as link:
        assert await ask(link, words, answer) == answer


def run(words):
    return CliRunner().invoke(command, words.split(), standalone_mode=False, catch_exceptions=False)


async def test_the_command_line_saves_the_configuration_and_starts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    async with serve(make("vector"), idle=True) as url:
        result = await asyncio.to_thread(run, f"{url} --family nortek config start --save head.vec")
        link = open_link(url)
        await link.open()
        assert await link.read()
        await link.close()
    assert result.stderr.endswith("Measuring.\n")
    assert (tmp_path / "head.vec").read_bytes() == make("vector").preamble()
    assert tuple(next(each for each in command.params if each.name == "family").type.choices) == FAMILIES


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("serial://./none --family rdi wake", "does not exist"),
        ("serial://./none --family rdi erase", "not one of"),
        ("serial://./none --family vectrino set-clock", "no clock"),
        ("serial://./none --family rdi start --cells 3", "belong to the action single-ping"),
        ("serial://./none --family rdi single-ping --rate nan", "give a number"),
        ("run.000 --family rdi start", "takes no commands"),
    ],
)
def test_bad_usage_gets_one_line_before_anything_is_sent(words, cause):
    with pytest.raises((InputError, click.UsageError), match=cause) as refusal:
        run(words)
    assert "\n" not in str(refusal.value)
