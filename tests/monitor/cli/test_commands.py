import json
import subprocess
import sys

import numpy as np
import pytest

from tests.support.known_flow import profiler_stream
from tests.support.needs import recording
from tests.support.running import COMMAND, eddywatch, json_lines, printed_by


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ("replay empty.bin", "is empty"),
        ("replay noise.bin --jsonl", "no known format"),
        ("decode noise.bin", "no known format"),
        ("inspect empty.bin", "is empty"),
        ("replay absent.bin", "does not exist"),
        ("replay tcp://127.0.0.1:9", "eddywatch run"),
        ("run serial:///dev/absent?baud=9600", "/dev/absent"),
        ("run tcp://127.0.0.1", "port"),
        ("run site.toml", "did you mean 'window'"),
        ("replay noise.bin --window 5 --hop 10", "shorten the hop"),
        ("replay noise.bin --window nan", "--window"),
        ("replay noise.bin --only stat", "did you mean"),
        ("replay noise.bin --mqtt http://me:secret@127.0.0.1", "mqtt://"),
        ("replay --windw 3", "--window"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(tmp_path, arguments, named):
    (tmp_path / "empty.bin").touch()
    (tmp_path / "noise.bin").write_bytes(b"not an instrument\n" * 500)
    (tmp_path / "site.toml").write_text('[instruments.a]\nsource = "x"\nwindw = 60\n')
    result = eddywatch(*arguments.split(), cwd=tmp_path)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1), result.stderr
    assert named in result.stderr
    assert "secret" not in result.stderr


def test_help_loads_nothing_heavy():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True
    )
    assert "replay" in result.stdout
    assert "numpy" not in result.stderr


def test_decode_gives_the_vertical_beam_last_and_null_where_it_is_missing():
    pings = [
        json.loads(line) for line in printed_by("decode", recording("Sig_SkippedPings01.ad2cp")).splitlines()
    ]
    assert {(each["coordinates"], np.shape(each["velocity"])) for each in pings} == {("beam", (5, 70))}
    assert sum(each["velocity"][4][0] is None for each in pings) == 1


def test_damaged_bytes_are_counted_and_skipped(tmp_path):
    data = bytearray(profiler_stream(1, seconds=30))
    data[len(data) // 2] ^= 0xFF
    (tmp_path / "run.any").write_bytes(data)
    counters = json_lines(printed_by("replay", tmp_path / "run.any", "--jsonl"))["status"][-1]["counters"]
    assert counters["pings"] == 119
    assert counters["skipped_bytes"] == 10 + 76 + 4 * 16 * 4


def test_a_replay_ends_with_a_summary_and_inspect_describes_the_head():
    path = recording("sentinelv_b5.pd0")
    assert "Sentinel V, 50 pings, 5 windows" in printed_by("replay", path)
    described = printed_by("inspect", path)
    assert all(fact in described for fact in ("Sentinel V", "84 cells of 1 m", "50 at 2 Hz", "vertical"))


def test_a_reader_that_leaves_ends_the_replay_quietly():
    command = [*COMMAND, "replay", recording("side_fine.vno"), "--jsonl"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        assert json.loads(child.stdout.readline())["schema"] == 1
        child.stdout.close()
        assert b"Traceback" not in child.stderr.read()
    assert child.returncode == 0
