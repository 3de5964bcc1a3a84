import json
import socket

import numpy as np
import paho.mqtt.publish
import pytest
from scipy import stats

from drivers import Head
from monitor.campaign.results import open_results
from monitor.config.options import Options
from tests.support import known_flow
from tests.support.running import eddywatch, printed, running
from tests.support.servers import Mosquitto, Subscriber, free_port, wait_until

HEAD = Head(rate_hz=50)


def samples(seconds, speed_m_s=0.8):
    rng = np.random.default_rng(1)
    x, y, z = 0.05 * known_flow.eddies(rng, (3,), 50 * seconds, 50, time_scale_s=0.3)
    return (np.column_stack([x + speed_m_s, y, z, z]) + rng.normal(0, 0.002, (50 * seconds, 4)))[..., None]


@pytest.mark.parametrize(("seconds", "converged"), [(4, False), (300, True)])
def test_a_recording_is_one_point_that_converges_with_time(tmp_path, seconds, converged):
    values = samples(seconds)
    (tmp_path / "run.vno").write_bytes(known_flow.stream("vectrino", HEAD, values))
    with open_results([str(tmp_path / "run.vno")], options=Options(no_qc=True)) as results:
        (point,) = results.messages("point", "run")
    u = values[:, 0, 0]
    assert (point["name"], point["duration_s"], point["converged"]) == ("run", seconds, converged)
    assert (
        point["convergence"]["mean"][-1] == pytest.approx(point["speed"]) == pytest.approx(u.mean(), rel=1e-3)
    )
    assert point["convergence"]["variance"][-1] == pytest.approx(u.var(ddof=1), rel=1e-3)
    assert point["distribution"]["u"]["kurtosis"] == pytest.approx(stats.kurtosis(u, fisher=False), rel=1e-2)
    assert sum(point["distribution"]["u"]["density"]) * 0.25 == pytest.approx(1, abs=1e-3)
    if converged:
        # Means over T scatter by σ·√(2·τ/T).
        assert point["mean_error"] == pytest.approx(0.05 * np.sqrt(2 * 0.3 / 300) / 0.8, rel=0.3)


def test_a_point_started_on_the_command_line_and_stopped_over_mqtt_holds_the_pings_between(tmp_path):
    data = known_flow.stream("vectrino", HEAD, np.concatenate([samples(10, 0.3), samples(20, 0.8)]))
    port, http, split = free_port(), f"127.0.0.1:{free_port()}", len(data) - 20 * 50 * 22
    (tmp_path / "site.toml").write_text(
        f'[instruments.probe]\nsource = "tcp-listen://127.0.0.1:{port}"\nclock = "instrument"\n'
    )
    with (
        Mosquitto(tmp_path) as broker,
        Subscriber(broker.port, "eddywatch/+/+/point") as subscriber,
        running("run", "site.toml", "--jsonl", "--http", http, "--mqtt", broker.url, cwd=tmp_path),
    ):
        wait_until(lambda: printed(tmp_path)["status"], 120)
        with socket.create_connection(("127.0.0.1", port)) as link:
            link.sendall(data[:split])
            wait_until(lambda: len(printed(tmp_path)["flow"]) == 200, 120)
            assert "no test point is running" in eddywatch("point", "stop", "--http", http).stderr
            assert (
                eddywatch("point", "start", "=A1 <b>", "--x", 1.5, "--z", -0.2, "--http", http).returncode
                == 0
            )
            link.sendall(data[split:])
            wait_until(lambda: any(each["pings"] == 1000 for each in subscriber.of_kind("point")), 120)
            for payload in ("not json", json.dumps({"action": "stop"})):
                paho.mqtt.publish.single(
                    "eddywatch/local/probe/command", payload, 1, port=broker.port, hostname="127.0.0.1"
                )
            wait_until(lambda: subscriber.of_kind("point")[-1]["state"] == "stopped")
    with open_results([str(tmp_path / "eddywatch-data")]) as results:
        (point,) = results.messages("point", "probe")
    assert [point[key] for key in ("name", "x", "y", "z", "pings")] == ["=A1 <b>", 1.5, None, -0.2, 1000]
    assert point["speed"] == pytest.approx(0.8, rel=0.01)
