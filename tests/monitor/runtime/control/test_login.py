"""A Signature's ports and an RDI's recorder, as the monitor meets them. It runs in virtual time."""

import asyncio
import json
from contextlib import suppress

import pytest

from drivers import Head
from monitor import Monitor, load_site
from monitor.runtime.inspection.site_check import SiteCheck
from monitor.simulator import Flow, VirtualInstrument, serve
from tests.support.virtual_time import run_in_virtual_time

BREAK = b"K1W%!Q"


class Cable:
    """Carries connections to an instrument, keeps what is sent to it, and can be pulled."""

    def __init__(self, url):
        self.sent, self.connections, self.is_resting = bytearray(), 0, False
        self._port, self._writers = int(url.rpartition(":")[2]), []

    async def listen(self):
        server = await asyncio.start_server(self._carry, "127.0.0.1", 0)
        return f"tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}"

    def pull(self):
        while self._writers:
            self._writers.pop().transport.abort()

    async def _carry(self, near_reader, near_writer):
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._port)
        self._writers += [near_writer, far_writer]
        self.connections += 1
        with suppress(asyncio.CancelledError):
            await asyncio.gather(
                self._pass(near_reader, far_writer, self.sent), self._pass(far_reader, near_writer)
            )

    async def _pass(self, reader, writer, kept=None):
        with suppress(OSError):
            while data := await reader.read(65536):
                if kept is not None:
                    kept += data
                if data.isascii() or not self.is_resting:
                    writer.write(data)
        writer.close()


def watched(tmp_path, story, keys="", model="signature", **how):
    """Runs `story(cable, status)` beside a monitor, and returns the cable."""

    async def main():
        instrument = VirtualInstrument(model, Head(rate_hz=1, cells=4), Flow(length_scale_m=2))
        async with serve(instrument, **how) as url:
            cable = Cable(url)
            (tmp_path / "site.toml").write_text(
                f'[instruments.one]\nsource = "{await cable.listen()}"\nhop = 300\n{keys}'
            )
            monitor = Monitor(load_site(tmp_path / "site.toml"))
            running = asyncio.create_task(monitor.run())
            await story(cable, lambda: json.loads(json.dumps(monitor.status()["one"])))
            monitor.stop()
            await running
            cable.pull()
        return cable

    return run_in_virtual_time(main())


@pytest.mark.parametrize(
    "commands", ["", '[instruments.one.commands]\nfamily = "signature"\nrestart_after = 60']
)
def test_every_connection_logs_in_and_sends_no_break_for_it(tmp_path, monkeypatch, commands):
    async def story(cable, status):
        await asyncio.sleep(8)
        assert status()["data_age_s"] < 1.1
        cable.sent.clear()
        cable.pull()
        await asyncio.sleep(4)
        assert (status()["link"], status()["data_age_s"] < 1.1) == ("up", True)
        # A rest between bursts, which is long enough for the monitor to try a new connection.
        cable.is_resting = True
        await asyncio.sleep(20)
        assert status()["link"] == "silent"
        cable.is_resting = False
        await asyncio.sleep(2)
        assert (status()["link"], status()["data_age_s"] < 1.1) == ("up", True)

    monkeypatch.setenv("TIDE_KEY", "Tide 42")
    cable = watched(tmp_path, story, f'password_env = "TIDE_KEY"\n{commands}', password="Tide 42")
    assert cable.sent == b"nortek\r\nTide 42\r\n" * (cable.connections - 1)
    assert cable.connections == 3


def test_a_wrong_password_is_named_and_not_logged(tmp_path, monkeypatch, caplog):
    async def story(_, status):
        await asyncio.sleep(15)
        assert status()["link"] == "silent"
        assert "refused the login" in status()["error"]

    monkeypatch.setenv("EDDYWATCH_INSTRUMENT_PASSWORD", "s3cret")
    cable = watched(tmp_path, story, password="Tide 42")
    assert cable.sent.count(b"s3cret") == cable.connections
    assert "s3cret" not in caplog.text


def test_a_greeting_is_no_sign_of_life(tmp_path):
    async def story(cable, status):
        await asyncio.sleep(12)
        for _ in range(30):
            assert (status()["link"], status()["counters"]["bytes"] > 0) == ("silent", True)
            await asyncio.sleep(1)
        assert cable.connections == 3

    assert not watched(tmp_path, story, idle=True, greeting=True).sent


def test_an_instrument_that_only_greets_is_started_again(tmp_path):
    async def story(cable, _):
        await asyncio.sleep(8)
        cable.sent.clear()
        cable.is_resting = True
        await asyncio.sleep(24)
        assert BREAK not in cable.sent
        await asyncio.sleep(6)
        assert cable.sent.endswith(b"START\r\n")

    watched(
        tmp_path, story, '[instruments.one.commands]\nfamily = "signature"\nrestart_after = 25', greeting=True
    )


@pytest.mark.parametrize(("record", "is_started"), [("", False), ("record = false", True)])
def test_a_full_recorder_is_named_and_can_be_switched_off(tmp_path, record, is_started):
    async def story(_, status):
        await asyncio.sleep(15)
        assert (status()["link"] == "up") == is_started
        assert is_started or "recorder is full" in status()["error"]

    keys = f'[instruments.one.commands]\nfamily = "rdi"\n[instruments.one.commands.single_ping]\nrate = 1\n{record}'
    watched(tmp_path, story, keys, "workhorse", idle=True, full_recorder=True)


@pytest.mark.parametrize(
    ("how", "said"),
    [({"password": ""}, "Signature1000, 4 pings"), ({"idle": True, "greeting": True}, "`run` will start")],
)
def test_check_logs_in_and_takes_a_greeting_for_silence(tmp_path, how, said):
    async def main():
        async with serve(VirtualInstrument("signature", Head(rate_hz=1, cells=4), Flow()), **how) as url:
            (tmp_path / "site.toml").write_text(
                f'[instruments.one]\nsource = "{url}"\n[instruments.one.commands]\nfamily = "signature"'
            )
            return await SiteCheck(load_site(tmp_path / "site.toml"), tmp_path).try_all(3.5)

    ((is_well, _, found),) = run_in_virtual_time(main())
    assert is_well
    assert said in found
