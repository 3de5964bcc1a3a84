"""Windows in a second process give what they give in the first, whatever becomes of that process."""

import logging
import math
import os
import signal
import sys
from types import SimpleNamespace

import psutil
import pytest

from drivers import Head
from monitor.archive.state import StateStore
from monitor.config.blades.keys import Blades
from monitor.config.site import Rotor
from monitor.pipeline.instrument import InstrumentPipeline
from monitor.pipeline.window import Window
from monitor.runtime.workers import process as module
from monitor.runtime.workers.process import WorkerProcess
from monitor.simulator import Flow, VirtualInstrument
from monitor.stats.window import window_messages
from tests.support.running import one_instrument, printed, replay_site, running, tcp_source
from tests.support.servers import wait_until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's signals and scheduler")


def simulated(seconds):
    head = Head(rate_hz=2, cells=12, cell_size_m=2.5, heading_deg=90)
    virtual = VirtualInstrument(
        "signature", head, Flow(), noise_m_s=0.05, seed=1, start_ns=1_800_000_000 * 10**9
    )
    return virtual.preamble() + virtual.pings(2 * seconds)


def windows(folder, thrust_coefficient=0.8):
    rotor = Rotor(
        diameter=18.0, hub_height=20.0, thrust_coefficient=thrust_coefficient, blades=Blades(example=True)
    )
    site = one_instrument({"rotor": rotor}, height=0.7, window=60, hop=30)
    processor = InstrumentPipeline(site, "one", store=StateStore(folder))
    return [each for each in processor.feed(simulated(200)) + processor.cut() if isinstance(each, Window)]


def payloads(messages):
    return [each.payload for each in messages]


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def workers_of(pid):
    children = (each.as_dict(["pid", "cmdline"], ad_value=[]) for each in psutil.Process(pid).children())
    return [each["pid"] for each in children if "process_main" in " ".join(each["cmdline"])]


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_messages_state_and_warnings_are_those_of_one_process(tmp_path, caplog, monkeypatch):
    here, there = tmp_path / "here", tmp_path / "there"
    # The second run changes the model, which sets the totals aside with a warning.
    expected = [[payloads(window_messages(each)) for each in windows(here, ct)] for ct in (0.8, 0.7)]
    warned = caplog.messages.copy()
    caplog.clear()
    monkeypatch.delattr(module, "encoded_messages")
    with WorkerProcess(is_live=True) as worker:
        found = [[payloads(worker.messages(each)) for each in windows(there, ct)] for ct in (0.8, 0.7)]
    assert found == expected
    assert files(there) == files(here)
    assert len([name for name in files(here) if name.endswith(".json")]) == 4
    assert caplog.messages == warned != []
    assert not workers_of(os.getpid())


def test_a_killed_process_loses_no_window_and_no_total_and_is_replaced(tmp_path, caplog, monkeypatch):
    expected = [payloads(window_messages(each)) for each in windows(tmp_path / "here")]
    found = []
    with WorkerProcess(is_live=True) as worker:
        for index, window in enumerate(windows(tmp_path / "there")):
            if index == 2:
                os.kill(*workers_of(os.getpid()), signal.SIGKILL)
            if index == 4:
                assert not workers_of(os.getpid())
                monkeypatch.setattr(module, "_RESTART_AFTER_S", 0)
            found.append(payloads(worker.messages(window)))
        assert len(workers_of(os.getpid())) == 1
    assert found == expected
    assert files(tmp_path / "there") == files(tmp_path / "here")
    assert [each.levelno for each in caplog.records] == [logging.WARNING]


def test_a_process_that_gets_no_core_is_replaced_by_one_that_competes(caplog, monkeypatch):
    expected = [payloads(window_messages(each)) for each in windows(None)]
    first, second, third, *_ = windows(None)
    monkeypatch.setattr(module, "_STARVED_AFTER_S", 0.1)
    with WorkerProcess(is_live=True, is_crowded=True) as worker:
        found = [payloads(worker.messages(first))]
        (child,) = workers_of(os.getpid())
        assert os.sched_getscheduler(child) == os.SCHED_IDLE
        os.kill(child, signal.SIGSTOP)
        found += [payloads(worker.messages(each)) for each in (second, third)]
        assert os.sched_getscheduler(*workers_of(os.getpid())) == os.SCHED_OTHER
    assert found == expected[:3]
    assert "no idle core" in caplog.text


def test_a_process_that_cannot_start_leaves_the_work_here(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    with WorkerProcess(is_live=True) as worker:
        assert payloads(worker.messages(windows(None)[0])) == payloads(window_messages(windows(None)[0]))
    assert "none is lost" in caplog.text


def test_a_fault_in_a_window_is_raised_here_and_the_next_goes_on():
    spoilt, sound = windows(None)[:2]
    del spoilt.columns["verdicts"]
    with WorkerProcess(is_live=True) as worker:
        with pytest.raises(KeyError, match="verdicts"):
            worker.messages(spoilt)
        assert worker.messages(sound)[0].body["pings"] == 120


def test_recordings_share_their_windows_between_the_processes_and_give_the_same_numbers(
    tmp_path, monkeypatch
):
    (tmp_path / "head.ad2cp").write_bytes(simulated(300))
    rotor = "[rotor]\ndiameter = 18\nhub_height = 20\nthrust_coefficient = 0.8\n"
    heads = (f'[instruments.{name}]\nsource = "head.ad2cp"\nwindow = 60\nhop = 20\n' for name in "abc")
    (tmp_path / "site.toml").write_text(rotor + "".join(heads))

    def replayed(after_s):
        monkeypatch.setattr(module, "_FROM_WORK_S", after_s)
        return sorted(replay_site(tmp_path / "site.toml")["stats"], key=lambda each: each["instrument"])

    expected, here = replayed(math.inf), []
    monkeypatch.setattr(os, "cpu_count", lambda: 2)
    # So that it has started before the first window.
    monkeypatch.setattr(module, "Thread", lambda target, **_: SimpleNamespace(start=target))
    monkeypatch.setattr(module, "encoded_messages", lambda window: here.append(0) or window_messages(window))
    assert replayed(0) == expected
    assert len(here) < len(expected)


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_a_run_of_four_instruments_has_one_and_leaves_none_behind(tmp_path, ending):
    data = simulated(100)
    with tcp_source(data) as a, tcp_source(data) as b, tcp_source(data) as c, tcp_source(data) as d:
        arguments = ("run", a, b, c, d, "--window", 60, "--hop", 30, "--jsonl", "--http", "off")
        with running(*arguments, cwd=tmp_path) as monitor:
            wait_until(lambda: len(printed(tmp_path)["stats"]) >= 12, 120)
            (child,) = workers_of(monitor.pid)
            if ending == signal.SIGTERM:
                os.kill(child, ending)  # as a service manager does
            else:
                monitor.kill()
                monitor.wait()
    wait_until(lambda: not is_running(child))
    assert "failed" not in (tmp_path / "stderr").read_text()
    assert "Traceback" not in (tmp_path / "stderr").read_text()
