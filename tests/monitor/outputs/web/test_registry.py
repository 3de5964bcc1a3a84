"""`eddywatch point` finds its monitor, and says so where there is a choice."""

import asyncio
import json
import socket
from contextlib import ExitStack

import pytest
from click.testing import CliRunner

from monitor.cli.point import point
from monitor.errors import InputError
from monitor.outputs.web import registry, server
from tests.monitor.outputs.web.test_api import START, serving
from tests.support.servers import free_port


@pytest.fixture(autouse=True)
def usual(tmp_path, monkeypatch):
    """A port that stands for 8080, with a registry of the test's own."""
    address = ("127.0.0.1", free_port())
    monkeypatch.setattr(server, "USUAL_ADDRESS", address)
    monkeypatch.setattr("monitor.config.http.USUAL_ADDRESS", address)
    monkeypatch.setattr(registry, "_folder", lambda: tmp_path)
    monkeypatch.delenv("EDDYWATCH_HTTP_TOKEN", raising=False)
    return address


async def start(*options):
    return await asyncio.to_thread(
        CliRunner().invoke, point, ["start", "P1", *options], catch_exceptions=False
    )


async def test_a_monitor_that_fell_back_to_a_free_port_is_found(usual, tmp_path):
    with socket.socket() as other_program:
        other_program.bind(usual)
        async with serving(listen="auto") as web:
            await start()
            assert web.commands == [START]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("is_listed", [True, False])
async def test_of_two_monitors_the_usual_one_is_driven_with_a_warning(usual, monkeypatch, is_listed):
    with monkeypatch.context() as patch:
        if not is_listed:
            patch.setattr(server, "registered", lambda page: ExitStack())
        async with serving(listen="auto") as first:
            patch.undo()
            async with serving(listen="auto") as second:
                assert f"--http 127.0.0.1:{usual[1]} (site site: a, b)" in (await start()).stderr
                assert (first.commands, second.commands) == ([START], [])
                await start("--http", second.page.url)
            assert (first.commands, second.commands) == ([START], [START])


async def test_of_two_monitors_on_other_ports_neither_is_guessed():
    async with serving() as first, serving() as second:
        with pytest.raises(InputError, match="2 monitors are running: choose one with --http"):
            await start()
        assert first.commands == second.commands == []


async def test_the_entry_of_a_killed_monitor_is_not_followed_to_its_ports_next_owner(tmp_path, monkeypatch):
    monkeypatch.setattr(server, "registered", lambda page: ExitStack())
    async with serving() as next_owner:
        address = next_owner.page.url.split("/")[2]
        (tmp_path / "left.json").write_text(json.dumps(registry.Page(address, "site", ["a"])._asdict()))
        with pytest.raises(InputError, match="no monitor answers"):
            await start()
        assert not next_owner.commands
    assert not list(tmp_path.iterdir())


async def test_a_home_that_cannot_be_written_does_not_stop_the_page(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(registry, "_folder", lambda: tmp_path / "file" / "pages")
    async with serving(listen="auto") as web:
        await start()
        assert web.commands == [START]
