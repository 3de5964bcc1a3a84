"""A velocimeter's real signal stays in. Right values are from NumPy on the makers' exports, or are planted."""

from dataclasses import replace

import numpy as np
import pytest

from drivers import Head
from dsp.turbulence.tensor import is_impossible
from monitor.config.qc import Qc
from tests.support import known_flow
from tests.support.cases import cell, decoded, pings_of, whole, with_beams
from tests.support.needs import case, recording
from tests.support.running import numbers, process


def test_a_wake_is_not_taken_for_noise():
    found = cell(whole(pings_of(case("wake_as_noise.ntk"))), 1)
    assert 0.8e-5 < found["uu"] < 2.1e-5
    assert 1.8e-5 < found["vv"] < 3.7e-5
    assert found["uv"] ** 2 < found["uu"] * found["vv"]


def only(pings, cells, channels):
    """A probe with fewer cells or channels, and so fewer ways to show its noise."""
    setup = pings.setup
    setup = replace(
        setup,
        range_m=setup.range_m[cells],
        channel_vectors=setup.channel_vectors[:channels],
        beam_matrix=setup.beam_matrix[:channels],
        cell_matrices=(),
    )
    arrays = {name: values[..., cells] for name, values in pings.arrays().items() if values.ndim == 3}
    return replace(pings, setup=setup, **arrays | {"channels_m_s": arrays["channels_m_s"][:, :channels]})


@pytest.mark.parametrize(
    ("cells", "channels"),
    [(slice(1, 2), 4), (slice(None), 3), (slice(1, 2), 3)],
    ids=["Z2", "cells", "matrix"],
)
def test_each_bound_alone_saves_the_wake(cells, channels):
    found = whole(only(pings_of(case("wake_as_noise.ntk")), cells, channels))["cells"]
    assert 0.7e-5 < found["uu"][len(found["uu"]) // 2] < 2.1e-5


@pytest.mark.parametrize("model", ["vectrino", "vector"])
def test_eddies_with_a_level_spectrum_are_told_from_the_receivers_noise(model):
    rng, head = np.random.default_rng(4), Head(rate_hz=25 if model == "vectrino" else 16)
    water = rng.normal([0.3, 0, 0], [0.03, 0.03, 0.03], (1500, 3))
    channels = [0, 1, 2, 2] if model == "vectrino" else [0, 1, 2]
    quiet = decoded([known_flow.stream(model, head, water[:, channels, None])])
    stats, flow = whole(with_beams(quiet, lambda beams: beams + rng.normal(0, 0.005, beams.shape)), True)
    assert cell(stats)["xx"] == pytest.approx(0.03**2, rel=0.25)
    assert cell(stats)["zz"] == pytest.approx(0.03**2, rel=0.15)
    assert flow[-1]["ti_u"] == pytest.approx(0.1, rel=0.15)


def test_a_profilers_noise_is_held_to_what_differs_between_its_cells():
    rng, head = np.random.default_rng(1), Head(rate_hz=1, cells=8, cell_size_m=0.2)
    beams = known_flow.earth_beams("signature", head)
    shared = rng.normal([0.2, 0, 0], 0.03, (600, 3)) @ beams.T
    data = known_flow.stream("signature", head, shared[..., None] + rng.normal(0, 0.01, (600, 4, 8)))
    (stats,) = process(data, window=600, hop=600)["stats"]
    assert np.nanmean(numbers(stats["beams"]["noise_variance"])) == pytest.approx(1e-4, rel=0.2)


def test_a_tensor_is_impossible_only_beyond_its_errors():
    # uu, vv, ww, uv, uw, vw by cell: possible; uv too large; each pair possible but not all three; no vv.
    terms = np.array(
        [[4, 1, 1, 1.9, 0, 0], [4, 1, 1, 3, 0, 0], [1, 1, 1, 0.9, 0.9, -0.9], [4, -1, 1, 3, 0, 0]]
    ).T
    assert is_impossible(terms, np.full((6, 4), 0.01)).tolist() == [False, True, True, False]
    assert not is_impossible(terms, np.full((6, 4), 1.0)).any()


def test_an_impossible_tensor_is_withheld():
    """X and Y share one white series, and the second vertical is too noisy to show that it is no noise."""
    rng = np.random.default_rng(2)
    shared, (z1, z2) = rng.normal(0, 0.02, 3000), rng.normal(0, 0.02, (2, 3000))
    x, y = 0.01 * known_flow.eddies(rng, (2,), 3000, 50)
    samples = np.column_stack([0.5 + x + shared, y + shared, z1, z2])
    (stats,) = process(known_flow.stream("vectrino", Head(rate_hz=50), samples[..., None]), hop=60)["stats"]
    found = cell(stats)
    assert "impossible_stress" in found["flags"]
    assert found["uu"] is found["uv"] is found["xy"] is found["ti_u"] is None
    assert found["speed"] == pytest.approx(0.5, abs=0.01)


def test_vortex_shedding_is_reported_and_left_in():
    stats = whole(pings_of(case("shedding.ntk")))
    found = cell(stats, 1)
    assert 3.3e-4 < found["vv"] < 4.1e-4
    assert 2.6e-4 < found["tke"] < 3.3e-4
    assert found["vv_no_peaks"] < found["vv"] / 2
    assert stats["vibration"]["frequency"] == pytest.approx(1.16, abs=0.05)
    assert stats["peak"]["removed"] is False


def test_shedding_in_shallow_water_is_no_wave():
    stats = whole(pings_of(case("shedding.ntk")), depth=0.15, height=0.07)
    assert stats["waves"]["hm0"] is None
    assert "vibration" in stats["flags"]


def test_blade_passing_is_removed_only_when_asked():
    pings = pings_of(case("blade_passing.dat"))
    kept, removed = whole(pings), whole(pings, remove_vibration=True)
    assert sum(cell(kept)[f"{term}_raw"] for term in ("uu", "vv", "ww")) / 2 == pytest.approx(
        4.18e-3, rel=0.02
    )
    assert cell(kept)["tke"] == pytest.approx(4.18e-3, rel=0.05)
    # The expected values are the flume's own, from before the peaks were added.
    for value in (cell(kept)["tke_no_peaks"], cell(removed)["tke"], cell(removed)["tke_no_peaks"]):
        assert value == pytest.approx(1.07e-3, rel=0.05)
    assert removed["peak"]["removed"] is True


def test_regular_waves_near_the_bed_are_waves():
    pings = pings_of(case("waves_near_bed.dat"))
    stats = whole(pings, depth=1.0, height=0.15)
    assert stats["waves"]["hm0"] == pytest.approx(0.141, rel=0.05)
    assert "vibration" not in stats["flags"]
    for found in (stats, whole(pings)):
        assert cell(found)["uu"] == pytest.approx(6.0e-3, rel=0.03)
        assert found["peak"]["frequency"] == pytest.approx(1 / 1.53, rel=0.01)
        assert cell(found)["uu_no_peaks"] == pytest.approx(1.08e-3, rel=0.06)


@pytest.mark.parametrize(
    ("cells", "beams", "is_removed"),
    [(slice(None), slice(None), True), (slice(4, 8), slice(None), False), (slice(None), slice(1), False)],
    ids=["the mount", "a wake in some cells", "a wake in one beam"],
)
def test_a_profiler_loses_only_what_moves_every_cell_alike(cells, beams, is_removed):
    head = Head(rate_hz=4, cells=12, heading_deg=90)
    directions = known_flow.earth_beams("signature", head)
    velocity = known_flow.beam_velocities(np.random.default_rng(3), directions, head, 600, 90, noise_m_s=0.05)
    (calm,) = process(known_flow.stream("signature", head, velocity), window=600, hop=600)["stats"]
    tone = np.outer(0.3 * np.sin(2 * np.pi * 0.8 * np.arange(2400) / 4), directions[:, 0])
    velocity[:, beams, cells] += tone[:, beams, None]
    (stats,) = process(known_flow.stream("signature", head, velocity), window=600, hop=600)["stats"]
    assert stats["vibration"]["frequency"] == pytest.approx(0.8, abs=0.01)
    assert stats["peak"]["removed"] is is_removed
    gained = numbers(stats["cells"]["tke"]) - numbers(calm["cells"]["tke"])
    assert np.nanmin(gained) > -0.004
    assert (np.nanmax(gained) < 0.004) == is_removed


def test_signed_means_and_stresses_show_steep_reversed_flow():
    pings = pings_of(case("steep_flow.vno"))
    found = cell(whole(pings))
    assert [found[f"mean_{axis}"] for axis in "xyz"] == pytest.approx([-0.0546, -0.0230, 0.0996], abs=6e-4)
    assert found["xz"] == pytest.approx(-4.6e-4, rel=0.03)
    assert "off_axis" in found["flags"]
    # Values in the probe's own axes do not depend on how it is mounted.
    turned = cell(whole(pings, heading=30.0, pitch=40.0))
    for name in ("mean_x", "mean_z", "xx", "yz"):
        assert turned[name] == pytest.approx(found[name], rel=1e-3)


def test_own_axes_match_numpy():
    pings = pings_of(recording("cube.dat"))
    found = cell(whole(pings, qc=Qc(enabled=False)))
    x, y, z1, z2 = pings.channels_m_s[:, :, 0].T
    expected = np.cov([x, y, z1, z2])
    assert found["zz"] == pytest.approx(expected[2, 3], rel=0.02)
    assert found["xy"] == pytest.approx(expected[0, 1], rel=0.02)
    assert found["yz"] == pytest.approx(expected[1, 2:].mean(), abs=2e-6)
    assert "off_axis" not in found["flags"]


def test_channels_that_never_change_have_no_noise():
    samples = np.tile([0.5, 0.1, 0.0, 0.0], (600, 1))
    samples[:, 0] += 0.02 * known_flow.eddies(np.random.default_rng(1), (), 600, 10)
    (stats,) = process(known_flow.stream("vectrino", Head(rate_hz=10), samples[..., None]), hop=60)["stats"]
    assert cell(stats)["xx"] == pytest.approx(samples[:, 0].var(), rel=0.25)
