import numpy as np
import pytest
from scipy.integrate import quad

from drivers import Head
from monitor.config.site import Rotor
from tests.support import known_flow
from tests.support.running import process

DEPTH_M = 40.0


def speed_at(height_m):
    return 2.2 * (height_m / 20) ** (1 / 7)


def disk_speed(hub_m, radius_m):
    cubes = quad(lambda z: speed_at(hub_m + z) ** 3 * 2 * np.sqrt(radius_m**2 - z * z), -radius_m, radius_m)[
        0
    ]
    return np.cbrt(cubes / (np.pi * radius_m**2))


def sheared_stream(seed=1, seconds=600):
    head = Head(rate_hz=2, cells=34, vertical_beam=True, heading_deg=90)
    beams = known_flow.earth_beams("signature", head)
    velocity = known_flow.beam_velocities(np.random.default_rng(seed), beams, head, seconds, 90, speed_m_s=0)
    velocity += beams[:, :1] * speed_at(0.7 + 1.5 + np.arange(34))
    return known_flow.stream("signature", head, velocity, (DEPTH_M - 0.7) * 1025 * 9.81e-4)


def test_fixed_and_floating_rotors_in_shear():
    rotors = {"floating": Rotor(diameter=10.0, hub_depth=12.0), "high": Rotor(diameter=10.0, hub_height=38.0)}
    site = {"rotor": Rotor(diameter=18.0, hub_height=15.0), "rotors": rotors, "flood_direction": 260.0}
    messages = process(sheared_stream(), with_flow=True, site=site, height=0.7, window=600, hop=600)
    (stats,), flow = messages["stats"], messages["flow"]
    fixed, floating = stats["rotor"], stats["rotors"]["floating"]
    assert (fixed["speed"], floating["speed"]) == pytest.approx(
        (disk_speed(15, 9), disk_speed(28, 5)), rel=0.002
    )
    assert fixed["speed_difference"] == pytest.approx(speed_at(24) - speed_at(6), rel=0.03)
    assert fixed["power_density"] == pytest.approx(512.5 * disk_speed(15, 9) ** 3, rel=0.01)
    assert fixed["ti_u"] == pytest.approx(0.2 / speed_at(15), rel=0.06)
    assert floating["hub_height"] == pytest.approx(28, abs=0.01)
    assert stats["rotors"]["high"]["speed"] is None
    assert "disk_unseen" in stats["flags"]
    assert stats["tide"]["state"] == "ebb"
    assert np.mean([each["rotors"]["floating"]["speed"] for each in flow]) == pytest.approx(
        disk_speed(28, 5), rel=0.02
    )
    assert flow[-1]["rotor"]["ti_u"] == pytest.approx(fixed["ti_u"], rel=0.08)


@pytest.mark.parametrize("heading_deg", [90.0, 120.0])
def test_the_bounds_on_ti_widen_with_misalignment_and_hold_the_truth(heading_deg):
    data = known_flow.profiler_stream(1, vertical_beam=True, heading_deg=heading_deg)
    cells = {key: np.mean(each) for key, each in process(data, window=600, hop=600)["stats"][0]["cells"].items()
             if key in ("misalignment", "ti_u_low", "ti_u_high", "anisotropy", "ti_total")}  # fmt: skip
    assert cells["misalignment"] == pytest.approx(heading_deg - 90, abs=0.5)
    # With σx and σy in the head's axes, σu lies within σx·cos φ ± σy·sin φ.
    turn = known_flow.about(2, heading_deg - 90)
    sigma_x, sigma_y, _ = np.sqrt(np.diag(turn @ known_flow.TENSOR @ turn.T))
    along, across = sigma_x * turn[0, 0], sigma_y * turn[1, 0]
    assert (cells["ti_u_low"], cells["ti_u_high"]) == pytest.approx(
        ((along - across) / 2, (along + across) / 2), rel=0.08
    )
    assert cells["anisotropy"] == pytest.approx(0.012 / 0.064, rel=0.08)
    assert cells["ti_total"] == pytest.approx(np.sqrt(0.076 / 3) / 2, rel=0.04)
