"""The sea state from a pressure sensor."""

from dataclasses import dataclass

import numpy as np

from dsp.compiled import Floats, Samples
from dsp.turbulence.series import detrend
from dsp.turbulence.spectra import MIN_SLOTS, Spectra, cospectrum, welch
from dsp.waves.linear import pressure_depth_m, pressure_response, wavenumber_rad_m

LOWEST_HZ, HIGHEST_HZ = 0.045, 0.6
_SEGMENT_S = 128.0
_SHORTEST_RECORD_S = 50.0
# Past this gain from the sensor to the surface, noise and turbulence would pass for waves.
_MAX_GAIN = 10.0
# A sensor that cannot see waves of this frequency cannot call the sea calm.
_MUST_SEE_HZ = 0.09


@dataclass(frozen=True)
class Sea:
    hm0_m: float = np.nan
    tp_s: float = np.nan


def sea_from_pressure(
    pressure_dbar: Samples, velocity_m_s: Samples, rate_hz: float, sensor_height_m: float
) -> Sea:
    """From gridded pressure [slot] and a horizontal velocity [east/north, slot] above the sensor.

    The velocity gives the current, and by its phase against pressure the way that the waves travel.
    """
    series = np.vstack([pressure_depth_m(pressure_dbar), velocity_m_s]).astype(np.float32)
    moments = detrend(series)
    if moments.count[0] < max(MIN_SLOTS, _SHORTEST_RECORD_S * rate_hz):
        return Sea()
    spectra = welch(series, rate_hz, _SEGMENT_S)
    frequency_hz = spectra.frequency_hz
    band = (frequency_hz >= LOWEST_HZ) & (frequency_hz <= HIGHEST_HZ)
    depth_m = moments.mean[0] + sensor_height_m
    current_m_s = _current_along_waves(spectra, band, moments.mean[1:])
    response = pressure_response(
        wavenumber_rad_m(frequency_hz, depth_m, current_m_s), depth_m, sensor_height_m
    )
    reached = response >= 1 / _MAX_GAIN
    seen = band & reached
    if not seen.any() or frequency_hz[seen][-1] < _MUST_SEE_HZ:
        return Sea()
    beyond = frequency_hz > 2 * frequency_hz[seen][-1]
    floor = np.median(spectra.density[0, beyond]) if beyond.any() else 0.0
    elevation = (spectra.density[0, seen] - floor) / response[seen] ** 2
    return summarise(frequency_hz[seen], elevation, spectra.step_hz)


def summarise(frequency_hz: Floats, elevation_m2_hz: Floats, step_hz: float) -> Sea:
    """Hm0 = 4√m₀. Tp is weighted by S⁴ (Young 1995), which is steadier than the highest bin."""
    variance_m2 = elevation_m2_hz.sum() * step_hz
    if not variance_m2 > 0:
        return Sea(hm0_m=0.0)
    weights = (np.maximum(elevation_m2_hz, 0) / elevation_m2_hz.max()) ** 4
    return Sea(4 * float(np.sqrt(variance_m2)), float(weights.sum() / (weights @ frequency_hz)))


def _current_along_waves(spectra: Spectra, band: np.ndarray, current_m_s: Floats) -> float:
    # Under a crest the water moves the way that the wave does.
    travel = cospectrum(spectra.transforms[1:], spectra.transforms[0])[:, band].sum(axis=-1)
    length = np.hypot(*travel)
    return float(current_m_s @ travel / length) if length > 0 else 0.0
