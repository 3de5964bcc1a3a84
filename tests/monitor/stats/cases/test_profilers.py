"""Other people's profilers. Right values are from an independent reader, or the file's own bottom track and echo."""

from dataclasses import replace

import numpy as np
import pytest

from drivers import Head
from monitor.config.qc import Qc
from monitor.config.site import Rotor
from tests.support import known_flow
from tests.support.cases import cell, decoded, messages_of, pings_of, whole, window_ending
from tests.support.needs import case, recording
from tests.support.running import numbers


def reach_m(message):
    """The height of the last cell that has a speed."""
    return numbers(message["cells"]["height"])[np.isfinite(numbers(message["cells"]["speed"]))][-1]


def absolute(**changes):
    """`POFF=0`, 60.56 dbar, and an echo that peaks at 50.5 m."""
    pings = pings_of(recording("Sig_SkippedPings01.ad2cp"))
    return replace(
        pings, setup=replace(pings.setup, pressure_offset_dbar=changes.pop("offset", 0.0)), **changes
    )


@pytest.mark.parametrize(
    ("changes", "config", "conflicts"),
    [
        ({}, {}, False),
        ({"amplitude_db": None}, {}, False),
        ({"offset": None}, {}, True),
        ({"offset": None}, {"pressure_offset": 10.1}, False),
        ({"pressure_dbar": None}, {}, False),
        ({"pressure_dbar": np.full(100, 35, "f4"), "offset": 9.5}, {}, True),
        ({"offset": None, "amplitude_db": None, "boundary_distance_m": np.full(100, 50.4, "f4")}, {}, True),
    ],
    ids=["as recorded", "offset alone", "echo", "site file", "no sensor", "broken sensor", "altimeter"],
)
def test_the_surface_is_found_whatever_the_pressure_says(changes, config, conflicts):
    stats, flow = whole(absolute(**changes), with_flow=True, **config)
    assert stats["depth"] == pytest.approx(50.4, abs=0.5)
    assert 43 < reach_m(stats) < 46
    assert all(reach_m(message) < 50 for message in flow)
    assert ("depth_conflict" in stats["flags"]) == conflicts


def test_a_given_depth_wins():
    stats = whole(absolute(), depth=40.0)
    assert (stats["depth"], reach_m(stats)) == (40, pytest.approx(35, abs=1))
    assert "depth_conflict" in stats["flags"]
    # But not so far as to measure the air at low tide.
    stats = whole(absolute(), depth=52.5)
    assert stats["depth"] == 52.5
    assert reach_m(stats) < 45


def test_an_echo_short_of_a_distant_surface_is_not_the_surface():
    stats = whole(pings_of(recording("RDI_test01.000")))
    assert stats["depth"] == pytest.approx(214.3, abs=0.5)
    assert np.isfinite(numbers(stats["cells"]["speed"])).all()


def test_without_pressure_the_echo_masks_the_air():
    stats = window_ending(case("averaged_15min.000"), 3600, "05-20T19:00")
    assert stats["depth"] == pytest.approx(27, abs=1)
    assert 20 < reach_m(stats) < 25


def test_a_ship_gives_the_speed_over_the_ground():
    pings = pings_of(case("ship_underway.ENR"))
    stats = window_ending(case("ship_underway.ENR"), 300, "20:00")
    assert cell(stats, 10)["speed"] == pytest.approx(0.21, abs=0.02)
    assert cell(stats, 10)["direction"] is cell(stats, 10)["uu"] is None
    assert {"over_ground", "moving", "no_compass"} <= set(stats["flags"])
    flow = messages_of(pings, ("flow",))["flow"]
    assert np.nanmax(numbers([message["speed"] for message in flow])) < 1
    assert all("over_ground" in message["flags"] and message["ti_u"] is None for message in flow)


def test_where_the_ships_speed_is_unknown_the_flag_says_so():
    pings = pings_of(case("ship_underway.ENR"))[:92]
    untracked = replace(pings, track_velocity_m_s=None, navigation_velocity_m_s=None)
    for lost in (untracked, replace(pings, track_velocity_m_s=pings.track_velocity_m_s * np.nan)):
        stats, flow = whole(lost, with_flow=True)
        assert cell(stats, 10)["speed"] == pytest.approx(5.46, abs=0.03)
        assert all("relative_to_head" in message["flags"] for message in (stats, *flow))
    assert "relative_to_head" not in whole(untracked, height=340.0)["flags"]


def test_a_ping_that_lost_the_bed_does_not_show_the_ships_speed():
    pings = pings_of(case("ship_underway.ENR"))[:92]
    track = pings.track_velocity_m_s.copy()
    track[40:45] = np.nan
    stats, flow = whole(replace(pings, track_velocity_m_s=track), with_flow=True)
    assert [message["speed"] for message in flow[40:45]] == [None] * 5
    assert cell(stats, 10)["speed"] == pytest.approx(0.21, abs=0.03)


def test_navigation_stands_in_for_bottom_track_once_the_declination_is_given():
    pings = pings_of(case("winriver01.PD0"))[46:92]
    by_track = np.einsum("pea,pa->pe", pings.rotation[:, :2], pings.track_velocity_m_s)
    magnetic, true = (np.nanmean(each, axis=0) for each in (by_track, pings.navigation_velocity_m_s))
    declination = float(np.degrees(np.arctan2(*true) - np.arctan2(*magnetic)) + 180) % 360 - 180
    untracked = replace(pings, track_velocity_m_s=pings.track_velocity_m_s * np.nan)
    assert {"relative_to_head", "moving"} <= set(whole(untracked)["flags"])
    stats = whole(untracked, declination=declination)
    assert "over_ground" in stats["flags"]
    assert cell(stats, 2)["speed"] == pytest.approx(cell(whole(pings), 2)["speed"], abs=0.06)


@pytest.mark.parametrize("has_track", [True, False])
def test_nothing_is_measured_under_the_bed(has_track):
    pings = pings_of(case("under_the_bed.PD0"))
    if not has_track:
        pings = replace(pings, track_distance_m=None, track_velocity_m_s=None, navigation_velocity_m_s=None)
    windows = messages_of(pings, window=60, hop=60)["stats"]
    stats = next(each for each in windows if "12:07:00" in each["time"])
    assert cell(stats, 0)["height"] + cell(stats, 0)["range"] == pytest.approx(0.56, abs=0.06)
    assert np.isnan(numbers(stats["cells"]["speed"])[numbers(stats["cells"]["range"]) > 0.5]).all()
    assert cell(stats, 2)["speed"] == pytest.approx(0.372, abs=0.01)
    if has_track:
        assert cell(stats, 2)["direction"] == pytest.approx(37, abs=2)
    else:
        assert "relative_to_head" in stats["flags"]


def test_a_head_that_looks_down_has_its_depth_from_the_bed():
    stats = window_ending(case("winriver01.PD0"), 60, "08:12")
    assert 54 < stats["depth"] < 60
    assert reach_m(stats) > 0
    assert cell(stats, 0)["height"] == pytest.approx(stats["depth"] - 0.42 - 2.27, abs=0.2)


def test_pressure_alone_gives_it_no_depth_but_still_places_a_floating_hub():
    head = Head(rate_hz=1, cells=20, looking_up=False)
    velocity = known_flow.earth_beams("signature", head)[:, :1] * np.linspace(1, 2.9, 20)
    pings = decoded([known_flow.stream("signature", head, np.tile(velocity, (60, 1, 1)), pressure_dbar=2.0)])
    stats, flow = whole(pings, with_flow=True, site={"rotor": Rotor(diameter=1.0, hub_depth=12.5)})
    assert stats["depth"] is None
    assert [stats["rotor"]["speed"], flow[-1]["rotor"]["speed"]] == pytest.approx([1.9, 1.9], abs=0.02)


def test_the_instruments_own_three_beam_solution_stands():
    found, true = (
        cell(window_ending(case(name), 3600, "18:00"), 2)
        for name in ("dead_beam_earth.000", "dead_beam_earth_original.000")
    )
    assert found["speed"] == true["speed"] == pytest.approx(0.143, abs=0.001)
    assert found["direction"] == pytest.approx(305, abs=1)
    assert set(found["flags"]) - set(true["flags"]) == {"beam_missing"}


def test_a_fast_tide_is_whole_or_null():
    stats = window_ending(case("five_m_s_earth.000"), 300, "20:00")
    assert [cell(stats, 2)["speed"], cell(stats, 10)["speed"]] == pytest.approx([4.98, 5.01], abs=0.01)
    stats = window_ending(case("five_m_s_earth.000"), 300, "20:00", qc=Qc(max_speed=5))
    for found in (cell(stats, 2), cell(stats, 10)):
        assert found["speed"] is None
        assert "too_fast" in found["flags"]
        assert "no_echo" not in found["flags"]


def test_a_tilted_heads_cells_are_mapped_to_height():
    stats = window_ending(case("binmap_tilted.000"), 300, "10:25")
    assert [cell(stats, 18)["speed"], cell(stats, 19)["speed"]] == pytest.approx([0.115, 0.14], abs=0.015)
    assert cell(stats, 18)["height"] == pytest.approx(cell(stats, 18)["range"])


def test_a_sound_five_beam_record_keeps_its_means():
    pings = pings_of(case("sequim_five_beam.ad2cp"))
    stats = whole(pings)
    beams = np.nanmean(pings.channels_m_s[:, :4, 2:12], axis=0)
    east, north, _ = pings.rotation.mean(axis=0) @ np.linalg.pinv(pings.setup.channel_vectors[:4]) @ beams
    assert stats["cells"]["speed"][2:12] == pytest.approx(np.hypot(east, north), abs=0.03)
    assert not {"depth_conflict", "relative_to_head"} & set(stats["flags"])
