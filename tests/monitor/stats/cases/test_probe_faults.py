"""Wraps, dead receivers and low correlation: in other people's files, and planted in clean real records."""

from dataclasses import replace

import numpy as np
import pytest

from monitor.config.qc import Qc
from tests.support.cases import cell, pings_of, whole, with_beams
from tests.support.needs import case, recording
from tests.support.running import numbers


def clean(name):
    """Return about a minute of real data without faults, from a probe that keeps still."""
    if name == "Vector":
        return pings_of(recording("vector_data01.VEC"))[19200:23040]
    return pings_of(recording({"Vectrino": "cube.dat", "side-looking": "side_fine.vno"}[name]))[:6000]


def speeds(flow):
    return numbers([message["speed"] for message in flow])


@pytest.mark.parametrize("name", ["wrap_sustained.dat", "wrap_rare.dat"])
def test_wraps_of_a_size_that_the_range_does_not_imply_are_mended(name):
    stats, flow = whole(pings_of(case(name)), with_flow=True)
    found = cell(stats)
    assert found["speed"] == pytest.approx(0.531, abs=0.002)
    assert found["uu"] == pytest.approx(1.08e-3, rel=0.05)
    assert "phase_wrap" in found["flags"]
    assert np.nanmin(speeds(flow)) > 0.3
    assert any("phase_wrap" in message["flags"] for message in flow)


@pytest.mark.parametrize("is_stated", [True, False])
@pytest.mark.parametrize("share", [0.01, 0.12])
@pytest.mark.parametrize("name", ["Vectrino", "Vector", "side-looking"])
def test_beams_that_pass_their_limit_are_mended(name, share, is_stated):
    pings, limits = clean(name), []

    def wrap(beams):
        limits.append(limit := float(np.quantile(np.abs(beams).max(axis=1), 1 - share)))
        return (beams + limit) % (2 * limit) - limit

    wrapped = with_beams(pings, wrap)
    setup = replace(pings.setup, ambiguity_m_s=tuple(limits * 4) if is_stated else None)
    found, true = cell(whole(replace(wrapped, setup=setup))), cell(whole(pings))
    assert "phase_wrap" in found["flags"]
    assert found["speed"] == pytest.approx(true["speed"], rel=0.005)
    assert found["uu_raw"] == pytest.approx(true["uu_raw"], rel=0.05)


@pytest.mark.parametrize(
    ("name", "start", "stop"), [("Vectrino", 0, 1), ("Vector", 0.3, 0.7), ("side-looking", 0.5, 1)]
)
def test_a_wrap_whose_true_side_cannot_be_told_is_null(name, start, stop):
    pings = clean(name)

    def wrap(beams):
        beams[round(start * len(beams)) : round(stop * len(beams)), 1] += 0.47
        return beams

    found = cell(whole(with_beams(pings, wrap)))
    assert found["speed"] is found["mean_x"] is found["uu"] is None
    assert "phase_wrap" in found["flags"]


@pytest.mark.parametrize("name", ["cube.dat", "side_fine.vno", "vector_data_imu01.VEC", "beam100.ntk.dat"])
def test_eddies_are_not_taken_for_wraps(name):
    stats, flow = whole(pings_of(recording(name))[:18000], with_flow=True)
    assert stats["rejected"]["unwrapped"] + stats["rejected"]["phase_wrap"] < 2e-4
    assert np.mean(["phase_wrap" in message["flags"] for message in flow]) < 1e-3


def test_small_spikes_in_still_water_are_no_wraps():
    stats = whole(pings_of(case("no_header.dat")))
    assert cell(stats)["speed"] < 0.002
    assert "phase_wrap" not in stats["flags"]


@pytest.mark.parametrize(("name", "limit_m_s"), [("air.vno", 0.54), ("vector_data01.VEC", 1.49)])
def test_the_range_is_taken_from_the_lags(name, limit_m_s):
    assert pings_of(recording(name)).setup.ambiguity_m_s[0] == pytest.approx(limit_m_s, rel=0.03)


def test_a_dead_receiver_is_named_and_done_without():
    stats, flow = whole(pings_of(case("dead_receiver.mat")), with_flow=True)
    found = cell(stats)
    assert [found["mean_x"], found["speed"]] == pytest.approx([0.0204] * 2, abs=3e-4)
    assert found["dead_receiver"] == 4
    assert "dead_receiver" in stats["flags"]
    assert not {"poor_seeding", "no_echo"} & set(stats["flags"])
    assert np.nanmean(speeds(flow)) == pytest.approx(0.0204, abs=3e-4)
    assert "dead_receiver" in flow[-1]["flags"]


def without_receiver(pings, number):
    rng = np.random.default_rng(number)

    def kill(beams):
        beams[:, number - 1] = rng.uniform(-0.5, 0.5, beams[:, 0].shape)
        return beams

    correlation = pings.correlation_pct.copy()
    correlation[:, number - 1] = rng.uniform(5, 75, correlation[:, 0].shape)
    return replace(with_beams(pings, kill), correlation_pct=correlation)


@pytest.mark.parametrize("number", [1, 2, 3, 4])
def test_any_three_receivers_give_the_whole_tensor(number):
    pings = clean("Vectrino")
    found, true = cell(whole(without_receiver(pings, number))), cell(whole(pings))
    assert found["dead_receiver"] == number
    # This probe's Z1 and Z2 differ by 1.1 % of the speed, which three receivers turn into 4 % in one axis.
    assert found["speed"] == pytest.approx(true["speed"], rel=0.05)
    for name in ("xx", "yy", "zz"):
        assert found[name] == pytest.approx(true[name], rel=0.25), name


def test_each_cell_of_a_profile_is_rebuilt_with_its_own_matrix():
    pings = pings_of(recording("adaptive.ntk"))
    water = np.broadcast_to(np.float32([0.1, 0.3, 0, 0])[:, None], pings.channels_m_s.shape)
    steady = replace(
        pings, channels_m_s=water, correlation_pct=np.full_like(water, 95), boundary_distance_m=None
    )
    assert whole(without_receiver(steady, 4))["cells"]["mean_y"] == pytest.approx([0.3] * 9, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "number", "known"), [("side-looking", 4, "xy"), ("Vector", 1, "y"), ("Vector", 2, "")]
)
def test_without_a_spare_the_axes_that_do_not_need_it_remain(name, number, known):
    pings = clean(name)
    found, true = cell(whole(without_receiver(pings, number))), cell(whole(pings))
    assert found["dead_receiver"] == number
    assert "no_echo" not in found["flags"]
    for axis in "xyz":
        expected = pytest.approx(true[f"mean_{axis}"], abs=2e-3) if axis in known else None
        assert found[f"mean_{axis}"] == expected
    assert found["speed"] == (pytest.approx(true["speed"], rel=0.01) if known == "xy" else None)


def test_low_correlation_over_a_rough_bed_keeps_the_mean_alone():
    pings = pings_of(case("rough_bed.dat"))
    stats, flow = whole(pings, with_flow=True)
    found = cell(stats)
    assert 0.64 < found["speed"] < 0.66
    assert found["ti_u"] is found["xx"] is None
    assert "low_correlation" in found["flags"]
    assert not {"poor_seeding", "no_echo"} & set(stats["flags"])
    assert np.mean(["low_correlation" in message["flags"] for message in flow]) > 0.75
    assert cell(whole(pings, qc=Qc(min_correlation=70)))["speed"] is None


def test_a_mean_that_the_poor_samples_pull_away_is_null():
    """Simulates a weak spot, where the still bed's echo mixes with the water's."""
    pings = pings_of(case("rough_bed.dat"))
    is_poor = (pings.correlation_pct < 70).any(axis=1, keepdims=True)
    found = cell(
        whole(replace(pings, channels_m_s=np.where(is_poor, 0.7, 1).astype("f4") * pings.channels_m_s))
    )
    assert found["speed"] is None
    assert "low_correlation" in found["flags"]


@pytest.mark.parametrize("name", ["air.vno", "restart.vno"])
def test_a_probe_in_air_or_in_clear_water_still_has_no_mean(name):
    found = cell(whole(pings_of(recording(name))))
    assert found["speed"] is found["mean_x"] is found["dead_receiver"] is None
    assert "no_echo" in found["flags"]
