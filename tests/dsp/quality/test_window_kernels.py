"""The window's kernels against plain NumPy."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from dsp.quality.spikes import despike, longest_repeat
from dsp.quality.thresholds import verdict_shares
from dsp.quality.wraps import unwrap
from tests.support.known_flow import eddies

METHODS = ["median", "acceleration", "phase_space"]


def mad(values):
    thinned = np.sort(values[:: -(-len(values) // 256)])
    return 1.4826 * thinned[len(thinned) // 2]


def despiked(series, rate_hz, method):
    slots = np.flatnonzero(~np.isnan(series))
    x = series[slots].astype(float)
    padded = np.pad(x, 2, "reflect")
    off = x - np.median(sliding_window_view(padded, 5), axis=1)
    bend, slope = abs(x - (padded[1:-3] + padded[3:-1]) / 2), (padded[3:-1] - padded[1:-3]) / 2
    centre = mad(x) / 1.4826
    deviation = mad(abs(x - centre))
    blocks = len(x) // max(64, round(20 * rate_hz))
    parts = np.split(bend, np.arange(1, blocks) * len(x) // blocks)
    scale = np.concatenate([np.full(len(part), max(mad(part), 0.2 * deviation)) for part in parts])
    radius = np.array([(x - centre) / deviation, slope / max(mad(abs(slope)), 0.1 * deviation), bend / scale])
    is_spike = {
        "median": abs(off) > 4.5 * scale,
        "acceleration": abs(off) * rate_hz > 9.81,
        "phase_space": (radius**2).sum(axis=0) > 2 * np.log(len(x)),
    }[method] & (abs(off) > 3 * scale)
    if method == "median":
        x += np.clip(off, -3 * scale, 3 * scale) - off
    result = series.copy()
    result[slots] = np.where(is_spike, np.nan, x)
    return result


def water(rng, rows=4, pings=3000, rate_hz=16):
    return (1 + 0.1 * eddies(rng, (rows,), pings, rate_hz) + rng.normal(0, 0.05, (rows, pings))).astype("f4")


@pytest.mark.parametrize("method", METHODS)
def test_despiking_matches_numpy_and_finds_the_spikes(method):
    rng = np.random.default_rng(1)
    series = water(rng)
    spikes = rng.random(series.shape) < 0.01
    series[spikes] += rng.choice([-1, 1], spikes.sum()) * rng.uniform(1, 3, spikes.sum())
    series[rng.random(series.shape) < 0.05] = np.nan
    expected, gaps = [despiked(row, 16, method) for row in series], np.isnan(series).sum(axis=1)
    found = despike(series, 16, method)
    np.testing.assert_allclose(series, expected, atol=1e-5)
    assert np.isnan(series[spikes]).all()
    np.testing.assert_array_equal(found.dropped, np.isnan(series).sum(axis=1) - gaps)


@pytest.mark.parametrize("method", METHODS)
def test_waves_a_gust_and_a_step_survive(method):
    series, time_s = water(np.random.default_rng(2), rate_hz=4), np.arange(3000) / 4
    series[1] += 0.8 * np.sin(2 * np.pi * time_s / 6)
    series[2] += np.interp(time_s, [300, 302, 304, 306], [0, 1.5, 1.5, 0])
    series[3] += 1.5 * (time_s > 500)
    before = series.copy()
    found = despike(series, 4, method)
    np.testing.assert_allclose(np.nanvar(series, axis=1), before.var(axis=1), rtol=0.01)
    np.testing.assert_array_equal(series[2, 1200:1224], before[2, 1200:1224])
    np.testing.assert_array_equal(series[3, 1995:2005], before[3, 1995:2005])
    assert found.jumps.tolist() == [0, 0, 0, 1]


def test_empty_short_and_constant_series_are_left_alone():
    series = np.full((3, 100), np.nan, np.float32)
    series[1, :3], series[2] = [0, 9, 0], 1
    before = series.copy()
    despike(series, np.nan, "phase_space")
    np.testing.assert_array_equal(series, before)


def test_repeats_and_verdicts_match_numpy():
    values = np.random.default_rng(3).integers(0, 3, (200, 4, 5)).astype(np.uint8)
    np.testing.assert_allclose(verdict_shares(values), [(values == v).mean(axis=0) for v in range(9)])
    series = np.ascontiguousarray(values.reshape(200, -1).T, np.float32)
    runs = np.array([np.diff(np.flatnonzero(np.r_[1, np.diff(row), 1])).max() for row in series])
    np.testing.assert_array_equal(longest_repeat(series, 6), np.where(runs >= 6, runs, 0))


def wrapped(values):
    return ((values + 1) % 2 - 1).astype(np.float32)


@pytest.mark.parametrize("sign", [1, -1])
def test_wraps_are_undone_until_the_side_is_in_doubt(sign):
    means = np.array([0.3, 0.7, 0.88, 1.0, 1.12, 1.4])[None, :, None]
    true = sign * (means + np.random.default_rng(4).normal(0, 0.1, (1, 6, 1000)))
    beams = wrapped(true)
    found = unwrap(beams, np.ones(1), from_last_cell=False)
    assert found.ambiguous.tolist() == [[False] * 3 + [True] * 3]
    np.testing.assert_allclose(beams[:, :3], true[:, :3], atol=1e-6)
    np.testing.assert_array_equal(found.count[:, :3], (abs(true[:, :3]) > 1).sum(axis=2))
