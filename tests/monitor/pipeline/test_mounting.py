import numpy as np
import pytest

from drivers import Head
from tests.support import known_flow
from tests.support.known_flow import profiler_stream
from tests.support.running import process


def cells_of(data, **config):
    stats = process(data, window=600, hop=600, **config)["stats"][0]
    return stats["cells"], stats["flags"]


def test_a_given_heading_replaces_the_compass_and_keeps_the_tilt():
    data = profiler_stream(1, model="workhorse", cells=2, heading_deg=50.0, pitch_deg=6.0)
    (plain, _), (turned, _) = cells_of(data), cells_of(data, heading=80.0)
    assert turned["direction"][0] == pytest.approx(plain["direction"][0] + 30, abs=0.01)
    assert turned["uw"] == pytest.approx(plain["uw"], rel=1e-3)


def test_a_probe_mounted_upside_down_and_pitched():
    samples = np.tile([np.cos(np.radians(10)), 0, np.sin(np.radians(10)), np.sin(np.radians(10))], (100, 1))
    data = known_flow.stream("vectrino", Head(rate_hz=25), samples[..., None])
    cells, _ = cells_of(data, heading=30.0, pitch=10.0, roll=180.0)
    assert (cells["speed"][0], cells["direction"][0], cells["up"][0]) == pytest.approx((1, 30, 0), abs=1e-3)


def test_a_single_beam_needs_its_bearing_and_then_gives_uu():
    rng = np.random.default_rng(1)
    along = -2 + 0.2 * known_flow.eddies(rng, (1, 30), 2400, 4).transpose(2, 0, 1)
    data = known_flow.stream(
        "signature", Head(rate_hz=4, cells=30, single_beam=True), along + rng.normal(0, 0.1, along.shape)
    )
    cells, flags = cells_of(data)
    assert "setup_incomplete" in flags
    assert set(cells["speed"]) == {None}
    cells, flags = cells_of(data, bearing=300.0)
    assert "along_beam" in flags
    assert (cells["speed"][0], cells["direction"][0]) == pytest.approx((2, 120), rel=0.01)
    assert np.mean(cells["ti_u"]) == pytest.approx(0.1, rel=0.04)
    assert set(cells["ww"] + cells["uw"] + cells["tke"]) == {None}
