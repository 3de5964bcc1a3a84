"""The body of a `spectra` message: a few cells, in bands of log frequency."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.compiled import Floats, Integers
from dsp.scales import models
from dsp.scales.bands import Bands
from dsp.spectra import Spectra
from monitor.stats.analysis import Analysis
from monitor.stats.motion_section import motion_spectra
from monitor.stats.scales import hub_cells, is_vertical, moving_speed_m_s
from monitor.stats.waves import Disturbances

_BANDS, _CELLS = 36, 6
# In a model's fit no band counts for more than this many bins, or the tail would decide where the peak is.
_MAX_WEIGHT = 3.0
_SEPARATION_M = 5.0
_DIGITS = 4


@np.errstate(divide="ignore", invalid="ignore")
def spectra_body(analysis: Analysis, disturbances: Disturbances, stats: dict[str, Any]) -> dict[str, Any]:
    """Called only for a window that has spectra; `stats` is the body of its `stats` message."""
    spectra, tensor = analysis.variation.spectra, analysis.tensor
    assert spectra is not None
    cells, bands = _chosen_cells(analysis), Bands.of(spectra.frequency_hz, _BANDS)
    frequency_hz, nyquist_hz = bands.mean(spectra.frequency_hz), spectra.rate_hz / 2
    speed_m_s = moving_speed_m_s(analysis)[cells]
    length_m = np.array([stats["cells"][f"length_{name}"] for name in "uvw"], np.float64)[:, cells]

    beam_floor = tensor.noise.removed[:, cells] / nyquist_hz
    response = spectra.gap_response[:, cells]
    beam = (spectra.density[:, cells] - beam_floor[..., None] * response) / np.clip(response, 0.1, 1)
    density = bands.mean(tensor.spectra[:3, cells])
    weights, noise = tensor.weights[cells, :3], np.nan_to_num(tensor.noise.covariance[cells]) / nyquist_hz
    floor = np.where(np.isnan(density[..., 0]), np.nan, np.einsum("ctab,cab->tc", weights, noise))
    # Add the beams' noise in quadrature: their floors may cancel in a component, but their scatter does not.
    scatter = np.sqrt(np.einsum("ctab,caa,cbb->tc", weights**2, noise, noise))
    weight = np.minimum(bands.independent, _MAX_WEIGHT)
    if disturbances.skipped_bins is not None:
        weight = weight * (bands.mean(disturbances.skipped_bins.astype(np.float64)) == 0)
    # Fit no model in cells with waves, or it would spread their orbital variance over all frequencies.
    is_calm = ~disturbances.wave_cells[cells]
    variance = tensor.stresses[:3, cells]
    variance = np.where(is_calm & (variance > 2 * tensor.errors[:3, cells]), variance, np.nan)

    body: dict[str, Any] = {
        "window_s": stats["window_s"],
        "flags": stats["flags"],
        "cell": cells,
        "height": analysis.window.height_m[cells],
        "speed": analysis.mean.speed_m_s[cells],
        "frequency": frequency_hz,
        "bandwidth": bands.bins * spectra.step_hz,
        "beam": {"density": _rounded(bands.mean(beam)), "noise_floor": beam_floor},
        "total": {"density": _rounded(density.sum(axis=0)), "noise_floor": floor.sum(axis=0)},
        "coherence": _coherence(analysis, spectra, cells, bands, length_m[0]),
        "vibration_hz": np.array([tone.frequency_hz for tone in disturbances.tones], np.float64),
        **motion_spectra(analysis.review, disturbances.motion_bins, cells, bands),
    }
    for i, name in enumerate("uvw"):
        von_karman = models.von_karman_across if i else models.von_karman_along
        fits = {}
        for key, model in (("kaimal", models.kaimal), ("von_karman", von_karman)):
            fit = models.fit_model(model, frequency_hz, density[i], variance[i], scatter[i], weight)
            fits[key] = _model(model, fit, frequency_hz, variance[i], speed_m_s, length_m[i])
        body[name] = {
            "density": _rounded(density[i]),
            "noise_floor": floor[i],
            "variance": tensor.stresses[i, cells],
            "better": _better(fits["kaimal"]["misfit"], fits["von_karman"]["misfit"]),
            **fits,
        }
    return body


def _chosen_cells(analysis: Analysis) -> Integers:
    """Choose the cells nearest the hubs, and others spread evenly over those that have spectra."""
    good = np.flatnonzero(analysis.variation.usable.any(axis=0))
    if len(good) <= _CELLS:
        return good
    hubs = set(hub_cells(analysis.window, good))
    spread = good[np.rint(np.linspace(0, len(good) - 1, max(2, _CELLS - len(hubs)))).astype(np.int64)]
    return np.array(sorted(hubs | set(spread.tolist())))


def _model(
    model: models.Model,
    fit: models.ModelFit,
    frequency_hz: Floats,
    variance: Floats,
    speed_m_s: Floats,
    measured_m: Floats,
) -> dict[str, Floats]:
    fitted_m = fit.time_s * speed_m_s
    fitted, measured = (
        _rounded(variance[:, None] * model(frequency_hz, (length_m / speed_m_s)[:, None]))
        for length_m in (fitted_m, measured_m)
    )
    return {
        "length": fitted_m,
        "misfit": np.where(np.isnan(fitted_m), np.nan, fit.misfit),
        "peak_shift": measured_m / fitted_m,
        "fitted": fitted,
        "from_length": measured,
    }


def _better(kaimal: Floats, von_karman: Floats) -> list[str | None]:
    names = np.where(kaimal < von_karman, "kaimal", "von_karman").astype(object)
    names[np.isnan(kaimal + von_karman)] = None
    return list(names)


def _coherence(
    analysis: Analysis, spectra: Spectra, cells: Integers, bands: Bands, length_m: Floats
) -> dict[str, Any]:
    """Return the coherence of u between each cell and one further out, or further in if that has no speed."""
    window, usable, speed_m_s = analysis.window, analysis.variation.usable, moving_speed_m_s(analysis)
    height_m, count = window.height_m, len(speed_m_s)
    step_m = np.abs(height_m[-1] - height_m[0]) / np.float64(count - 1)
    apart = int(np.fmax(1, np.fmin(np.rint(_SEPARATION_M / step_m), count // 4)))
    # Indices past either end fall on the padding.
    good = np.append(usable.any(axis=0) & np.isfinite(speed_m_s), np.zeros(apart, np.bool_))
    other = np.where(good[cells + apart], cells + apart, cells - apart)
    paired = good[cells] & good[other] & is_vertical(window)
    other = np.where(paired, other, cells)
    unknown = np.where(paired, 0, np.nan)
    first, second = (_streamwise(analysis, spectra, each) for each in (cells, other))
    measured = models.coherence(first, second, bands)
    averages = np.where(usable, spectra.averages, np.inf).min(axis=0)
    level = models.coherence_level(np.minimum(averages[cells], averages[other])[:, None] * bands.independent)
    separation_m = height_m[other] - height_m[cells] + unknown
    frequency_hz = bands.mean(spectra.frequency_hz)
    return {
        "separation": separation_m,
        "measured": np.round(measured + unknown[:, None], 3),
        "iec": np.round(models.iec_coherence(frequency_hz, separation_m, speed_m_s[cells], length_m), 3),
        "level_95": np.round(level + unknown[:, None], 3),
    }


def _streamwise(analysis: Analysis, spectra: Spectra, cells: Integers) -> NDArray[np.complex64]:
    """[cell, segment, frequency]: the transforms of the instantaneous u."""
    geometry = analysis.window.plan.geometry
    usable = analysis.variation.usable[: geometry.joint, cells]
    inverses = geometry.inverses[(1 << np.arange(geometry.joint)) @ usable]
    shares = np.einsum("cx,cxa->ac", analysis.mean.frames[cells, 0], inverses).astype(np.float32)
    transforms = np.where(usable[..., None, None], spectra.transforms[: geometry.joint, cells], 0)
    return np.asarray((shares[..., None, None] * transforms).sum(axis=0))


def _rounded(values: Floats) -> Floats:
    """Round to `_DIGITS` significant digits to shorten the message. A density is good to a few per cent."""
    unit = 10 ** (np.floor(np.log10(np.abs(values) + 1e-30)) + 1 - _DIGITS)
    return np.asarray(np.rint(values / unit) * unit)
