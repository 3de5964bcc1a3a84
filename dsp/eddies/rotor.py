"""Model spectra of the flow that a rotor meets, and of the beams' estimate of it, for each shape of eddies.

A rotor averages the eddies over its whole disk, and a blade along its span. Beams sample one line of heights,
and mistake the difference between their vertical velocities for u.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dsp.compiled import Floats, Samples
from dsp.eddies import mann
from dsp.eddies.expected import SPEED_SCATTER
from dsp.eddies.response import Vector, cell_gain

# A blade's root moment weighs the flow about as the square of the radius.
SPAN = (np.arange(10) + 0.5) / 10
SPAN_SHARES = SPAN**2 / (SPAN**2).sum()
# A sum over cells is looked up by the phase from one to the next, in this many steps for each cell.
_PHASES_PER_CELL = 32
_GOLDEN = (np.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class CellLayout:
    """Evenly spaced cells in a rotor's disk, in the flow frame. Rounded, so that windows share their tables."""

    # By channel: what it measures; its first cell's place; and the step to the next.
    vectors: tuple[Vector, ...]
    first_m: tuple[Vector, ...]
    step_m: tuple[Vector, ...]
    cell_m: float
    width_rad: float
    # Whether each channel is delayed by the time that the water takes to pass them all.
    is_delayed: bool


def shares_of_u(vectors: Floats) -> Floats:
    """The weights [channel] that give u from the channels, by least squares."""
    return np.asarray(np.linalg.pinv(vectors, rcond=1e-2)[0])


@lru_cache(maxsize=32)
def true_spectra(unit_m: float, radius_m: float) -> tuple[Samples, Samples]:
    """Spectra [shape, wavenumber] of u averaged over the disk, and along a blade at any angle."""
    across = np.hypot(*mann.wave_vectors(unit_m)[1:]) * radius_m
    size, angle = np.linspace(0, 40, 161), (np.arange(32) + 0.5) * np.pi / 64
    phase = np.multiply.outer(size, np.cos(angle))
    disk = (2 * np.mean(np.cos(phase) * np.sin(angle) ** 2, axis=1)) ** 2
    # Use more points than `SPAN` has, since a coarser spacing would alias short waves.
    span = (np.arange(24) + 0.5) / 24
    along_span = np.exp(1j * np.multiply.outer(phase, span)) @ (span**2 / (span**2).sum())
    blade = np.mean(np.abs(along_span) ** 2, axis=1)
    fading = np.minimum(1, size[-1] / across)
    weights = np.array([np.interp(across, size, disk) * fading**3, np.interp(across, size, blade) * fading])
    spectra = mann.integrate(mann.energies()[0], weights, unit_m)
    return spectra[..., 0], spectra[..., 1]


@lru_cache(maxsize=128)
def seen_spectra(unit_m: float, layout: CellLayout, weights: tuple[tuple[float, ...], ...]) -> Samples:
    """[shape, wavenumber]: the mean spectrum of the sums of the cells' u, for `weights` [sum, cell]."""
    k, vectors = mann.wave_vectors(unit_m), np.array(layout.vectors)
    # Dither k1 within the table's step, or else the eddies' speed, by direction, to make the sum smooth.
    spread = (np.arange(k.shape[-1]) * _GOLDEN**2 % 1 - 0.5).astype(np.float32)
    along = k[0] * (
        np.sqrt(12) * SPEED_SCATTER * spread if layout.is_delayed else np.exp(mann.LOG_STEP * spread)
    )
    phased = np.array([along, k[1], k[2]], np.float32)
    phases = _PHASES_PER_CELL * len(weights[0])
    table = np.fft.ifft(weights, phases, norm="forward").astype(np.complex64)
    read = np.zeros((3, len(weights), *k.shape[1:]), np.complex64)
    for vector, share, first_m, step_m in zip(
        vectors, shares_of_u(vectors), np.array(layout.first_m), np.array(layout.step_m), strict=True
    ):
        if abs(share) < 1e-3:
            continue
        phase = np.tensordot(first_m.astype(np.float32), phased, 1)
        turns = np.tensordot((step_m * phases / (2 * np.pi)).astype(np.float32), phased, 1)
        amplitude = np.cos(phase) + np.complex64(1j) * np.sin(phase)
        if layout.cell_m:
            path_m = np.linalg.norm(first_m + step_m * (len(weights[0]) - 1) / 2)
            amplitude *= cell_gain(k, vector, layout.cell_m, layout.width_rad * float(path_m))
        summed = table[:, np.rint(turns).astype(np.int64) % phases] * amplitude
        read += (share * vector).astype(np.float32)[:, None, None, None] * summed
    parts = (
        mann.integrate(energy, (read[i] * read[j].conj()).real.mean(axis=0) * (1 + (i != j)), unit_m)
        for energy, (i, j) in zip(mann.energies(), mann.COMPONENTS, strict=True)
    )
    return np.asarray(np.maximum(sum(parts), 0))
