"""What a kill, and damage to the data folder, may cost. The whole monitor runs, in virtual time."""

import numpy as np
import pytest

from monitor.archive import segments
from tests.support.control_room import ControlRoom
from tests.support.field_faults import Scene


def with_thrust(text, *_):
    return text.replace("[rotor]", "[rotor]\nthrust_coefficient = 0.8")


def thrust_fatigue(room):
    return room.messages["stats"][-1][1]["rotor"]["thrust_fatigue"]


@pytest.mark.parametrize("killed_s", [27.2, 30.6])
def test_pings_archived_before_a_kill_are_counted_after_a_long_outage(tmp_path, killed_s):
    room = ControlRoom(tmp_path, Scene(seconds=712, restarts=((killed_s, 700),)), hop=10, prepare=with_thrust)
    last_s = max(at_s for at_s, _ in room.messages["stats"])
    assert thrust_fatigue(room)["total_observed_s"] == pytest.approx(killed_s + last_s - 700, abs=1)
    assert thrust_fatigue(room)["total_unobserved_s"] == pytest.approx(700 - killed_s, abs=1)


def test_damaged_state_records_are_set_aside_and_cost_little(tmp_path, caplog):
    def damage(text, run, folder):
        for path in folder.glob("state/**/*.json"):
            path.write_bytes(path.read_bytes()[:20])
        return with_thrust(text)

    scene = Scene(seconds=62, speeds=((0, 3.6),), restarts=((45, 46),))
    room = ControlRoom(tmp_path, scene, hop=10, prepare=damage)
    assert room.messages["status"][-1][1]["counters"]["damaged_states"] >= 1
    assert "fatigue-thrust.json is damaged and was set aside" in caplog.text
    assert list(room.data.glob("state/one/fatigue-thrust.json.damaged-*"))
    assert thrust_fatigue(room)["total_observed_s"] == pytest.approx(59, abs=1.5)
    assert room.state_at(61)[0] == "firing"


def newer_format(index):
    return index[:8] + b"\xff" + index[9:]


def wild_times(index):
    header = segments.HEADER.size + segments.HEADER.unpack(index[: segments.HEADER.size])[3]
    records = np.frombuffer(index[header:], "<i8").copy().reshape(-1, 2)
    records[len(records) // 2 :, 0] += np.random.default_rng(1).integers(
        10**17, 10**18, (len(records) + 1) // 2
    )
    return index[:header] + records.tobytes()


@pytest.mark.parametrize("spoil", [newer_format, wild_times, None])
def test_a_damaged_archive_costs_only_the_refill(tmp_path, spoil):
    def damage(text, run, folder):
        for path in folder.glob("raw/one/*.times"):
            if spoil:
                path.write_bytes(spoil(path.read_bytes()))
            else:
                path.unlink()
                path.mkdir()
        return text

    scene = Scene(seconds=22, speeds=((16, 2.4), (17, 3.6)), restarts=((12, 13),))
    room = ControlRoom(tmp_path, scene, prepare=damage)
    assert (room.state_at(14)[0], room.state_at(20)[0]) == ("resolved", "firing")
    (_, flow), (_, status) = room.messages["flow"][-1], room.messages["status"][-1]
    assert flow["time"][:18] == status["time"][:18]
    assert (status["counters"]["faults"], status["counters"]["restarts"], status["error"]) == (0, 0, None)
    assert status["counters"]["pings"] <= 4 * 9


def test_a_rest_of_almost_one_window_is_not_observed_time(tmp_path):
    # The window that ends at 80 s holds the last ping before the cut and the first after it.
    room = ControlRoom(tmp_path, Scene(seconds=101, cuts=((20.2, 79.5, None),)), hop=20, prepare=with_thrust)
    pings = room.messages["status"][-1][1]["counters"]["pings"]
    assert thrust_fatigue(room)["total_observed_s"] == pytest.approx(pings / 4, abs=1)
