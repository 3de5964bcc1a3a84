import numpy as np
import pytest
import rainflow as reference

from benchmarks.validation.fatigue import ASTM_EXAMPLE, counted_in_chunks, random_series
from dsp.fatigue.rainflow import MAX_RESIDUE, all_cycles, rainflow


def test_the_standards_example():
    rng = np.random.default_rng(0)
    for _ in range(20):
        assert counted_in_chunks(ASTM_EXAMPLE, rng) == [(3, 0.5), (4, 1.5), (6, 0.5), (8, 1.0), (9, 0.5)]


def test_counts_equal_the_packages_however_the_series_is_cut():
    rng = np.random.default_rng(1)
    for _ in range(150):
        series = random_series(rng)
        assert counted_in_chunks(series, rng) == reference.count_cycles(series)


def test_no_range_reaches_across_a_gap():
    ranges, counts = all_cycles(np.array([0, 1, np.nan, np.nan, 100, 102, np.nan, 7]))
    assert (ranges.tolist(), counts.tolist()) == ([1, 2], [0.5, 0.5])


def test_a_long_decay_leaves_a_bounded_residue_and_loses_nothing():
    decay = np.arange(3000.0, 0, -1) * (-1) ** np.arange(3000)
    ranges, counts, residue = rainflow(np.empty(0), decay)
    assert len(residue) == MAX_RESIDUE
    total = ranges @ counts + np.dot(*all_cycles(residue))
    assert total == pytest.approx(sum(size * count for size, count in reference.count_cycles(decay)))
