"""Faults that once gave `flow` a wrong speed and no flag."""

from dataclasses import replace

import numpy as np
import pytest

from drivers import Head
from dsp.quality.agreement import OF_PROFILES, Agreement
from monitor.alerts.built_in import all_rules
from monitor.config.site import Rotor
from monitor.pipeline.instrument import InstrumentPipeline
from monitor.pipeline.window import Window
from monitor.simulator import Flow, VirtualInstrument
from monitor.stats.window import window_messages
from tests.support import known_flow
from tests.support.cases import messages_of, pings_of
from tests.support.field_faults import Scene
from tests.support.needs import case, recording
from tests.support.running import numbers, one_instrument, process

SITE = {"rotor": Rotor(diameter=12, hub_height=9)}
FAST = ((0, 3.6),)


def run(scene, window=60):
    """`flow` as arrays of time, speed and flags, and the windows."""
    messages = process(scene.recording(), with_flow=True, site=SITE, window=window, hop=window)
    speed = numbers([each["rotor"]["speed"] for each in messages["flow"]])
    return np.arange(len(speed)) / 4, speed, [each["flags"] for each in messages["flow"]], messages["stats"]


def has(flags, name):
    return np.array([name in each for each in flags])


@pytest.mark.parametrize(("toward_deg", "beam"), [(90, 0), (90, 2), (135, 1), (210, 3)])
@pytest.mark.parametrize("from_s", [0, 20])
def test_a_fouled_beam_is_left_out_and_taken_back(toward_deg, beam, from_s):
    scene = Scene(seconds=60, speeds=FAST, toward_deg=toward_deg, fouled=((from_s, 45, beam, 0.0),))
    time_s, speed, flags, (stats,) = run(scene)
    assert speed == pytest.approx(3.6, abs=0.35)
    assert has(flags, "bad_beam").tolist() == ((from_s <= time_s) & (time_s < 45)).tolist()
    assert stats["rotor"]["speed"] == pytest.approx(3.6, abs=0.1)
    assert "bad_beam" in stats["flags"]


def test_a_beam_that_suddenly_reads_low_is_left_out():
    _, speed, flags, _ = run(Scene(seconds=60, speeds=FAST, fouled=((20, 45, 0, 0.6),)))
    assert np.nanmin(speed) > 3.25
    assert has(flags, "bad_beam")[81:180].all()
    assert not has(flags, "bad_beam")[182:].any()


@pytest.mark.parametrize(
    ("fouled", "from_ping"),
    [(((0, 60, 0, 0.4),), 20), (((10, 60, 0, 0.0), (20, 60, 2, 0.0)), 80)],
    ids=["wrong from the start", "both of a pair"],
)
def test_where_the_good_beams_cannot_be_told_the_speed_is_null(fouled, from_ping):
    _, speed, flags, (stats,) = run(Scene(seconds=60, speeds=FAST, fouled=fouled))
    assert np.isnan(speed[from_ping:]).all()
    assert has(flags, "bad_beam")[from_ping:].all()
    assert stats["rotor"]["speed"] is None


def test_one_of_three_beams_that_is_fouled_gives_null():
    virtual = VirtualInstrument("awac", Head(rate_hz=1, cells=12), Flow(speed_m_s=3.0), noise_m_s=0.05)
    readings = virtual.readings(40)
    fastest = np.abs(readings.channels_m_s.mean(axis=(0, 2))).argmax()
    readings.channels_m_s[20:, fastest] *= 0.02
    data = known_flow.stream("awac", virtual.head, readings.channels_m_s)
    speed = numbers([each["speed"] for each in process(data, with_flow=True)["flow"]])
    assert np.isfinite(speed).tolist() == [True] * 20 + [False] * 20


def test_an_instrument_that_solves_its_own_beams_is_judged_by_its_error_velocity():
    pings = pings_of(recording("Sig500_Echo.ad2cp"))[200:300]
    # Beam 1 reads 1.5 m/s low from ping 50 on, which shows in Z1 alone.
    velocity = pings.velocity_m_s.copy()
    velocity[50:, 2] -= 1.5 / (2 * np.cos(np.radians(25)))
    flow = messages_of(replace(pings, velocity_m_s=velocity), ("flow",))["flow"]
    speed = numbers([each["speed"] for each in flow])
    assert np.isfinite(speed[:50]).all()
    assert np.isnan(speed[51:]).all()
    assert ["bad_beam" in each["flags"] for each in flow[:70]] == [False] * 50 + [True] * 20


@pytest.mark.parametrize(("rise_db", "flag"), [(30, "false_target"), (0, "bad_beam")])
def test_fish_in_one_beam_change_nothing(rise_db, flag):
    _, clean, _, (calm,) = run(Scene(seconds=60))
    _, speed, flags, (stats,) = run(Scene(seconds=60, fish=((20, 23, 0, rise_db),)))
    assert speed == pytest.approx(clean, abs=0.25)
    assert has(flags, flag).nonzero()[0].tolist() == list(range(80, 92))
    assert stats["rotor"]["ti_u"] == pytest.approx(calm["rotor"]["ti_u"], rel=0.05)


@pytest.mark.parametrize(("offset_m_s", "out"), [(-0.45, []), (0.45, list(range(101, 106)))])
def test_a_beam_is_blamed_for_the_start_of_its_fault_and_not_for_the_end(offset_m_s, out):
    # Another beam's small, lasting error makes a misfit, which the offset may cancel for a while.
    beams_m_s = np.random.default_rng(0).normal(0, 0.01, (140, 4, 1)).astype(np.float32)
    beams_m_s[:, 0] += 0.35
    beams_m_s[100:106, 2] += offset_m_s
    agreement = Agreement(np.array([1.0, -1, 1, -1]), 1, OF_PROFILES)
    is_bad = agreement.push(np.arange(140) * 250_000_000, beams_m_s)
    assert np.argwhere(is_bad[..., 0]).tolist() == [[ping, 2] for ping in out]


def test_fish_in_a_real_record_change_nothing():
    pings = pings_of(case("sequim_five_beam.ad2cp"))[:120]
    channels, amplitude = pings.channels_m_s.copy(), pings.amplitude_db.copy()
    channels[60:63, 0, 3:7] += 1.5
    amplitude[60:63, 0, 3:7] += 30
    clean, fishy = (
        numbers([each["speed"] for each in messages_of(each, ("flow",))["flow"]])
        for each in (pings, replace(pings, channels_m_s=channels, amplitude_db=amplitude))
    )
    assert fishy == pytest.approx(clean, abs=0.06)


@pytest.mark.parametrize(
    "name", ["sentinelv_b5.pd0", "03160000.000", "SG198_0097_a.ad2cp", "BenchFile01.ad2cp"]
)
def test_sound_recordings_lose_no_beam(name):
    windows = messages_of(pings_of(recording(name))[:400], window=3600, hop=3600)["stats"]
    assert max(each["rejected"]["bad_beam"] for each in windows) < 0.001


@pytest.mark.parametrize("ramp_s", [0.25, 1, 10])
def test_water_past_the_velocity_range_is_unwrapped_or_null(ramp_s):
    tops = ((10, 2.4), (10 + ramp_s, 3.6), (25, 3.6), (25 + ramp_s, 4.8), (45, 4.8), (46 + ramp_s, 2.4))
    scene = Scene(seconds=60, speeds=tops, range_m_s=1.25)
    time_s, speed, flags, _ = run(scene)
    truth = scene.speed_at(time_s)
    assert np.isfinite(speed[truth < 4.1]).all()
    assert np.isnan(speed[truth > 4.75]).all()
    assert np.nanmax(np.abs(speed - truth)) < 0.3
    assert has(flags, "phase_wrap")[truth > 3.2].all()


def test_a_beam_that_clears_while_it_is_wrapped_does_not_turn_the_flow_round():
    speeds = ((10, 2.4), (12, 3.6), (25, 3.6), (27, 2.4))
    scene = Scene(seconds=40, speeds=speeds, range_m_s=1.4, fouled=((5, 20, 0, 0.0),))
    time_s, speed, _, _ = run(scene)
    is_given = np.isfinite(speed)
    assert (~is_given).sum() <= 2
    assert speed[is_given] == pytest.approx(scene.speed_at(time_s)[is_given], abs=0.35)


def test_a_window_that_is_wrapped_throughout_is_null():
    scene = Scene(seconds=120, speeds=((10, 2.4), (20, 4.8)), range_m_s=1.25)
    stats = run(scene)[3][1]
    assert (stats["rotor"]["speed"], stats["speed_range"]) == (None, pytest.approx(2.96))
    assert "phase_wrap" in stats["flags"]


@pytest.mark.parametrize("toward_deg", [90, 135, 250])
@pytest.mark.parametrize("ramp_s", [0.25, 1])
def test_a_steep_gust_loses_no_ping(toward_deg, ramp_s):
    gust = ((10, 2.4), (10 + ramp_s, 3.9), (15, 3.9), (15 + ramp_s, 2.4))
    scene = Scene(seconds=20, speeds=gust, toward_deg=toward_deg)
    time_s, speed, flags, _ = run(scene)
    assert speed == pytest.approx(scene.speed_at(time_s), abs=0.3)
    assert not has(flags, "spike").any()


def test_a_repeated_ping_is_null():
    time_s, speed, flags, _ = run(Scene(seconds=20, frozen=((10, 15, True),)))
    is_stuck = (time_s > 10) & (time_s < 15)
    assert np.isnan(speed).tolist() == has(flags, "stuck").tolist() == is_stuck.tolist()


@pytest.mark.parametrize(
    ("up_m_s", "reason"),
    [
        (0.0, "the window passes its quality tests"),
        (1.2, "the window fails QARTOD's test of vertical velocity"),
    ],
)
def test_a_window_that_fails_qartod_is_of_poor_quality(up_m_s, reason):
    site, head = one_instrument(window=60, hop=60), Head(rate_hz=4, cells=8)
    beams = known_flow.earth_beams("signature", head)
    velocity = (
        known_flow.beam_velocities(np.random.default_rng(1), beams, head, 60, 30) + up_m_s * beams[:, 2:]
    )
    processor = InstrumentPipeline(site, "one", kinds=("stats",))
    outputs = processor.feed(known_flow.stream("signature", head, velocity)) + processor.cut()
    (stats,) = (window_messages(each)[0].body for each in outputs if isinstance(each, Window))
    (rule,) = (each for each in all_rules(site) if each.name == "poor_quality")
    assert (rule.check.read(stats), rule.explain(stats, bool(up_m_s))) == (bool(up_m_s), reason)
