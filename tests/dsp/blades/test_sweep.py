from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from benchmarks.validation.blades import (
    HEIGHT_M,
    SHEAR_M_S,
    example,
    ideal_rotor,
    inputs,
    once_per_revolution,
    twin_error,
    twin_moment,
)
from dsp.fatigue.blades import BladeModel, Polar, Sweep
from dsp.fatigue.blades.blade import Elements


def swept(*arguments, model=None):
    return Sweep(model or example()).push(*arguments)


def with_polar(polar):
    blade = example().blade
    return BladeModel(replace(blade, polars=(polar,) * len(blade.polars)), 1025, tip_speed_ratio=5)


def test_ideal_rotor():
    induction, thrust = ideal_rotor()
    assert induction == pytest.approx(1 / 3, rel=0.01)
    assert thrust == pytest.approx(8 / 9, rel=0.01)


def test_shear_loads_the_root_once_a_revolution_and_uniform_flow_never():
    swing, harmonic = once_per_revolution(SHEAR_M_S)
    assert harmonic == 1
    assert swing > 0.1
    assert once_per_revolution(np.full(len(HEIGHT_M), 2.0))[0] < 1e-9


@pytest.mark.parametrize(("ratio", "pitch"), [(2.0, 0.0), (5.0, 6.0), (9.0, -2.0)])
def test_against_the_twin_in_stall_pitched_and_heavily_loaded(ratio, pitch):
    assert twin_error(ratio, pitch) < 0.01


def test_blocks_change_nothing():
    random = np.random.default_rng(2)
    along = SHEAR_M_S + random.normal(0, 0.2, (200, len(HEIGHT_M)))
    along[random.random(along.shape) < 0.03] = np.nan
    arguments = inputs(along, rate_hz=4)
    arguments[0][90:] += 2 * 10**9
    arguments[4] += random.normal(0, 0.05, 200)
    sweep = Sweep(example())
    parts = [sweep.push(*(x[a:b] for x in arguments)) for a, b in pairwise([0, 1, 1, 2, 90, 91, 150, 200])]
    for whole, pieces in zip(swept(*arguments), zip(*parts, strict=True), strict=True):
        np.testing.assert_array_equal(whole, np.concatenate(pieces))


def test_gaps_and_steps_back_are_not_bridged_but_a_lost_ping_is():
    arguments = inputs(SHEAR_M_S, 40, rate_hz=4)
    for ping, shift_s in ((10, 0.25), (20, 3), (25, 3), (30, -60)):
        arguments[0][ping:] += int(shift_s * 1e9)
    assert list(np.flatnonzero(np.isnan(swept(*arguments)[0]).any(axis=1))) == [0, 20, 25, 30]


@pytest.mark.parametrize(
    ("bad", "whole"), [([18], True), ([18, 19], False), (range(23, 29), True), (range(21, 29), False)]
)
def test_bad_cells(bad, whole):
    profile = SHEAR_M_S.copy()
    profile[list(bad)] = np.nan
    moment, clean = (swept(*inputs(each, 12))[0][1:] for each in (profile, SHEAR_M_S))
    known = np.isfinite(moment)
    assert known.all() == whole
    assert known.mean() > 0.4
    assert moment[known] == pytest.approx(clean[known], rel=0.005)


def test_cells_may_run_downward():
    down = swept(*inputs(SHEAR_M_S[::-1], 8, height_m=HEIGHT_M[::-1]))[0]
    np.testing.assert_allclose(down, swept(*inputs(SHEAR_M_S, 8))[0])


@pytest.mark.parametrize("along", [[2.0], [1.9, np.nan, 2.1]])
def test_cells_at_one_height_are_uniform_inflow(along):
    moment, flagged = swept(*inputs(along, 3, height_m=3.0))
    assert moment[1:] == pytest.approx(twin_moment(example().blade, lambda _: 2.0, 10 / 9), rel=0.005)
    assert not flagged.any()


def test_a_fixed_speed_needs_no_basis():
    arguments = inputs(SHEAR_M_S, 4)
    arguments[4][:] = np.nan
    assert np.isnan(swept(*arguments)[0]).all()
    assert np.isfinite(swept(*arguments, model=example(rpm=12.0))[0][1:]).all()


def test_an_angle_outside_the_polar_is_flagged_and_still_loaded():
    polar = example().blade.polars[0]
    kept = np.abs(polar.angle_deg) <= 10
    model = with_polar(Polar(polar.angle_deg[kept], polar.lift[kept], polar.drag[kept]))
    moment, flagged = swept(*inputs(np.array([[2.0], [2.0], [4.0]]), height_m=15.0), model=model)
    assert list(flagged) == [False, False, True]
    assert moment[2, -1] > moment[1, -1] > 0


def test_an_element_without_a_solution_is_flagged_and_still_loaded():
    # Without drag, so much lift at every angle leaves no root in the bracket.
    model = with_polar(Polar(np.array([-180.0, 180.0]), np.full(2, 9.0), np.zeros(2)))
    moment, flagged = swept(*inputs([2.0], 2, height_m=15.0), model=model)
    assert flagged[1]
    assert (moment[1] > swept(*inputs([2.0], 2, height_m=15.0))[0][1]).all()


def test_reversed_flow_is_flagged_and_makes_no_jump():
    along = np.array([[2.0], [2.0], [1e-6], [-1e-6]])
    moment, flagged = swept(*inputs(along, height_m=15.0), model=example(rpm=12.0))
    assert flagged[3]
    assert abs(moment[3, -1] - moment[2, -1]) < 1e-4 * moment[1, -1]


@pytest.mark.parametrize(("rate_hz", "resolved"), [(1, False), (4, True)])
def test_a_fast_tank_rotor_is_resolved_or_flagged(rate_hz, resolved):
    arguments = inputs(SHEAR_M_S, 4 * rate_hz + 1, rate_hz, HEIGHT_M / 30, 0.5)
    moment, flagged = swept(*arguments, model=example(0.6, rpm=420.0))
    assert flagged[1:].all() != resolved
    if resolved:
        assert np.abs(np.fft.rfft(moment[1:].ravel()))[1:].argmax() + 1 == 28


def test_polars_blend_between_stations():
    angle = np.array([-180.0, 180.0])
    blade = example().blade
    polars = tuple(Polar(angle, np.full(2, radius), np.zeros(2)) for radius in blade.radius_m)
    elements = Elements(replace(blade, polars=polars))
    assert elements.coefficients(np.zeros_like(elements.radius_m))[0] == pytest.approx(elements.radius_m)
