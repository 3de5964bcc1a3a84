"""The command on real links, with a real broker and a real database."""

from contextlib import ExitStack

import pytest

from streaming import Journal
from tests.support.needs import recording
from tests.support.ptys import Pty
from tests.support.running import eddywatch, json_lines, printed, running, tcp_source
from tests.support.servers import InfluxDb, Mosquitto, Subscriber, free_port, wait_until

RECORDINGS = {
    "signature": "Sig_SkippedPings01.ad2cp",
    "sentinel": "sentinelv_b5.pd0",
    "vectrino": "side_fine.vno",
}
WINDOWS = ("--window", 20, "--hop", 10, "--no-qc")


def test_recordings_over_tcp_and_a_pty_reach_mqtt_and_influxdb_with_the_numbers_of_a_replay(tmp_path):
    replayed = json_lines(
        eddywatch("replay", *map(recording, RECORDINGS.values()), *WINDOWS, "--jsonl").stdout
    )
    with ExitStack() as stack:
        broker, database = stack.enter_context(Mosquitto(tmp_path)), stack.enter_context(InfluxDb(tmp_path))
        subscriber = stack.enter_context(Subscriber(broker.port))
        ptys = {name: stack.enter_context(Pty()) for name in RECORDINGS}
        sources = {f"{name}-pty": pty.url for name, pty in ptys.items()}
        for name, file in RECORDINGS.items():
            sources[f"{name}-tcp"] = stack.enter_context(tcp_source(recording(file).read_bytes()))
        (tmp_path / "site.toml").write_text(
            f'site = "race"\n[mqtt]\nurl = "{broker.url}"\n[influx]\nurl = "{database.url}"\nbucket = "new"\n'
            + "".join(
                f'[instruments.{n}]\nsource = "{url}"\nclock = "instrument"\n' for n, url in sources.items()
            )
        )
        with running("run", "site.toml", *WINDOWS, cwd=tmp_path):
            wait_until(lambda: {s["instrument"] for s in subscriber.of_kind("status")} == set(sources), 120)
            for name, pty in ptys.items():
                pty.write(recording(RECORDINGS[name]).read_bytes())
            wait_until(lambda: len(subscriber.of_kind("stats")) >= 2 * len(replayed["stats"]), 120)
        wait_until(lambda: subscriber.of_kind("status")[-1]["link"] == "offline")

        for instrument in sources:
            stem = RECORDINGS[instrument[:-4]].partition(".")[0]
            label = {"site": "race", "instrument": instrument}
            expected = [each | label for each in replayed["stats"] if each["instrument"] == stem]
            # A pause on the link publishes the open window early; the last of each time is what counts.
            received = {s["time"]: s for s in subscriber.of_kind("stats") if s["instrument"] == instrument}
            assert list(received.values()) == expected
            rows = database.query(
                "new", f"SELECT * FROM profile WHERE instrument = '{instrument}' AND cell = '0'"
            )
            assert [row["speed"] for row in rows] == pytest.approx(
                [each["cells"]["speed"][0] for each in expected]
            )
            assert {row["site"] for row in rows} == {"race"}
        assert {each["instrument"] for each in subscriber.of_kind("flow")} >= {f"{name}-pty" for name in ptys}


def test_absent_servers_delay_nothing_and_get_the_backlog_later(tmp_path):
    broker, database = Mosquitto(tmp_path), InfluxDb(tmp_path)
    destinations = ("--mqtt", broker.url, "--influx", f"{database.url}/late")
    with (
        tcp_source(recording(RECORDINGS["signature"]).read_bytes()) as source,
        running("run", source, *WINDOWS, *destinations, "--jsonl", cwd=tmp_path),
    ):
        wait_until(
            lambda: len(printed(tmp_path)["flow"]) == 100 and len(printed(tmp_path)["stats"]) >= 3, 120
        )
        assert printed(tmp_path)["status"][-1]["delivery"]["influx"]["connected"] is False
        windows = len(printed(tmp_path)["stats"])
        with database:
            wait_until(lambda: len(database.query("late", 'SELECT pings FROM "stats"')) >= windows)
    with Journal(tmp_path / "eddywatch-data" / "journal.sqlite", read_only=True) as journal:
        assert journal.history("stats") == printed(tmp_path)["stats"]


def test_a_link_that_is_down_is_reported_and_disturbs_no_other(tmp_path):
    with (
        tcp_source(recording(RECORDINGS["signature"]).read_bytes()) as source,
        running(
            "run",
            source,
            f"tcp://127.0.0.1:{free_port()}",
            "serial:///dev/absent?baud=9600",
            "--jsonl",
            cwd=tmp_path,
        ),
    ):
        wait_until(lambda: len(printed(tmp_path)["flow"]) == 100, 120)
        wait_until(lambda: [s["link"] for s in printed(tmp_path)["status"][-3:]] == ["up", "down", "down"])
    assert "/dev/absent" in printed(tmp_path)["status"][-1]["error"]


def test_the_demo_starts_with_full_windows_and_says_how_to_subscribe(tmp_path):
    with Mosquitto(tmp_path) as broker, Subscriber(broker.port) as subscriber:
        result = eddywatch("demo", "--seconds", 1, "--jsonl", "--mqtt", broker.url, cwd=tmp_path)
        wait_until(lambda: len({each["instrument"] for each in subscriber.of_kind("stats")}) == 2)
    assert result.returncode == 0, result.stderr
    assert f"-p {broker.port}" in result.stderr
    stats = json_lines(result.stdout)["stats"]
    assert not any("filling" in each["flags"] for each in stats)
    first = {each["instrument"]: each for each in reversed(stats)}
    assert first["turbine"]["cells"]["ti_u"][18] == pytest.approx(0.1, rel=0.3)
    assert first["tank"]["cells"]["ti_u"][0] == pytest.approx(0.07, rel=0.2)
