import socket

import numpy as np
import pytest

from dsp.turbulence.stress import TERMS
from monitor import InputError, load_site
from tests.support.coupled import SITE, write_coupled_site
from tests.support.known_flow import TENSOR
from tests.support.running import numbers, printed, replay_site, running
from tests.support.servers import free_port, wait_until


def of_frame(messages):
    return [each for each in messages if each["instrument"] == "frame"]


def test_two_coupled_workhorses_measure_all_six_stresses(tmp_path):
    windows = of_frame(replay_site(write_coupled_site(tmp_path, 1, 3600), window=600, hop=600)["stats"])
    assert [each["pings"] for each in windows] == [1200] * 6
    for term, index in TERMS.items():
        found = np.nanmean(numbers([each["cells"][term][2:18] for each in windows]))
        assert found == pytest.approx(TENSOR[index], abs=0.05 * TENSOR[0, 0]), term
    cells = windows[0]["cells"]
    assert cells["assumed"][8] == []
    assert (cells["speed"][8], cells["direction"][8]) == pytest.approx((2, 70), rel=0.02)


def test_a_head_that_stops_leaves_the_other_flagged(tmp_path):
    site, slave = write_coupled_site(tmp_path, 1, 1200), tmp_path / "slave.pd0"
    slave.write_bytes(slave.read_bytes()[: slave.stat().st_size // 2])
    both, alone = (each["cells"] for each in of_frame(replay_site(site, window=600, hop=600)["stats"]))
    assert "beam_missing" not in both["flags"][8]
    assert "beam_missing" in alone["flags"][8]
    assert "uu" in alone["assumed"][8]


def test_live_heads_give_the_numbers_of_a_replay(tmp_path):
    replayed = replay_site(write_coupled_site(tmp_path, 1, 120), ("flow", "stats"), window=60, hop=60)
    ports, text = {"master": free_port(), "slave": free_port()}, SITE
    for name, port in ports.items():
        text = text.replace(f'"{name}.pd0"', f'"tcp-listen://127.0.0.1:{port}"\nclock = "instrument"')
    (tmp_path / "live.toml").write_text(text)
    with running("run", "live.toml", "--window", 60, "--hop", 60, "--jsonl", cwd=tmp_path):
        wait_until(lambda: printed(tmp_path)["status"], 120)
        for name in ("slave", "master"):
            with socket.create_connection(("127.0.0.1", ports[name])) as link:
                link.sendall((tmp_path / f"{name}.pd0").read_bytes())
            wait_until(lambda name=name: any(m["instrument"] == name for m in printed(tmp_path)["flow"]), 120)
        wait_until(lambda: len(of_frame(printed(tmp_path)["flow"])) == 240, 120)
    for kind in ("flow", "stats"):
        assert of_frame(printed(tmp_path)[kind]) == of_frame(replayed[kind])


def test_a_misspelt_member_is_named(tmp_path):
    (tmp_path / "site.toml").write_text(SITE.replace('"slave"]', '"salve"]'))
    with pytest.raises(InputError, match="did you mean 'slave'"):
        load_site(tmp_path / "site.toml")
