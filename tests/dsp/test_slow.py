import numpy as np
import pytest

from dsp.turbulence.slow import slow_covariance


def test_the_slowest_terms_are_those_of_a_plain_fourier_transform():
    rng, slots = np.random.default_rng(1), 1201
    terms = np.zeros((3, 1, slots // 2 + 1), complex)
    terms[..., 1:30] = rng.normal(size=(3, 1, 29)) + 1j * rng.normal(size=(3, 1, 29))
    series = np.fft.irfft(terms, slots, norm="forward").astype(np.float32)
    # The second channel meets the first one's water 40 slots later.
    series[1], delay = np.roll(series[0], 40, axis=-1), np.array([[0, 40 / slots, 0]])
    terms[1] = terms[0]
    series[2, 0, 100::97] = np.nan
    found, seen = slow_covariance(series, np.ones((3, 1), bool), np.array([0, 4, 10]), delay)
    for group, part in enumerate((terms[:, 0, 1:5], terms[:, 0, 5:11])):
        assert found[0, group] == pytest.approx(2 * (part @ part.conj().T).real, abs=0.15)
    assert seen == pytest.approx(1)
