import numpy as np
import pytest

from dsp.buffers.rolling import RollingMoments
from dsp.buffers.window import WindowBuffer
from dsp.flags import Flag
from dsp.flow import FlowTracker
from dsp.geometry import Geometry
from dsp.settings import Settings
from tests.dsp import twins
from tests.support.known_flow import about

AXES = Geometry(((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)), coincident=True)
NONE_ASKED = np.arange(0)


def level(pings):
    return np.tile(np.eye(3, dtype=np.float32), (pings, 1, 1))


def gappy(rng, pings, cells=3, offset_m_s=0.0):
    time_ns = 1_700_000_000 * 10**9 + np.cumsum(rng.choice([1, 1, 1, 2, 40], pings)) * 125_000_000
    values = rng.normal(offset_m_s, 0.2, (pings, 3, cells)) + np.linspace(0, 2, pings)[:, None, None]
    values[rng.random(values.shape) < 0.1] = np.nan
    return time_ns, values.astype(np.float32)


def assert_matches_direct(ring, time_ns, values, window_s):
    inside = time_ns > time_ns[-1] - window_s * 10**9
    time_s, values = (time_ns[inside] - time_ns[-1]) / 1e9, values[inside].astype(float)
    mean, variance, noise = ring.moments()
    assert len(ring) == inside.sum()
    assert mean == pytest.approx(np.nanmean(values, axis=0), rel=1e-9)
    assert variance == pytest.approx(
        np.apply_along_axis(lambda x: twins.variance(time_s, x), 0, values), rel=1e-7
    )
    assert noise == pytest.approx(np.apply_along_axis(twins.second_difference_noise, 0, values), rel=1e-4)


@pytest.mark.parametrize("offset_m_s", [0.0, 3.0, 1e4])
def test_rolling_moments_equal_direct_ones_while_filling_and_after(offset_m_s):
    time_ns, values = gappy(np.random.default_rng(1), 3000, offset_m_s=offset_m_s)
    ring, start = RollingMoments(AXES, 3, 200), 0
    for stop in (40, 41, 170, 1000, 3000):
        ring.push(time_ns[start:stop], values[start:stop], level(stop - start), NONE_ASKED)
        assert_matches_direct(ring, time_ns[:stop], values[:stop], 200)
        start = stop


def test_a_huge_outlier_leaves_no_trace_the_moment_it_is_out():
    time_ns = np.arange(800) * 10**9
    values = np.random.default_rng(2).normal(1, 0.01, (800, 3, 3)).astype(np.float32)
    values[300] = 1e12
    ring = RollingMoments(AXES, 3, 200)
    ring.push(time_ns[:501], values[:501], level(501), NONE_ASKED)
    assert_matches_direct(ring, time_ns[:501], values[:501], 200)


def test_a_gap_longer_than_the_window_empties_the_ring():
    time_ns, values = gappy(np.random.default_rng(3), 400)
    time_ns[300:] += 10**15
    ring = RollingMoments(AXES, 3, 200)
    ring.push(time_ns, values, level(400), NONE_ASKED)
    assert_matches_direct(ring, time_ns, values, 200)


def test_streamwise_variance_is_that_of_the_velocity_along_the_mean_flow():
    rng = np.random.default_rng(4)
    values = (rng.normal(size=(500, 3)) @ rng.normal(0, 0.1, (3, 3)) + [1.0, -2.0, 0.3]).astype(np.float32)
    time_s = np.arange(500.0)
    flow = RollingMoments(AXES, 1, 300).push(
        np.arange(500) * 10**9, values[..., None], level(500), np.array([499])
    )
    mean = values[200:, :2].mean(axis=0, dtype=float)
    along = values[200:, :2] @ mean / np.hypot(*mean)
    assert flow.speed_m_s[0, 0] == pytest.approx(np.hypot(*mean))
    assert flow.uu_raw_m2_s2[0, 0] == pytest.approx(twins.variance(time_s[200:], along))


def test_flow_is_the_mean_over_good_cells_and_null_without_one():
    values = np.zeros((2, 3, 3), np.float32)
    values[0, :2] = [[1, 2, np.nan], [1, 2, 50]]
    values[1] = np.nan
    flow = FlowTracker(AXES, 3, 60, Settings()).push(np.arange(2), values, level(2), np.arange(2))
    assert (flow.speed_m_s[0], flow.direction_deg[0]) == pytest.approx((1.5 * np.sqrt(2), 45))
    assert np.isnan(flow.speed_m_s[1])
    assert flow.flags[1] & Flag.REJECTED


def test_a_view_of_the_window_survives_later_pings():
    buffer = WindowBuffer()
    buffer.append(np.arange(10), {"a": np.arange(10.0)})
    time_ns, columns = buffer.view(2, 5)
    for step in range(10, 1000):
        buffer.append(np.array([step]), {"a": np.array([-1.0])} | ({"b": np.ones(1)} if step > 997 else {}))
        buffer.drop_before(step - 20)
    assert time_ns.tolist() == columns["a"].tolist() == [2, 3, 4]
    assert len(buffer) == 21
    np.testing.assert_array_equal(buffer.view(997, 1000)[1]["b"], [np.nan, 1, 1])


@pytest.mark.parametrize("seed", range(4))
def test_the_window_holds_its_rows_through_moves_whatever_blocks_and_columns_come(seed):
    random, buffer = np.random.default_rng(seed), WindowBuffer()
    expected, views, end = {name: np.full(40_000, np.nan) for name in "abc"}, [], 0
    while end < 30_000:
        rows = np.arange(end, end := end + random.choice([1, 10, 64, 900], p=[0.8, 0.18, 0.018, 0.002]))
        names = "a" + "b" * (random.random() < 0.9) + "c" * bool(end > 4000 * (seed + 1))
        for name in names:
            expected[name][rows] = random.normal(size=len(rows))
        buffer.append(rows, {name: expected[name][rows] for name in names})
        if random.random() < 0.1:
            buffer.drop_before(end - 1500)
            views.append((np.arange(max(0, end - 1500), end), *buffer.view(0, end)))
    for rows, time_ns, columns in views:
        assert np.array_equal(time_ns, rows)
        for name, values in expected.items():
            assert np.array_equal(columns.get(name, rows * np.nan), values[rows], equal_nan=True)


@pytest.mark.parametrize(
    ("axis", "rms_deg", "is_moving"), [(2, 2.5, False), (2, 3.5, True), (0, 8, False), (0, 14, True)]
)
def test_a_swinging_probe_has_no_rolling_intensity_but_may_roll_about_the_flow(axis, rms_deg, is_moving):
    angles = np.sqrt(2) * rms_deg * np.sin(np.arange(2000))
    rotation = np.array([about(axis, angle) for angle in angles], np.float32)
    values = (np.random.default_rng(1).normal(0, 0.01, (2000, 3)).cumsum(axis=0) / 9 + [1, 0, 0]).astype(
        np.float32
    )
    flow = FlowTracker(AXES, 1, 1200, Settings()).push(
        np.arange(2000) * 10**9, values[..., None], rotation, np.array([1999])
    )
    assert (bool(flow.flags[0] & Flag.MOVING), np.isnan(flow.ti_u[0])) == (is_moving, is_moving)
