"""Real recordings through the pipeline, against NumPy on what `decode` prints."""

import json
from datetime import datetime

import numpy as np
import pytest

from dsp.flags import Flag
from monitor.catalogue import FLAGS, METRICS
from tests.dsp import twins
from tests.support.known_flow import about
from tests.support.needs import recording
from tests.support.running import eddywatch, json_lines, numbers, printed_by, process


def seconds(text):
    return (datetime.fromisoformat(text) - datetime.fromisoformat("2020-01-01T00:00Z")).total_seconds()


def windows_and_pings(name, window_s, hop_s):
    """Each window of a replay, with the decoded pings that it should hold."""
    pings = [json.loads(line) for line in printed_by("decode", recording(name)).splitlines()]
    time_s, velocity = np.array([seconds(p["time"]) for p in pings]), numbers([p["velocity"] for p in pings])
    options = ("--window", window_s, "--hop", hop_s, "--no-qc", "--jsonl", "--only", "stats")
    windows = json_lines(printed_by("replay", recording(name), *options))["stats"]
    assert seconds(windows[-1]["time"]) - hop_s <= time_s[-1] < seconds(windows[-1]["time"])
    for stats in windows:
        inside = (time_s >= seconds(stats["time"]) - window_s) & (time_s < seconds(stats["time"]))
        assert stats["pings"] == inside.sum()
        yield (
            stats,
            time_s[inside],
            velocity[inside],
            [p for p, keep in zip(pings, inside, strict=True) if keep],
        )


@pytest.mark.parametrize("name", ["Sig_SkippedPings01.ad2cp", "sentinelv_b5.pd0"])
def test_beam_variances_match_numpy(name):
    for stats, time_s, velocity, _ in windows_and_pings(name, 20, 10):
        direct = np.apply_along_axis(lambda x, t=time_s: twins.variance(t, x), 0, velocity)
        np.testing.assert_allclose(numbers(stats["beams"]["variance"]), direct, rtol=1e-3)


def test_signature_mean_flow_and_stresses_match_numpy():
    *_, (stats, time_s, velocity, pings) = windows_and_pings("Sig_SkippedPings01.ad2cp", 60, 60)
    s, c = np.sin(np.radians(25)), np.cos(np.radians(25))
    beams = np.array([[s, 0, c], [0, -s, c], [-s, 0, c], [0, s, c], [0, 0, 1]])
    turns = [
        about(2, 90 - p["heading_deg"]) @ about(1, -p["pitch_deg"]) @ about(0, p["roll_deg"]) for p in pings
    ]
    xyz = np.einsum("xb,pbc->pxc", np.linalg.pinv(beams[:4]), velocity[:, :4])
    east, north, _ = np.einsum("pex,pxc->ec", turns, xyz) / len(pings)
    assert stats["cells"]["speed"] == pytest.approx(np.hypot(east, north), rel=1e-5)
    assert stats["cells"]["direction"] == pytest.approx(np.degrees(np.arctan2(east, north)) % 360, abs=1e-3)
    resolved = np.flatnonzero(np.isfinite(numbers(stats["beams"]["noise_variance"])).all(axis=0))
    assert len(resolved) > 35
    for cell in resolved:
        # The five-beam equations in the head's axes, with the xy term from the instantaneous velocities.
        v = np.array([twins.variance(time_s, velocity[:, beam, cell]) for beam in range(5)])
        v -= numbers(stats["beams"]["noise_variance"])[:, cell]
        xx, yy = ((v[a] + v[b] - 2 * c * c * v[4]) / (2 * s * s) for a, b in ((0, 2), (1, 3)))
        xz, yz = (v[0] - v[2]) / (4 * s * c), (v[3] - v[1]) / (4 * s * c)
        xy = np.cov(*(twins.residuals(time_s, xyz[:, axis, cell]) for axis in (0, 1)))[0, 1]
        to_flow = about(2, -np.degrees(np.arctan2(north[cell], east[cell]))) @ np.mean(turns, axis=0)
        tensor = to_flow @ [[xx, xy, xz], [xy, yy, yz], [xz, yz, v[4]]] @ to_flow.T
        assert stats["cells"]["uw"][cell] == pytest.approx(tensor[0, 2], abs=2e-5)
        assert stats["cells"]["uu"][cell] == (
            pytest.approx(tensor[0, 0], abs=5e-5) if tensor[0, 0] > 0 else None
        )


def test_vectrino_statistics_match_numpy():
    for stats, time_s, velocity, _ in windows_and_pings("side_fine.vno", 60, 30):
        xyz, cells = velocity[:, :3, 0], stats["cells"]
        covariance = np.cov([twins.residuals(time_s, axis) for axis in xyz.T])
        mean = xyz.mean(axis=0)
        along = np.array([*mean[:2], 0]) / np.hypot(*mean[:2])
        assert numbers(stats["beams"]["variance"])[:, 0] == pytest.approx(np.diag(covariance), rel=1e-4)
        assert cells["speed"][0] == pytest.approx(np.hypot(*mean[:2]), rel=1e-5)
        assert cells["ti_u_raw"][0] * cells["speed"][0] == pytest.approx(
            np.sqrt(along @ covariance @ along), rel=1e-4
        )
        assert cells["ww"][0] == pytest.approx(
            covariance[2, 2] - stats["beams"]["noise_variance"][2][0], rel=1e-3
        )
        assert cells["direction"] == [None]


@pytest.mark.parametrize(
    "name", ["Sig_SkippedPings01.ad2cp", "Sig1000_BadTime01.ad2cp", "RDI_test01.000", "restart.vno"]
)
def test_messages_do_not_depend_on_how_the_bytes_were_cut(name):
    data = recording(name).read_bytes()
    cuts = [0, *np.cumsum(np.random.default_rng(1).integers(1, 700, len(data) // 300))]
    chunks = [data[start:stop] for start, stop in zip(cuts, [*cuts[1:], None], strict=True)]
    whole = process(data, with_flow=True, window=10)
    assert whole["flow"]
    assert process(chunks, with_flow=True, window=10) == whole


def test_a_fast_probe_gives_flow_twenty_times_a_second():
    flow = process(recording("side_fine.vno").read_bytes(), with_flow=True, hop=60)["flow"]
    assert np.diff([seconds(each["time"]) for each in flow[1:]]) == pytest.approx(0.05, abs=1e-5)


def leaves(value, path):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from leaves(inner, f"{path}.{key}")
    elif path.split(".")[1] not in ("schema", "kind", "site", "instrument", "time"):
        yield path


def test_the_catalogue_names_what_messages_hold(tmp_path):
    source = recording("Sig_SkippedPings01.ad2cp")
    site = f"[instruments.a]\nsource = '{source}'\n[rotor]\ndiameter = 18\nhub_height = 20\n"
    every = f"wohler = {list(range(3, 15))}"
    site += f"thrust_coefficient = 0.8\nblades.example = true\nthrust_fatigue.{every}\nroot_moment_fatigue.{every}\n"
    (tmp_path / "gauge.txt").write_text("1\n3\n2\n" * 20)
    site += f"[loads.gauge]\nsource = 'gauge.txt'\nrate = 10\nfatigue.{every}\n"
    site += f"[instruments.probe]\nsource = '{recording('dowel.ntk')}'\n"
    (tmp_path / "site.toml").write_text(site)
    text = printed_by("replay", "--config", tmp_path / "site.toml", "--jsonl", "--data", tmp_path)
    held = {
        path
        for kind, each in json_lines(text).items()
        if kind not in ("alert", "point")
        for message in {message["instrument"]: message for message in each}.values()
        for path in leaves(message, kind)
    }
    assert held == {
        name
        for name in METRICS
        # Only a head that moves has these.
        if name not in ("flow.head_speed", "flow.rotor.relative_speed")
        and not name.startswith("spectra.motion.")
        and not {"mqtt", "influx", "archive", "alert", "point", "preview"} & set(name.split("."))
    }
    assert set(FLAGS) == {flag.name.lower() for flag in Flag}


def test_every_recording_replays_or_says_that_it_has_no_samples():
    paths = [p for p in recording("README.md").parent.iterdir() if p.suffix not in (".md", ".json", ".hdr")]
    result = eddywatch("replay", *paths, "--window", 600, "--hop", 600, "--jsonl", "--only", "stats,status")
    messages = json_lines(result.stdout)
    assert len(messages["status"]) == len(paths) - 1 > 35
    assert all(each["counters"]["windows"] for each in messages["status"])
    assert "empty.vno: it holds no samples" in result.stderr
    assert sum(each["counters"]["faults"] for each in messages["status"]) == 0, result.stderr
