"""The three-dimensional flow: what its instruments read, against its own points."""

from dataclasses import replace

import numpy as np
import pytest

from drivers import Head
from monitor.simulator import Eddies, Flow, Stresses, Truth, VirtualInstrument, Waves
from monitor.simulator.geometry import Geometry
from monitor.simulator.segments import Cadence
from monitor.simulator.water import Water

FLOW = Flow(depth_m=10, direction_deg=90, shear_exponent=0, eddies=Eddies(length_m=2, speed_scatter=0))


def read(flow, seconds=120, rate_hz=4, **placed):
    head = Head(rate_hz=rate_hz, cells=6, vertical_beam=True, heading_deg=90)
    instrument = VirtualInstrument("signature", head, flow, seed=3, **placed)
    return instrument.readings(round(seconds * rate_hz)).channels_m_s


def test_probes_read_the_stresses_that_the_flow_states():
    flow = replace(FLOW, eddies=Eddies(length_m=1.5, distortion=2.5, flat_share=0.3, flat_length_m=5))
    found = Truth(flow, rate_hz=2).stresses([2, 5, 8], 4000, 4000).mean(axis=(0, 1))
    assert found == pytest.approx(flow.stresses_at().matrix, abs=0.003)


def test_a_cell_is_the_weighted_mean_of_the_points_in_it():
    """Gauss's points across the beam, and an even row along it."""
    seen = read(FLOW, 30)[:, 0, 3]
    along = np.array([np.sin(np.radians(25)), 0, np.cos(np.radians(25))])
    path_m, cell_m = 4.5 / along[2], 1 / along[2]
    nodes, weights = np.polynomial.hermite_e.hermegauss(3)
    across = np.array([[0, 1, 0], np.cross(along, [0, 1, 0])]) * np.radians(0.8) * path_m
    offsets = (nodes[:, None, None] * across[0] + nodes[:, None] * across[1]).reshape(9, 1, 3)
    steps = np.linspace(-1, 1, 41)
    points = [0, 0, 0.7] + (path_m + cell_m * steps)[:, None] * along + offsets
    geometry = Geometry.of_points(np.tile(along, (9, 1)), points, top_hz=4.0)
    velocity = Water(FLOW, geometry, Cadence(4, 0.0), seed=3).sample(0, 120)[0]
    shares = np.outer(np.outer(weights, weights), 1 - np.abs(steps))
    assert seen == pytest.approx((velocity * shares).sum(axis=(1, 2)) / shares.sum(), abs=0.008)
    assert seen.std() < 0.9 * velocity[:, 4, 20].std()


def test_slow_pings_are_instants_of_the_same_water():
    assert read(FLOW, rate_hz=0.5)[:, :4] == pytest.approx(read(FLOW)[::8, :4], abs=1e-4)


@pytest.mark.parametrize(("scatter", "least", "most"), [(0.0, 0.97, 1.0), (0.2, 0.4, 0.85)])
def test_eddies_drift_with_the_flow_and_change_only_if_they_evolve(scatter, least, most):
    flow = replace(FLOW, eddies=Eddies(length_m=2, speed_scatter=scatter))
    here, further = read(flow)[:-16, 4], read(flow, position_m=(8.0, 0.0))[16:, 4]
    assert least < np.corrcoef(here.ravel(), further.ravel())[0, 1] <= most


@pytest.mark.parametrize("spread_deg", [0, 30])
def test_short_crested_waves_move_the_water_sideways(spread_deg):
    waves = (Waves(hm0_m=1, tp_s=5, spread_deg=spread_deg),)
    flow = Flow(
        depth_m=10, speed_m_s=0.05, length_scale_m=0.1, direction_deg=90, stresses=Stresses(), waves=waves
    )
    probe = VirtualInstrument("vector", Head(rate_hz=2, heading_deg=90), flow, height_m=8)
    u, v, _ = probe.readings(8000).channels_m_s[..., 0].var(axis=0)
    assert v / (u + v) == pytest.approx((1 - np.exp(-2 * np.radians(spread_deg) ** 2)) / 2, abs=0.03)


def test_the_simple_flow_has_no_truth_at_a_point():
    with pytest.raises(ValueError, match="eddies"):
        Truth(Flow())
