"""A rule is clear only on fresh data that could have shown the fault. The whole monitor runs, in virtual time."""

import pytest

from monitor.alerts import reasons
from tests.support.control_room import ControlRoom, is_clear_and_valid
from tests.support.field_faults import Scene, random_scene

# `hold` plus 2 s.
MOST_S = 4.0
AGE, SPEED, INVALID = 10, 11, 0xFFFF


def test_a_fouled_beam_hides_no_overspeed_and_is_reported(tmp_path):
    scene = Scene(seconds=25, speeds=((8, 2.4), (9, 3.6)), fouled=((5, 25, 0, 0.0),))
    room = ControlRoom(tmp_path, scene, hop=5)
    assert [state for _, state, _ in room.states(kind="hook")] == ["firing"]
    assert room.state_at(24, "poor_quality")[0] == "firing"
    assert "bad_beam" in room.states("poor_quality")[-1][2]


def test_a_threshold_beyond_the_velocity_range_is_never_clear(tmp_path, caplog):
    speeds = ((4, 2.4), (5, 3.6), (10, 3.6), (12, 4.8), (17, 4.8), (19, 2.4))
    room = ControlRoom(tmp_path, Scene(seconds=24, speeds=speeds, range_m_s=1.25), hop=5)
    beyond = "the threshold of 3 m/s is beyond the instrument's velocity range of 2.96 m/s"
    assert room.state_at(3) == room.state_at(23) == ("unknown", beyond)
    assert room.state_at(9)[0] == "firing"
    assert room.state_at(16) == ("unknown", "flow.rotor.speed is null, with the flag phase_wrap")
    assert not any(clear for time_s, clear in room.looks if time_s > 1)
    assert f"overspeed can never be clear on one: {beyond}" in caplog.text


@pytest.mark.parametrize(("pace", "clock_error_s"), [(1.06, 0), (1.02, 3600)])
def test_a_backlog_that_drains_slowly_is_old_water(tmp_path, pace, clock_error_s):
    room = ControlRoom(tmp_path, Scene(seconds=75, cuts=((8, 28, pace),), clock_error_s=clock_error_s))
    assert is_clear_and_valid(room.block_at(7))
    assert not any(clear for time_s, clear in room.looks if time_s > 10.5)
    block, status = room.block_at(70), room.messages["status"][-1][1]
    assert block[SPEED] == INVALID
    assert 17 < block[AGE] / 100 < 26
    assert room.state_at(70) == ("unknown", reasons.LATE)
    assert room.state_at(70, "data_stale")[0] == "firing"
    assert status["clock_offset_s"] == pytest.approx(clock_error_s, abs=0.3)
    assert (status["link"], status["error"][:21]) == ("up", "the pings arrive late")


def test_old_calm_water_does_not_clear_a_rule_during_an_overspeed(tmp_path):
    speeds = ((20, 2.4), (21, 3.6), (75, 3.6), (76, 2.4))
    room = ControlRoom(tmp_path, Scene(seconds=85, speeds=speeds, cuts=((5, 35, 2.0),)))
    assert [state for _, state, _ in room.states(kind="hook")] == ["unknown", "firing", "resolved"]
    assert not any(clear for time_s, clear in room.looks if 8 < time_s < 77)
    assert len(room.looks[-4][1]) == 3


@pytest.mark.parametrize("stamps_go_on", [False, True])
def test_an_instrument_that_repeats_its_last_ping_is_stale(tmp_path, stamps_go_on):
    room = ControlRoom(tmp_path, Scene(seconds=18, frozen=((5, 14, stamps_go_on),)))
    assert not any(clear for time_s, clear in room.looks if 7.5 < time_s < 14)
    assert room.block_at(8)[SPEED] == INVALID
    assert [state for _, state, _ in room.states("data_stale", "hook")] == ["firing", "resolved"]
    assert "repeats its last ping" in room.messages["status"][12][1]["error"]
    assert len(room.looks[-4][1]) == 3


@pytest.mark.parametrize("restarts", [(), ((12, 14),)], ids=["down for 35 s", "down across a restart"])
def test_a_hook_that_comes_back_gets_the_present_state(tmp_path, restarts):
    scene = Scene(seconds=50, speeds=((4, 2.4), (5, 3.6)), restarts=restarts)
    room = ControlRoom(tmp_path, scene, hook_down=((3, 42),))
    ((at_s, event),) = [each for each in room.hooked if each[1]["name"] == "overspeed"]
    assert 42 <= at_s < 48
    assert (event["kind"], event["state"], event["late"]) == ("alert", "firing", False)
    assert event["id"] == room.messages["alert"][0][1]["id"]


def test_a_hook_is_not_told_twice_and_hears_the_end_of_a_renamed_rule(tmp_path):
    def rename(text, run, _):
        return text.replace('"overspeed"', '"fast"') if run == 2 else text

    room = ControlRoom(
        tmp_path, Scene(seconds=16, speeds=((0, 3.6),), restarts=((4, 5), (9, 10))), prepare=rename
    )
    assert [state for _, state, _ in room.states(kind="hook")] == ["firing", "unknown"]
    assert room.states(kind="hook")[1][2] == reasons.REMOVED
    assert [state for _, state, _ in room.states("fast", "hook")] == ["firing"]


def test_an_all_clear_from_before_a_restart_is_taken_back_if_no_data_come(tmp_path):
    speeds = ((0, 3.6), (3, 3.6), (4, 2.4))
    room = ControlRoom(tmp_path, Scene(seconds=16, speeds=speeds, restarts=((8, 9),), cuts=((8, 16, None),)))
    assert [state for _, state, _ in room.states(kind="hook")] == ["firing", "resolved", "unknown"]
    assert room.states(kind="hook")[-1][0] < 11.5


def test_a_rule_that_never_had_an_event_is_told_to_be_unknown_after_a_restart(tmp_path):
    room = ControlRoom(tmp_path, Scene(seconds=9, restarts=((3, 4),), cuts=((3, 9, None),)))
    ((at_s, state, _),) = room.states(kind="hook")
    assert (state, at_s) == ("unknown", pytest.approx(6, abs=0.5))


@pytest.mark.parametrize("seed", [0, 2])
def test_no_outlet_shows_clear_in_an_overspeed_whatever_goes_wrong(tmp_path, seed):
    room = ControlRoom(tmp_path, random_scene(seed, 150))
    assert 1.5 <= room.false_clear_s <= MOST_S
    assert room.messages["status"][-1][1]["counters"]["faults"] == 0
