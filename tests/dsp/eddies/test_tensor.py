"""The estimator's tensor and the simulator's, each against the equations that Mann solved."""

import numpy as np
import pytest
from scipy.integrate import dblquad, quad, solve_ivp
from scipy.special import j1

from dsp.eddies import mann, response, rotor
from monitor.simulator import mann as simulated

ALPHA = 0.5 * 55 / 18


def energy(k, length_m=1.0):
    return ALPHA * length_m ** (5 / 3) * (k * length_m) ** 4 / (1 + (k * length_m) ** 2) ** (17 / 6)


def distorted(k, distortion):
    """The tensor by integrating the linear equations of motion in a uniform shear, for as long as the eddy lasts."""
    size = np.linalg.norm(k)
    strain = distortion / size / np.sqrt(quad(energy, size, np.inf)[0] / (1.5 * ALPHA))

    def rate(done, flat):
        now = k + np.array([0, 0, (strain - done) * k[0]])
        return np.outer(2 * k[0] * now / (now @ now) - [1, 0, 0], flat.reshape(3, 3)[2]).ravel()

    turn = solve_ivp(rate, (0, strain), np.eye(3).ravel(), rtol=1e-9, atol=1e-12).y[:, -1].reshape(3, 3)
    first = k + np.array([0, 0, strain * k[0]])
    squared = first @ first
    return (
        turn
        @ (
            energy(np.sqrt(squared))
            / (4 * np.pi * squared**2)
            * (squared * np.eye(3) - np.outer(first, first))
        )
        @ turn.T
    )


@pytest.mark.parametrize("seed", range(12))
def test_both_tensors_solve_the_equations_of_rapid_distortion(seed):
    rng = np.random.default_rng(seed)
    k, distortion = rng.normal(size=3) * 10 ** rng.uniform(-1, 1.3), rng.uniform(0, 4.5)
    true = distorted(k, distortion)
    root = simulated.eddies(*k, distortion, np.eye(3))
    assert ALPHA * root @ root.T == pytest.approx(true, abs=1e-3 * true.max())
    terms = [true[index] for index in mann.COMPONENTS]
    assert mann.tensor(*k.astype("f4"), distortion) == pytest.approx(terms, abs=5e-3 * true.max())


def test_the_variances_are_those_of_the_wind_turbine_standard():
    """IEC 61400-1 gives 3.25, 1.65 and 0.85 times the isotropic variance for Γ = 3.9."""
    isotropic = quad(energy, 0, np.inf)[0] * 2 / 3 / ALPHA
    assert np.diag(simulated.statistics(0.0)[0]) == pytest.approx([isotropic] * 3, rel=0.005)
    assert np.diag(simulated.statistics(3.9)[0]) / isotropic == pytest.approx([3.25, 1.65, 0.85], rel=0.03)


def isotropic_shape(length_m, unit_m):
    return int(np.argmin(np.abs(mann.LENGTHS * unit_m - length_m))) * len(mann.DISTORTIONS)


def across_the_flow(k1, weight, component):
    """One side of the spectrum of isotropic eddies with L = 4 m, each weighted by `weight(k2, k3)`."""

    def integrand(log_radius, angle):
        radius = np.exp(log_radius)
        k = np.array([k1, radius * np.cos(angle), radius * np.sin(angle)])
        squared = k @ k
        tensor = energy(np.sqrt(squared), 4.0) / (4 * np.pi * squared) * (1 - k[component] ** 2 / squared)
        return tensor * weight(*k[1:]) * radius**2

    return 2 * 4 * dblquad(integrand, 0, np.pi / 2, -6, 3.5, epsrel=1e-3)[0]


def test_a_point_has_von_karmans_spectrum_and_any_band_its_integral():
    def spectrum(k1):
        return 18 / 55 * ALPHA * (4.0**-2 + k1**2) ** (-5 / 6)

    table = response.point_spectra(0.25)[isotropic_shape(4, 0.25), 0]
    for low, high in ((0.0, 0.002), (0.01, 0.03), (0.7, 0.75), (3.0, 500.0)):
        weights = np.diff(mann.below(0.25 * np.array([low, high])), axis=0)[0]
        assert weights @ table == pytest.approx(quad(spectrum, low, high)[0], rel=0.02)


@pytest.mark.parametrize("index", [12, 18])
def test_a_cell_and_a_disk_pass_what_direct_integration_says(index):
    k1, shape = mann.WAVENUMBERS[index] / 0.25, isotropic_shape(4, 0.25)

    def cell(k2, k3):
        return np.sinc(k3 / (2 * np.pi)) ** 4 * np.exp(-(k1**2 + k2**2) * 0.3**2)

    def disk(k2, k3):
        return (2 * j1(3 * np.hypot(k2, k3)) / (3 * np.hypot(k2, k3))) ** 2

    transfer = response.beam_response(0.25, (0.0, 0.0, 1.0), 1.0, 0.3, (2.0,)).transfer[-1, shape, index]
    assert transfer == pytest.approx(
        across_the_flow(k1, cell, 2) / across_the_flow(k1, lambda *_: 1, 2), rel=0.01
    )
    assert rotor.true_spectra(0.25, 3.0)[0][shape, index] / k1 == pytest.approx(
        across_the_flow(k1, disk, 0), rel=0.05
    )


def test_small_cells_in_large_eddies_give_the_two_thirds_law():
    apart_m = (0.5, 1.0)
    structure = response.beam_response(0.25, (0.0, 0.0, 1.0), 0.01, 0.0, apart_m).structure
    assert structure[0, isotropic_shape(45, 0.25)] == pytest.approx(
        2.0 * np.array(apart_m) ** (2 / 3), rel=0.06
    )
