"""The running monitor on links that break."""

import os
import shutil
import socket
import threading
from contextlib import ExitStack

import pytest

from drivers import Head
from monitor.simulator import Flow, VirtualInstrument
from tests.support.ptys import Pty, Ser2net, null_modem
from tests.support.running import eddywatch, json_lines, printed, printed_by, running, simulating
from tests.support.servers import InfluxDb, Mosquitto, free_port, wait_until


def virtual(model="signature", **head):
    return VirtualInstrument(model, Head(**{"rate_hz": 4.0, "cells": 4} | head), Flow())


def status_of(folder, name):
    return next((each for each in reversed(printed(folder)["status"]) if each["instrument"] == name), {})


def wait_for(folder, name, link="up", pings=None):
    def is_so():
        status = status_of(folder, name)
        return status.get("link") == link and pings in (None, status["counters"]["pings"])

    wait_until(is_so, 120)


class TcpWire:
    def __init__(self, folder):
        self.port = free_port()
        self.url = f"tcp://127.0.0.1:{self.port}"

    def plug(self, stack):
        self._listener, self._client = (
            stack.enter_context(socket.create_server(("127.0.0.1", self.port))),
            None,
        )
        self._stack = stack

    def write(self, data):
        self._client = self._client or self._stack.enter_context(self._listener.accept()[0])
        self._client.sendall(data)


class SocatWire:
    def __init__(self, folder):
        self._folder, self.url = folder, f"serial://{folder}/tty-a?baud=115200"

    def plug(self, stack):
        stack.enter_context(null_modem(self._folder))
        port = os.open(self._folder / "tty-b", os.O_WRONLY | os.O_NOCTTY)
        stack.callback(os.close, port)
        self.write = lambda data: os.write(port, data)


class Ser2netWire:
    def __init__(self, pty, rfc2217):
        self._pty, self._server = pty, Ser2net(pty.url, rfc2217=rfc2217)
        self.url = self._server.url

    def plug(self, stack):
        self._server.start()
        stack.callback(self._server.stop)

    def write(self, data):
        self._server.wait_for_client()
        self._pty.write(data)


def test_only_the_pings_that_were_cut_are_lost_and_the_archive_replays_the_run(tmp_path):
    instrument = virtual()
    preamble, pings = instrument.preamble(), [instrument.pings(1) for _ in range(120)]
    before = preamble + b"".join(pings[:40]) + pings[40][:50]
    after = pings[59][50:] + b"".join(pings[60:])
    with Pty() as first, Pty() as second:
        wires = {"tcp": TcpWire(tmp_path), "socat": SocatWire(tmp_path)}
        wires |= {"raw": Ser2netWire(first, False), "rfc2217": Ser2netWire(second, True)}
        (tmp_path / "site.toml").write_text(
            'data = "kept"\n'
            + "".join(
                f'[instruments.{n}]\nsource = "{w.url}"\nwindow = 10\ntimeout = 300\n'
                for n, w in wires.items()
            )
        )
        with running("run", "site.toml", "--jsonl", cwd=tmp_path):
            for data, total in ((before, 40), (after, 100)):
                with ExitStack() as plugged:
                    for wire in wires.values():
                        wire.plug(plugged)
                    for name, wire in wires.items():
                        wait_for(tmp_path, name)
                        wire.write(data)
                    for name in wires:
                        wait_for(tmp_path, name, pings=total)
                for name in wires:
                    wait_for(tmp_path, name, "down")
    live = printed(tmp_path)
    replayed = json_lines(printed_by("replay", "--config", "site.toml", "--jsonl", cwd=tmp_path))
    for name in wires:
        assert status_of(tmp_path, name)["counters"]["skipped_bytes"] == len(pings[0])
        assert next((tmp_path / "kept" / "raw" / name).glob("*.ad2cp")).read_bytes() == before + after
        for kind in ("flow", "stats"):
            ours, theirs = (
                {m["time"]: m for m in each[kind] if m["instrument"] == name} for each in (live, replayed)
            )
            assert ours == theirs
            assert len(ours) == 100 or kind == "stats"


def test_a_silent_link_is_noticed_and_reconnected(tmp_path):
    instrument = virtual()
    with socket.create_server(("127.0.0.1", 0)) as listener:
        source = f"tcp://127.0.0.1:{listener.getsockname()[1]}"
        (tmp_path / "site.toml").write_text(f'[instruments.one]\nsource = "{source}"\ntimeout = 2\n')
        listener.settimeout(60)
        with running("run", "site.toml", "--jsonl", cwd=tmp_path), listener.accept()[0] as dead:
            dead.sendall(instrument.preamble() + instrument.pings(10))
            with listener.accept()[0] as fresh:
                fresh.sendall(instrument.pings(10))
                wait_until(lambda: len(printed(tmp_path)["flow"]) == 20, 120)
                wait_for(tmp_path, "one", "silent")


def test_a_second_run_remembers_the_set_up_and_a_first_names_the_key(tmp_path):
    instrument, port = virtual(), free_port()
    arguments = ("run", f"tcp-listen://127.0.0.1:{port}", "--jsonl", "--only", "flow,status")
    for with_preamble, is_done in (
        (False, lambda got: "beam_angle" in (got["status"][-1]["error"] or "")),
        (True, lambda got: len(got["flow"]) == 8),
        (False, lambda got: len(got["flow"]) == 8 and "setup_remembered" in got["flow"][0]["flags"]),
    ):
        (tmp_path / "stdout").unlink(missing_ok=True)
        # With a recent archive, a run goes on from its bytes and has no need to remember.
        shutil.rmtree(tmp_path / "eddywatch-data" / "raw", ignore_errors=True)
        with running(*arguments, cwd=tmp_path):
            wait_until(lambda: printed(tmp_path)["status"], 120)
            with socket.create_connection(("127.0.0.1", port)) as link:
                link.sendall(instrument.preamble() * with_preamble + instrument.pings(8))
                wait_until(lambda is_done=is_done: is_done(printed(tmp_path)), 120)


def test_commands_start_an_idle_instrument_and_set_its_clock(tmp_path):
    with simulating("workhorse", "--idle", "--clock-offset", 500, cwd=tmp_path) as source:
        (tmp_path / "site.toml").write_text(
            f'[instruments.one]\nsource = "{source}"\n[instruments.one.commands]\nfamily = "rdi"\nset_clock = true\n'
        )
        assert "will start" in printed_by("check", "site.toml", "--seconds", 0.2, cwd=tmp_path)
        with running("run", "site.toml", "--jsonl", cwd=tmp_path):
            wait_until(lambda: status_of(tmp_path, "one").get("clock_offset_s") is not None, 120)
    assert status_of(tmp_path, "one")["clock_offset_s"] == pytest.approx(0, abs=3)


def test_init_writes_a_site_that_check_passes_until_a_server_is_gone(tmp_path):
    with (
        simulating("vectrino", cwd=tmp_path) as source,
        Mosquitto(tmp_path) as broker,
        InfluxDb(tmp_path) as database,
    ):
        printed_by("init", source, "--seconds", 1, cwd=tmp_path)
        assert eddywatch("init", source, cwd=tmp_path).returncode == 2
        text = (tmp_path / "site.toml").read_text(encoding="utf-8")
        assert "Vectrino" in text
        (tmp_path / "site.toml").write_text(
            f'{text}[mqtt]\nurl = "{broker.url}"\n[influx]\nurl = "{database.url}"\n', encoding="utf-8"
        )
        passed = printed_by("check", "site.toml", "--seconds", 1, cwd=tmp_path)
        broker.kill()
        failed = eddywatch("check", "site.toml", "--seconds", 1, cwd=tmp_path)
    assert ("FAILED" in passed, failed.returncode) == (False, 1)
    assert [line.split()[0] for line in failed.stdout.splitlines()] == ["ok", "ok", "FAILED", "ok"]


def test_inspect_finds_the_baud_rate_and_sees_that_it_is_too_slow(tmp_path):
    termios = pytest.importorskip("termios")

    instrument, done = virtual(cells=40, rate_hz=8.0), threading.Event()

    def send(pty):
        # A pty carries bytes at any setting, so garble them as a line at the wrong rate would.
        port = os.open(pty.path, os.O_RDONLY | os.O_NOCTTY)
        while not done.wait(0.05):
            is_right = termios.tcgetattr(port)[4] == termios.B9600
            termios.tcflush(port, termios.TCIFLUSH)
            pty.write(instrument.preamble() + instrument.pings(2) if is_right else b"\xf8\x80\x00" * 1000)
        os.close(port)

    with Pty() as pty:
        sender = threading.Thread(target=send, args=(pty,))
        sender.start()
        result = eddywatch("inspect", f"serial://{pty.path}", "--seconds", 1)
        done.set()
        sender.join()
    assert "?baud=9600" in result.stdout, result.stderr
    assert "too slow" in result.stdout
