"""The kernels that see each ping, against plain NumPy."""

import numpy as np
import pytest

from dsp.flags import Flag
from dsp.geometry import Geometry
from dsp.quality.boundary import SideLobeMask, clear_of_probe
from dsp.quality.causal import CausalScreen
from dsp.quality.sounding import Given, Sounder
from dsp.quality.thresholds import Thresholds, Verdict, screen
from tests.support.known_flow import about

EDGES = np.arange(1.0, 61)
S, C = np.sin(np.radians(25)), np.cos(np.radians(25))
BEAMS = np.array([[S, 0, C], [-S, 0, C], [0, 0, 1]])
JANUS = Geometry(((S, 0, C), (0, -S, C), (-S, 0, C), (0, S, C)))


def clear(pitch_deg, pressure=None, sounded=None, **given):
    """`pressure` is in metres of sea water."""
    rotation, axis = np.float32([about(1, pitch_deg)]), np.array([0.0, 0, 1])
    pressure_dbar = None if pressure is None else np.float32([pressure * 1025 * 9.81e-4])
    sounding = Sounder(axis, EDGES - 1, 1.0, Given(**given)).push(
        np.zeros(1, np.int64),
        rotation,
        pressure_dbar,
        None,
        None if sounded is None else np.float32([sounded]),
    )
    return SideLobeMask(np.vstack([BEAMS, axis]), EDGES, 0.0).clear_cells(rotation, sounding)[0]


@pytest.mark.parametrize(
    ("pitch_deg", "given", "distance_m"),
    [
        (0, {"pressure": 40.5}, 40.5),
        (0, {"pressure": 40.5, "sounded": 38.5}, 38.5),
        (0, {"pressure": 40.5, "sounded": 38.5, "depth_m": 21.5, "height_m": 1.0}, 20.5),
        (0, {"pressure": 40.5, "depth_m": 44.5}, 44.5),
        (0, {"pressure": 40.5, "sounded": 40.5, "depth_m": 44.5}, 40.5),
        (0, {"pressure": 30.6, "sounded": 20.5}, 20.5),
        (0, {"pressure": 50.6, "air_dbar": 10.15}, 40.5),
        (0, {"pressure": 40.5, "sounded": 12.0}, 40.5),
        (20, {"sounded": 38.5}, 38.5 * np.cos(np.radians(20))),
        (0, {"pressure": 0.0, "depth_m": 20.5}, 20.5),
        (0, {"pressure": 0.0, "sounded": 12.0, "height_m": 1.0}, np.inf),
        (180, {"pressure": 2.0, "height_m": 30.5}, 30.5),
        (180, {"pressure": 2.0, "depth_m": 32.5}, 30.5),
        (180, {"sounded": 25.5, "height_m": 30.5}, 25.5),
        (180, {"pressure": 2.0}, np.inf),
    ],
)
def test_cells_are_clear_while_their_path_is_shorter_than_the_way_to_the_boundary(
    pitch_deg, given, distance_m
):
    np.testing.assert_array_equal(clear(pitch_deg, **given), (EDGES / BEAMS[:, 2:] <= distance_m).sum(axis=1))


def test_a_head_on_its_side_has_a_beam_for_the_bed_one_for_the_surface_and_one_for_neither():
    assert clear(90, pressure=20.0, height_m=10.0).tolist() == [int(10 * C), int(20 * C), 60]


def test_without_correlation_a_weak_or_level_echo_is_noise():
    amplitude = np.float32([np.linspace(60, 10, 11), [30] + [11] * 10, [28] * 11, [60] * 11])[None]
    velocity, limits = np.ones_like(amplitude), Thresholds(noise_floor_db=16)
    _, verdicts = screen(velocity, None, amplitude, None, limits, True, np.array([[11, 11, 11, 8]]))
    weak = [amplitude[0, 0] < 16, [True] * 11, [True] * 11]
    np.testing.assert_array_equal(verdicts[0, :3], np.where(weak, Verdict.AMPLITUDE, 0))
    assert verdicts[0, 3].tolist() == [0] * 8 + [Verdict.BOUNDARY] * 3


def push(values, verdicts=None, cuts=(), step_ns=250_000_000):
    values = np.float32(values)
    verdicts = np.zeros(values.shape, np.uint8) if verdicts is None else verdicts
    causal, upright = (
        CausalScreen(JANUS, values.shape[2], 4, 0.1, True),
        np.float32([np.eye(3)] * len(values)),
    )
    blocks = (np.split(each, cuts) for each in (np.arange(len(values)) * step_ns, values, verdicts, upright))
    return map(np.concatenate, zip(*map(causal.push, *blocks), strict=True))


def held_in_numpy(values):
    """A NumPy version of the causal spike test, for too few cells to make a profile."""
    last, scale, side, passed = values[0], 0 * values[0], 0, [values[0]]
    for seen, value in enumerate(values[1:]):
        bound = np.maximum(7 * scale, 0.1 if seen >= 8 else 0.5)
        leap = np.sign(value - last) * (abs(value - last) > bound)
        holds, side = (leap != 0) & (leap != side), leap
        scale = scale + (np.minimum(abs(value - last), bound) - scale) / min(seen + 1, 64)
        last = np.where(holds, last, value)
        passed.append(np.where(holds, np.nan, value))
    return np.array(passed)


def spiky(cells):
    rng = np.random.default_rng(1)
    return rng.normal(1, 0.1, (600, 4, cells)) + rng.choice([-2, 0, 2], (600, 4, cells), p=[0.01, 0.98, 0.01])


def test_the_causal_test_matches_numpy():
    passed, _ = push(spiky(2))
    np.testing.assert_allclose(passed, held_in_numpy(spiky(2)), rtol=1e-6)
    assert np.isnan(passed[abs(spiky(2) - 1) > 1]).mean() > 0.95


def test_the_causal_test_does_not_depend_on_the_blocks():
    values = spiky(12)
    values[100] += 0.5
    verdicts = np.uint8(np.random.default_rng(2).random(values.shape) < 0.3) * 2
    for whole, cut in zip(push(values, verdicts), push(values, verdicts, np.r_[1:200, 350]), strict=True):
        np.testing.assert_array_equal(whole, cut)


def test_rare_pings_are_never_held():
    assert not np.isnan(next(push(spiky(2), step_ns=60 * 10**9))[1:]).any()


def test_lucky_noise_does_not_pass():
    verdicts = np.full((200, 4, 1), Verdict.CORRELATION, np.uint8)
    verdicts[9::10] = 0
    passed, flags = push(np.ones(verdicts.shape), verdicts)
    assert np.isnan(passed).all()
    assert (flags == Flag.NO_ECHO).all()


def test_a_probe_loses_only_the_cells_that_touch_the_sounded_bed():
    far_edge_m, sounded = np.array([0.048, 0.052, 0.056]), np.float32([0.07, 0.053, np.nan, 0])
    assert clear_of_probe(far_edge_m, sounded, 1).ravel().tolist() == [3, 2, 3, 3]
