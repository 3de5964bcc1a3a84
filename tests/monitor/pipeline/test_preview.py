"""Against a frozen field: a pattern of speed that the mean flow carries unchanged."""

from datetime import datetime

import numpy as np
import pytest

from drivers import Head
from monitor.config.site import Rotor
from tests.support import known_flow
from tests.support.running import numbers, process

SPEED, TOWARD_DEG, RATE_HZ, SECONDS = 2.0, 60.0, 4, 150
ALONG, LEFT = known_flow.flow_axes(TOWARD_DEG)[:2, :2].T
HUB = np.array([100.0, -50.0])
ROTOR = Rotor(diameter=8, hub_height=7, position=tuple(HUB))
TIME_S = np.arange(SECONDS * RATE_HZ) / RATE_HZ


def field(along_m, time_s):
    """Its wavelengths fit the window, so that the rolling mean is the speed that carries it."""
    phase = 2 * np.pi * (time_s - along_m / SPEED) / 60
    return SPEED + 0.15 * np.sin(3 * phase) + 0.1 * np.sin(7 * phase + 1) + 0.05 * np.sin(11 * phase)


def profiler(along_m, sign=1):
    head = Head(rate_hz=RATE_HZ, cells=12, heading_deg=20.0)
    beams = known_flow.earth_beams("signature", head)[:, :2] @ ALONG
    speed = np.broadcast_to(sign, TIME_S.shape) * field(along_m, TIME_S)
    return known_flow.stream("signature", head, speed[:, None, None] * beams[:, None] * np.ones(12))


def hub_beam(cells=28, elevation_deg=0.0, sign=1):
    """Looking upstream, through the slow water ahead of the rotor."""
    level = np.cos(np.radians(elevation_deg))
    ahead_m = (1.5 + np.arange(cells)) * level
    speed = field(-ahead_m, TIME_S[:, None]) * np.where(ahead_m < ROTOR.diameter, 0.7, 1)
    head = Head(rate_hz=RATE_HZ, cells=cells, single_beam=True)
    return known_flow.stream("signature", head, -sign * level * speed[:, None])


def flows(data, site=None, **config):
    site = site or {"rotor": ROTOR}
    return process(data, with_flow=True, site=site, window=60, hop=60, **config)["flow"]


def place(along_m, left_m=0.0):
    return tuple(HUB + along_m * ALONG + left_m * LEFT)


def seconds(texts):
    return np.array([datetime.fromisoformat(text).timestamp() for text in texts]) - known_flow.START_NS / 1e9


@pytest.fixture(scope="module")
def at_the_rotor():
    messages = flows(profiler(0))
    assert not any("preview" in each["rotor"] or "no_preview" in each["flags"] for each in messages)
    return seconds(each["time"] for each in messages), numbers([each["rotor"]["speed"] for each in messages])


@pytest.mark.parametrize(
    ("data", "config", "distance_m"),
    [
        (lambda: profiler(-40), {"position": place(-40, 5)}, 40),
        (hub_beam, {"bearing": TOWARD_DEG + 180}, 16.5),
        (lambda: hub_beam(cells=14), {"bearing": TOWARD_DEG + 180}, 10.5),
        (lambda: hub_beam(elevation_deg=12), {"bearing": TOWARD_DEG + 180, "elevation": 12}, 16.14),
    ],
)
def test_what_is_announced_is_what_the_rotor_then_meets(at_the_rotor, data, config, distance_m):
    messages = flows(data(), **config)[60 * RATE_HZ : 125 * RATE_HZ]
    previews = [each["rotor"]["preview"] for each in messages]
    arrival_s = seconds(each["arrival"] for each in previews)
    speed, lead_s, distance = (numbers([p[key] for p in previews]) for key in ("speed", "lead_s", "distance"))
    assert speed == pytest.approx(np.interp(arrival_s, *at_the_rotor), abs=0.005)
    assert distance == pytest.approx(distance_m, abs=0.02)
    assert lead_s == pytest.approx(distance_m / SPEED, abs=0.02)
    assert arrival_s - seconds(each["time"] for each in messages) == pytest.approx(lead_s, abs=1e-5)
    assert not any("no_preview" in each["flags"] for each in messages)


@pytest.mark.parametrize(
    ("data", "config"),
    [
        pytest.param(lambda: profiler(40), {"position": place(40)}, id="downstream"),
        pytest.param(lambda: profiler(-40), {"position": place(-40, 9)}, id="aside"),
        pytest.param(lambda: profiler(-40, 0.1), {"position": place(-40)}, id="slack"),
        pytest.param(lambda: profiler(-40), {"position": place(-40), "pitch": 0}, id="no compass"),
        pytest.param(lambda: hub_beam(sign=-1), {"bearing": TOWARD_DEG + 180}, id="looking downstream"),
        pytest.param(
            lambda: hub_beam(cells=6), {"bearing": TOWARD_DEG + 180}, id="all in the induction zone"
        ),
    ],
)
def test_null_where_the_water_tells_nothing_of_the_rotor(data, config):
    messages = flows(data(), **config)
    assert messages[-1]["rotor"]["speed"] > 0
    for each in messages:
        assert each["rotor"]["preview"] == dict.fromkeys(["speed", "lead_s", "arrival", "distance"])
        assert "no_preview" in each["flags"]


def test_between_two_rotors_the_preview_turns_with_the_tide():
    rotors = {
        name: Rotor(diameter=8, hub_height=7, position=place(at))
        for name, at in (("flood", 30), ("ebb", -50))
    }
    messages = flows(profiler(0, np.clip((60 - TIME_S) / 10, -1, 1)), {"rotors": rotors}, position=place(0))
    for ping, distances in ((160, [30, None]), (260, [None, None]), (-1, [None, 50])):
        got = [messages[ping]["rotors"][name]["preview"]["distance"] for name in rotors]
        assert got == pytest.approx(distances, abs=0.02)
        assert messages[ping]["rotor"] == messages[ping]["rotors"]["flood"]


@pytest.mark.parametrize(
    ("data", "config"), [(lambda: profiler(-40), {"position": place(-40)}), (hub_beam, {"bearing": 240})]
)
def test_it_does_not_depend_on_how_the_bytes_are_cut(data, config):
    data = data()
    whole, cut = (
        flows(data, **config),
        flows([data[at : at + 701] for at in range(0, len(data), 701)], **config),
    )
    assert [each["rotor"]["preview"] for each in cut] == [each["rotor"]["preview"] for each in whole]
