"""Quality control through the whole pipeline."""

import numpy as np
import pytest

from drivers import Head
from monitor.config.qc import Qc
from monitor.simulator import Flow, VirtualInstrument
from tests.support import known_flow
from tests.support.needs import recording
from tests.support.running import numbers, process

HEAD = Head(rate_hz=4, cells=16, heading_deg=90)
BEAMS = known_flow.earth_beams("signature", HEAD)
DOUBTS = {
    "no_echo",
    "out_of_water",
    "side_lobe",
    "phase_wrap",
    "spiky",
    "stuck",
    "suspect",
    "moving",
    "tilted",
}


def water(seconds=120, **flow):
    return known_flow.beam_velocities(np.random.default_rng(1), BEAMS, HEAD, seconds, 90, **flow)


def window(velocity, head=HEAD, **config):
    data = velocity if isinstance(velocity, bytes) else known_flow.stream("signature", head, velocity)
    return process(data, window=120, hop=120, **config)["stats"][0]


def doubts(stats):
    return [DOUBTS & set(flags) for flags in stats["cells"]["flags"]]


def speeds(extra_m_s, along=BEAMS[:, :1]):
    velocity = water(30) + extra_m_s[:, None, None] * along
    flow = process(known_flow.stream("signature", HEAD, velocity), with_flow=True, hop=60)["flow"]
    return numbers([each["speed"] for each in flow]), [each["flags"] for each in flow]


def test_clean_water_passes():
    stats = window(water())
    assert not any(doubts(stats))
    assert set(stats["cells"]["qartod"]) == {1}
    assert {test for test, grade in stats["qartod"].items() if grade != 1} <= {
        "signal_strength", "signal_to_noise", "battery"
    }  # fmt: skip
    assert stats["sensors"]["heading"] == pytest.approx(90)
    assert stats["sensors"]["pressure"] == pytest.approx(60)
    assert numbers(stats["beams"]["correlation"]) == pytest.approx(95)


def test_spikes_are_dropped_and_counted_unless_qc_is_off():
    rng, spiked = np.random.default_rng(2), water()
    spikes = rng.random(spiked.shape) < 0.01
    spiked[spikes] += rng.choice([-1, 1], spikes.sum()) * rng.uniform(1, 3, spikes.sum())
    stats, raw = window(spiked), window(spiked, with_qc=False)
    assert np.mean(stats["cells"]["ti_u"]) == pytest.approx(
        np.mean(window(water())["cells"]["ti_u"]), rel=0.05
    )
    assert stats["rejected"]["spike"] == pytest.approx(spikes.mean(), rel=0.05)
    assert set(raw["rejected"].values()) == {0}
    assert (numbers(raw["beams"]["good"]) == 1).all()


@pytest.mark.parametrize(
    ("size_m_s", "along"),
    [(3.0, BEAMS[:, :1]), (1.5, np.array([[0.6], [0.6], [0], [0]]))],
    ids=["too fast", "not level"],
)
def test_a_spike_over_all_cells_that_no_gust_could_make_does_not_reach_flow(size_m_s, along):
    speed, flags = speeds(size_m_s * (np.arange(120) == 80), along)
    assert np.flatnonzero(np.isnan(speed)).tolist() == [80]
    assert np.nanmax(speed) < 2.3
    assert "spike" in flags[80]


@pytest.mark.parametrize("rise_pings", [1, 2, 4, 8])
def test_a_gust_or_a_step_reaches_flow_at_once(rise_pings):
    extra = np.interp(np.arange(120), [80, 80 + rise_pings], [0, 1.5])
    speed, _ = speeds(extra)
    assert np.max(abs(speed - 2 - extra)) < 0.3


@pytest.mark.parametrize("with_qc", [True, False])
def test_side_lobes_are_flagged_and_with_qc_masked(with_qc):
    instrument = VirtualInstrument("signature", Head(rate_hz=2, cells=24), Flow(depth_m=20), noise_m_s=0.05)
    stats = window(instrument.preamble() + instrument.pings(240), with_qc=with_qc)
    # 19.3 m of water and 25° leave 17.5 m, and a cell hears a metre past its centre.
    spoiled = numbers(stats["cells"]["range"]) + 1 > 19.3 * np.cos(np.radians(25))
    assert doubts(stats) == [{"side_lobe"} if each else set() for each in spoiled]
    np.testing.assert_array_equal(np.isnan(numbers(stats["cells"]["speed"])), spoiled & with_qc)
    assert stats["cells"]["qartod"] == np.where(spoiled, 4, 1).tolist()


def test_wraps_are_flagged_and_undone():
    true = water()
    stats = window((true + 1.05) % 2.1 - 1.05, qc=Qc(ambiguity=1.05))
    assert all("phase_wrap" in each for each in doubts(stats))
    assert stats["rejected"]["unwrapped"] == pytest.approx((abs(true) > 1.05).mean(), rel=0.02)
    assert stats["cells"]["speed"] == pytest.approx(window(true)["cells"]["speed"], rel=0.002)


def test_wraps_at_an_unknown_limit_are_still_doubted():
    assert all("spiky" in each for each in doubts(window((water() + 1.05) % 2.1 - 1.05)))


def test_a_stuck_beam_and_a_biased_one_are_flagged():
    velocity = water()
    velocity[100:200, 0, 3] = velocity[100, 0, 3]
    velocity[:, 1, 8] += 0.5
    stats = window(velocity)
    assert {cell: each for cell, each in enumerate(doubts(stats)) if each and cell != 9} == {
        3: {"stuck"},
        8: {"suspect"},
    }
    assert (stats["qartod"]["flat_line"], stats["qartod"]["error_velocity"]) == (3, 3)


def test_tilt_and_battery():
    stats = window(water(), Head(rate_hz=4, cells=16, pitch_deg=30), qc=Qc(min_battery=90))
    assert stats["sensors"]["tilt"] == pytest.approx(30, abs=0.01)
    assert {"tilted", "low_battery"} <= set(stats["flags"])


@pytest.mark.parametrize("name", ["Sig1000_IMU.ad2cp", "air.vno", "H-AWAC_test01.wpr"])
def test_noise_gives_no_speed_and_no_intensity(name):
    found = process(recording(name).read_bytes(), with_flow=True, hop=120)
    for each in found["flow"]:
        assert (each["speed"], each["ti_u"], "no_echo" in each["flags"]) == (None, None, True)
    for stats in found["stats"]:
        assert set(stats["cells"]["speed"] + stats["cells"]["ti_u"]) == {None}
        assert "no_echo" in stats["flags"]


def test_a_vector_that_rolls_about_the_flow_gives_stresses_until_it_is_lifted_out():
    windows = process(recording("vector_data01.VEC").read_bytes(), hop=60)["stats"]
    for stats in windows[10:26]:
        assert doubts(stats) == [set()]
        assert stats["cells"]["uw"][0] is not None
        assert stats["seeding"]["state"] == "good"
    assert all("moving" in stats["flags"] for stats in windows[30:34])
    assert all({"no_echo", "out_of_water"} <= set(stats["flags"]) for stats in windows[47:])


def test_an_awac_in_air_is_known_without_correlation():
    windows = process(recording("AWAC_test01.wpr").read_bytes(), hop=300)["stats"]
    assert not any(any(doubts(stats)) for stats in windows[2:11])
    assert all("out_of_water" in s["flags"] and set(s["cells"]["speed"]) == {None} for s in windows[13:])


def test_a_profiler_probe_that_loses_a_third_of_its_samples_is_suspect():
    (stats,) = process(recording("beam100.ntk.dat").read_bytes(), hop=60)["stats"]
    assert all(doubts(stats))
    assert stats["qartod"]["percent_good"] >= 3
