"""A beam's response to each shape of eddies. The tables are computed once for a set-up, and cached.

A cell is a triangle along its beam, two cell lengths at the base, and the beam is a Gaussian across. So a plane
wave k is read times sinc²(k·e·cell/2)·exp(−(k⊥·width)²/2).
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dsp.compiled import Floats, Samples
from dsp.eddies import mann

# Tables hold the beam's width at so many even steps, from none to its widest.
WIDTHS = 4
# Sideways distances between beams, in units of the shortest L.
SEPARATIONS = np.append(0.0, 2.0 ** np.arange(0.5, 8.1, 0.5))
# Beam directions are rounded to these steps to share tables, since the response changes slowly with them.
_TILT_STEP_DEG, _AZIMUTH_STEP_DEG = 5, 45
# Cosines fade to zero past this phase, since the wave vectors are too few to resolve them there.
_RESOLVED_RAD = 12.0

Vector = tuple[float, float, float]


@dataclass(frozen=True, eq=False)
class BeamResponse:
    # [width, shape, wavenumber]: the share of a point's spectrum that is left.
    transfer: Samples
    # [width, shape, separation]: the structure function along the beam, for ε = 1.
    structure: Samples


def unit_for(size_m: float) -> float:
    """The shortest L that is tried, where the profile or the rotor has this size."""
    return float(2.0 ** np.rint(np.log2(max(size_m, 0.01) / 128)))


def rounded_direction(vector: Floats) -> Vector:
    """Round a beam's `vector`, in the flow frame, to the direction of the table that is used for it."""
    x, y, z = vector if vector[2] >= 0 else -vector
    tilt = np.radians(_TILT_STEP_DEG * np.rint(np.degrees(np.arccos(min(z, 1.0))) / _TILT_STEP_DEG))
    azimuth = np.radians(_AZIMUTH_STEP_DEG * np.rint(np.degrees(np.arctan2(abs(y), x)) / _AZIMUTH_STEP_DEG))
    along, left = (float(np.sin(tilt) * each) + 0.0 for each in (np.cos(azimuth), np.sin(azimuth)))
    return along, left, float(np.cos(tilt))


def cell_gain(k: Samples, direction: np.ndarray, cell_m: float, width_m: Floats | float) -> Samples:
    """[..., wavenumber, direction]: the amplitude that is read of each wave, for each of `width_m`."""
    along = np.tensordot(direction.astype(np.float32), k, 1)
    across = np.maximum((k**2).sum(axis=0) - along**2, 0) / 2
    # The floors keep clear of denormal numbers, which are slow.
    blur = np.exp(-np.minimum(np.multiply.outer(np.square(width_m, dtype=np.float32), across), 9))
    return np.asarray(np.maximum(np.sinc(along * np.float32(cell_m / (2 * np.pi))) ** 2 * blur, 1e-4))


def faded_cosine(phase_rad: Samples) -> Samples:
    fade = np.square(np.square(phase_rad / np.float32(_RESOLVED_RAD)))
    return np.asarray(np.cos(np.minimum(np.abs(phase_rad), 99)) * np.exp(-np.minimum(fade, 20)))


@lru_cache(maxsize=8)
def point_spectra(unit_m: float) -> Samples:
    """[shape, component, wavenumber] of the even components, as a perfect probe reads them."""
    ones = np.ones_like(mann.wave_vectors(unit_m)[0])
    return np.stack([mann.integrate(each, ones, unit_m) for each in mann.energies()[: mann.EVEN]], axis=1)


@lru_cache(maxsize=256)
def beam_response(
    unit_m: float, direction: Vector, cell_m: float, widest_m: float, apart_m: tuple[float, ...]
) -> BeamResponse:
    k, vector = mann.wave_vectors(unit_m), np.array(direction, np.float32)
    energy = np.tensordot(mann.products(vector, vector), mann.energies(), 1)
    power = cell_gain(k, vector, cell_m, np.linspace(0, widest_m, WIDTHS)) ** 2
    phase_rad = np.multiply.outer(np.array(apart_m, np.float32), np.tensordot(vector, k, 1))
    differences = 2 * (1 - faded_cosine(phase_rad)) * power[:, None]
    structure = np.einsum("skwr,k->wsr", mann.integrate(energy, differences, unit_m), mann.whole())
    seen = mann.integrate(energy, np.concatenate([np.ones_like(power[:1]), power]), unit_m).transpose(2, 0, 1)
    return BeamResponse(seen[1:] / seen[0], structure)


@lru_cache(maxsize=16)
def sideways_spectra(unit_m: float, cell_m: float, width_m: float) -> Samples:
    """[shape, component, wavenumber, separation]: the even components' cospectra between two cells side by side.

    They are scaled to meet `point_spectra` at no separation, so a beam's own transfer can be put on them.
    """
    k = mann.wave_vectors(unit_m)
    phase_rad = np.multiply.outer((SEPARATIONS * unit_m).astype(np.float32), k[1])
    weights = faded_cosine(phase_rad) * cell_gain(k, np.array([0.0, 0.0, 1.0]), cell_m, width_m) ** 2
    seen = np.stack([mann.integrate(each, weights, unit_m) for each in mann.energies()[: mann.EVEN]], axis=1)
    point = point_spectra(unit_m)
    scale = point[:, :3] / seen[:, :3, :, 0]
    # `uw` may be zero, so it takes its scale from `uu` and `ww`.
    scale = np.concatenate([scale, np.sqrt(scale[:, :1] * scale[:, 2:])], axis=1)
    scaled = seen * scale[..., None]
    scaled[:, 3] += (point[:, 3] - scaled[:, 3, :, 0])[..., None] * scaled[:, 2] / scaled[:, 2, :, :1]
    return np.ascontiguousarray(scaled)
