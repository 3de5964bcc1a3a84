"""A live run's points are edited, and made again from its raw archive."""

import asyncio
import json
import shutil
import socket
import threading
from urllib.error import HTTPError
from urllib.request import Request, urlopen

import numpy as np
import pytest

from drivers import Head
from monitor import Monitor, load_site
from monitor.archive.reader import archived
from monitor.campaign.points.editing import edit_folder
from monitor.campaign.points.plan import point_plan
from monitor.campaign.results import open_results
from monitor.config.load import site_from_sources
from monitor.config.options import Options
from monitor.errors import InputError
from streaming import Journal, Message, rfc3339
from tests.support import known_flow
from tests.support.running import printed_by
from tests.support.servers import free_port, wait_until

# Each step is 100 pings, of 22 bytes each, at one speed.
SPEEDS_M_S, PINGS, STEP_BYTES = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6), 100, 2200


def record_run(folder):
    """Leave `data`, and `killed`, which is a copy from while the last point ran. Return the page's lists."""
    values = np.random.default_rng(3).normal(0, 0.005, (PINGS * len(SPEEDS_M_S), 4, 1))
    values[:, 0, 0] += np.repeat(SPEEDS_M_S, PINGS)
    data = known_flow.stream("vectrino", Head(rate_hz=50), values)
    ends = [len(data) - STEP_BYTES * left for left in reversed(range(len(SPEEDS_M_S)))]
    steps = (data[start:end] for start, end in zip([0, *ends], ends, strict=False))
    port, http = free_port(), f"127.0.0.1:{free_port()}"
    (folder / "site.toml").write_text(
        f'data = "data"\n[http]\nlisten = "{http}"\n'
        f'[instruments.probe]\nsource = "tcp-listen://127.0.0.1:{port}"\nclock = "instrument"\n'
    )
    seen, loop = [], asyncio.SelectorEventLoop()
    monitor = Monitor(load_site(folder / "site.toml"), seen.append)
    thread = threading.Thread(target=loop.run_until_complete, args=(monitor.run(),))
    thread.start()

    def point(*arguments):
        return printed_by("point", *arguments, "--http", http)

    def get(route):
        with urlopen(f"http://{http}/api/{route}") as reply:
            return json.load(reply)

    def send_step():
        before = monitor.status()["probe"]["counters"]["pings"]
        link.sendall(next(steps))
        wait_until(lambda: monitor.status()["probe"]["counters"]["pings"] == before + PINGS, 120)

    try:
        wait_until(lambda: any(each.kind == "status" for each in seen), 120)
        with socket.create_connection(("127.0.0.1", port)) as link:
            send_step()
            for begin in (("start", "A", "--x", 1, "--z", 2), ("start", "B"), ("redo", "A"), ("start", "C")):
                point(*begin)
                send_step()
                point("stop")
            point("start", "last", "--y", 3)
            send_step()
            wait_until(lambda: (get("latest/probe")["point"] or {}).get("name") == "last", 120)
            point("rename", "B", "B2")
            point("move", "A", "--z", -1)
            point("exclude", "C")
            body = json.dumps({"action": "exclude", "name": "last"}).encode()
            with pytest.raises(HTTPError, match="400"):
                urlopen(Request(f"http://{http}/api/points", body, {"Content-Type": "application/json"}))
            wait_until(lambda: [each["name"] for each in get("points")["points"]] == ["B2", "A"], 120)
            lists = {"printed": point("list"), "latest": get("latest/probe")["point"]}
            wait_until(lambda: archived(str(folder / "data/raw/probe"))[0].data.stat().st_size >= len(data))
            shutil.copytree(folder / "data", folder / "killed", ignore=shutil.ignore_patterns("*.new"))
    finally:
        loop.call_soon_threadsafe(monitor.stop)
        thread.join()
        loop.close()
    return lists


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tank")
    return folder, record_run(folder)


EXPECTED = [
    ("A", 1, None, 2, "redone", PINGS, 0.2),
    ("B2", None, None, None, "current", PINGS, 0.3),
    ("A", 1, None, -1, "current", PINGS, 0.4),
    ("C", None, None, None, "excluded", PINGS, 0.5),
    ("last", None, 3, None, "current", PINGS, 0.6),
]


def points_of(source, with_old=True, config=None, **options):
    with open_results([str(source)], config and str(config / "site.toml"), Options(**options)) as results:
        return results.points("probe", with_old)


def brief(points):
    keys = ("name", "x", "y", "z", "status", "pings")
    return [(*map(each.get, keys), round(each["speed"], 2)) for each in points]


def test_edits_on_a_running_monitor_are_stored_with_what_they_replaced(run):
    folder, lists = run
    points = points_of(folder / "data")
    assert brief(points) == EXPECTED
    assert [(edit["action"], edit["was"]) for each in points for edit in each["edits"]] == [
        ("redo", {"status": "current"}),
        ("rename", {"name": "B"}),
        ("move", {"z": 2}),
        ("exclude", {"status": "current"}),
    ]
    assert brief(points_of(folder / "data", with_old=False)) == [
        each for each in EXPECTED if "current" in each
    ]
    assert [line.split()[2] for line in lists["printed"].splitlines()[1:]] == [
        each[4] for each in EXPECTED[:4]
    ]
    assert (lists["latest"]["name"], lists["latest"]["state"]) == ("last", "running")


def test_a_replay_with_other_settings_makes_the_same_points(run):
    live, again = points_of(run[0] / "data"), points_of(run[0] / "data", config=run[0], no_qc=True, window=5)
    assert brief(again) == EXPECTED
    for key in ("start", "time", "edits"):
        assert [each[key] for each in again] == [each[key] for each in live]


def test_a_point_that_ran_at_a_kill_is_made_from_the_archive(run, caplog):
    assert "last" not in [each["name"] for each in points_of(run[0] / "killed")]
    assert "the point 'last' is left out" in caplog.text
    assert brief(points_of(run[0] / "killed" / "raw", config=run[0]))[-1] == EXPECTED[-1]


def test_points_of_the_first_release_are_made_again_and_can_be_edited(run, tmp_path):
    shutil.copytree(run[0] / "data" / "raw", tmp_path / "raw")
    with Journal(tmp_path / "journal.sqlite") as journal:
        for each in points_of(run[0] / "data")[1:3]:
            body = {key: value for key, value in each.items() if key not in ("status", "edits")}
            time_ns = int(np.datetime64(body["time"][:-1], "ns").astype(int)) + 789
            journal.append([Message("point", "local", "probe", time_ns, body)])
    assert brief(points_of(tmp_path / "raw" / "probe", config=run[0])) == EXPECTED[1:3]
    printed_by("point", "redo", "A", "--by", "B2", "--data", tmp_path)
    edited = [("A", 1, None, -1, "current", PINGS, 0.3), ("A", 1, None, -1, "redone", PINGS, 0.4)]
    assert brief(points_of(tmp_path)) == brief(points_of(tmp_path / "raw", config=run[0])) == edited


def test_a_part_of_the_archive_expects_only_its_own_points(run, tmp_path, caplog):
    shutil.copytree(run[0] / "data", tmp_path, dirs_exist_ok=True)
    raw = tmp_path / "raw" / "probe"
    for path in list(raw.iterdir()):
        shutil.copy(path, raw / path.name.replace("00000001_", "00000002_"))
    plans = [point_plan(site_from_sources([f"{raw}#{part}-{part}"]), None) for part in (1, 2)]
    for in_first, in_second in zip(*(plan.points["probe"] for plan in plans), strict=True):
        assert in_first.is_expected != in_second.is_expected
    assert 'had clock = "instrument" and this replay has "auto"' in caplog.text


def test_an_unclear_edit_changes_nothing(tmp_path):
    def point(name, second):
        body = {"name": name, "state": "stopped", "start": rfc3339(second * 10**9), "pings": 9}
        return Message("point", "site", "probe", (second + 5) * 10**9, body)

    with Journal(tmp_path / "journal.sqlite") as journal:
        journal.append([point("twin", 10), point("twin", 20), point("wake", 30)])
    for request, complaint in (
        ({"action": "exclude", "name": "twin"}, "2 points are named 'twin'.*00:00:10, .*00:00:20"),
        ({"action": "exclude", "name": "twin", "start": "00:00:30"}, "no point 'twin' started at"),
        ({"action": "exclude", "name": "wak"}, "did you mean 'wake'"),
        ({"action": "move", "name": "wake"}, "give x, y or z"),
        ({"action": "rename", "name": "wake", "to": "a\nb"}, "one line"),
        ({"action": "rename", "name": "wake", "to": "b", "x": 1}, "takes no x"),
        ({"action": "redo", "name": "wake"}, "--by"),
    ):
        with pytest.raises(InputError, match=complaint):
            edit_folder(tmp_path, request)
    printed_by("point", "exclude", "twin", "--start", "00:00:20", "--data", tmp_path)
    assert [each["status"] for each in points_of(tmp_path)] == ["current", "excluded", "current"]
    printed_by("point", "include", "twin", "--data", tmp_path)
    assert [each["status"] for each in points_of(tmp_path)] == ["current"] * 3
