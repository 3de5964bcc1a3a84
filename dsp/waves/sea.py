"""The sea state from a surface track, from pressure or from orbital velocity."""

from dataclasses import dataclass, field, replace

import numpy as np

from dsp.compiled import Floats, Mask
from dsp.spectra import BINS_PER_INDEPENDENT, Spectra, cospectrum
from dsp.waves.background import fit_background, smoothed
from dsp.waves.linear import orbital_power, pressure_response, wavenumber_rad_m

# Past this gain from the sensor to the surface, noise and turbulence would pass for waves.
_MAX_GAIN = 10.0
# The squared coherence from which the waves of one frequency, or of all, count as travelling one way.
_ONE_WAY, _ONE_WAY_OVERALL = 0.55, 0.35
# Hm0 is given while an unknown direction changes it by less than this share, or by less than this height.
_TOLERANCE, _TOLERANCE_M = 0.3, 0.25
_HUMP_SIGMAS, _NOISE_SIGMAS = 4.5, 4.0
# Over three bins, a wind sea's peak density is about this times m₀ / f_p.
_PEAKEDNESS = 2.2
# The peak period of a grown wind sea, in s, over the root of Hm0 in m.
_PERIOD_PER_ROOT_M = 5.5
_LONGEST_SWELL_HZ = 0.07
# The largest share of m₀ that may come from the f⁻⁵ tail that is assumed past the last frequency seen.
_MAX_TAIL = 0.4
# A hump's tail runs on to this times the last frequency that stands out.
_TAIL_REACH = 1.4


@dataclass(frozen=True, eq=False)
class Sea:
    hm0_m: float = np.nan
    tp_s: float = np.nan
    source: str | None = None
    # Bounds on Hm0 that allow for waves of unknown direction, and for those that could not have been seen.
    least_m: float = 0.0
    most_m: float = np.inf
    short_waves_unseen: bool = False
    depth_m: float = np.nan
    # [frequency] from the first bin to the last that waves may have. Zero and NaN where there are none.
    elevation_m2_hz: Floats = field(default_factory=lambda: np.zeros(0))
    wavenumber_rad_m: Floats = field(default_factory=lambda: np.zeros(0))

    def exceeds(self, height_m: float) -> bool | None:
        if self.least_m > height_m or self.hm0_m > height_m:
            return True
        return False if self.most_m <= height_m else None


@dataclass(frozen=True, eq=False)
class Orbits:
    """The summed spectrum of the highest cells' channels, in which orbital velocities are sought."""

    density: Floats
    averages: float
    # [frequency]: bins that hold vibration.
    shaken: Mask
    height_m: Floats
    # How much of a horizontal and of a vertical velocity's variance that sum holds.
    horizontal: float
    vertical: float


def band_hz(depth_m: float) -> tuple[float, float]:
    """Where waves are looked for. Shallow water and tanks have shorter ones."""
    scale = float(np.clip(np.sqrt(15 / depth_m), 1, 5))
    return 0.045 * scale, 0.6 * scale


def measure_sea(
    spectra: Spectra,
    source: str,
    current_m_s: Floats,
    depth_m: float,
    sensor_height_m: float,
    orbits: Orbits | None,
    flagged_m: float,
) -> Sea:
    """Estimate Hm0 and Tp by linear wave theory on a current. Each is NaN where the data cannot give it.

    `spectra` are of east, north and up near the surface, then of the track or the pressure head in m.
    `source` is "pressure", "velocity" (no fourth series) or the name of a track. Frequencies that the sensor
    misses come from `orbits`. `flagged_m` is the Hm0 at which waves are flagged; `short_waves_unseen` says
    that it could be missed.
    """
    lowest_hz, highest_hz = band_hz(depth_m)
    frequency_hz = spectra.frequency_hz[spectra.frequency_hz <= highest_hz]
    band = frequency_hz >= lowest_hz
    # Give up if the band is too narrow, or the rate so slow that waves alias onto each other and the floor.
    if band.sum() < 4 or spectra.rate_hz < 1.5 * band_hz(np.inf)[1]:
        return Sea()
    bins = len(frequency_hz)
    wavenumbers = wavenumber_rad_m(frequency_hz, depth_m, _currents_along_waves(spectra, band, current_m_s))
    # Rows: by the likeliest direction, and with and against the current where that is in doubt.
    elevation, seen = np.zeros((3, bins)), np.zeros((3, bins), np.bool_)
    hidden_m, undetected_m, noise_m = np.full(bins, np.inf), np.full(bins, np.inf), 0.0
    if source != "velocity":
        response = np.ones((3, bins))
        if source == "pressure":
            response = np.nan_to_num(pressure_response(wavenumbers, depth_m, sensor_height_m))
        if (signal := _above_noise(spectra, lowest_hz, source == "pressure")) is None:
            return Sea()
        seen = band & (response >= 1 / _MAX_GAIN)
        gain = seen / np.maximum(response, 1 / _MAX_GAIN) ** 2
        elevation = gain * signal[:bins]
        scatter = gain[0] * (spectra.density[3] / np.clip(spectra.gap_response[3], 0.3, None) - signal)[:bins]
        error = np.sqrt(scatter @ scatter * BINS_PER_INDEPENDENT / spectra.averages[3]) * spectra.step_hz
        noise_m = 4 * float(np.sqrt(_NOISE_SIGMAS * error))
        hidden_m[seen[0]] = 0
    if orbits is not None and not seen[:, band].all():
        from_velocity, reached, could_hide_m = _from_orbits(orbits, spectra, band, wavenumbers, depth_m)
        undetected_m = undetected_m if from_velocity.any() else could_hide_m
        from_velocity *= ~seen
        source = "velocity" if from_velocity[0].sum() > max(elevation[0].sum(), 0) else source
        elevation, seen = elevation + from_velocity, seen | reached
        hidden_m = np.minimum(hidden_m, could_hide_m)
    if not seen[0].any():
        return Sea(short_waves_unseen=True)
    # No wave can hide at a frequency that the current blocks.
    hidden_m[np.isnan(wavenumbers[0])] = 0
    shortest_hz = 1 / (_PERIOD_PER_ROOT_M * np.sqrt(max(flagged_m, 0.01)))
    longest_hz = _LONGEST_SWELL_HZ * lowest_hz / band_hz(np.inf)[0]
    needed = (frequency_hz >= longest_hz) & (frequency_hz <= max(shortest_hz, 2 * longest_hz))
    hidden = float(hidden_m[needed].max(initial=0))
    sea = _summarise(frequency_hz, elevation, seen, wavenumbers, hidden, flagged_m)
    if source != "velocity" and noise_m > max(sea.least_m, min(_TOLERANCE_M, flagged_m / 3)):
        # Give only an upper bound, since the sensor's noise alone could have made this sea.
        most_m = float(np.hypot(sea.most_m, noise_m))
        sea = Sea(most_m=most_m, short_waves_unseen=sea.short_waves_unseen or most_m > flagged_m)
    # Higher waves than this would have shown in the top cells, whichever way they travel.
    sea = replace(sea, most_m=min(sea.most_m, float(undetected_m[needed].max()) if needed.any() else np.inf))
    if source == "velocity" and not elevation.any():
        # Finding no hump only bounds the height, so give NaN and not zero.
        sea = replace(sea, hm0_m=np.nan)
    return replace(sea, source=source, depth_m=depth_m)


def _summarise(
    frequency_hz: Floats,
    elevation: Floats,
    seen: Mask,
    wavenumbers: Floats,
    hidden_m: float,
    flagged_m: float,
) -> Sea:
    """Hm0 = 4√m₀. Tp is weighted by S⁴ (Young 1995), which is steadier than the highest bin."""
    step_hz, bins = frequency_hz[0], len(frequency_hz)
    last = bins - 1 - seen[:, ::-1].argmax(axis=1)
    beyond = (np.arange(bins) > last[:, None]) & ~np.isnan(wavenumbers)
    tail = beyond * np.maximum(elevation[np.arange(3), last], 0)[:, None]
    tail *= (frequency_hz[last, None] / frequency_hz) ** 5
    measured_m = 4 * np.sqrt(np.maximum(elevation.sum(axis=1), 0) * step_hz)
    heights_m = 4 * np.sqrt(np.maximum((elevation + tail).sum(axis=1), 0) * step_hz)
    hm0_m, spectrum = float(heights_m[0]), np.maximum(elevation + tail, 0)[0]
    weights = (spectrum / max(spectrum.max(), 1e-30)) ** 4
    tp_s = float(weights.sum() / (weights @ frequency_hz)) if hm0_m > 0 else np.nan
    allowed_m = min(_TOLERANCE_M, flagged_m / 3)
    unseen = hidden_m > flagged_m
    cut_off = measured_m[0] ** 2 < (1 - _MAX_TAIL) * hm0_m**2 and hm0_m - measured_m[0] > allowed_m / 2
    # Also withhold a sea that peaks at the edge of what a deep sensor sees: it may be a short sea's skirt.
    cut_off |= unseen and not (hm0_m > allowed_m and 1 / tp_s < 0.92 * frequency_hz[last[0]])
    doubtful = np.ptp(heights_m) > max(_TOLERANCE * hm0_m, allowed_m)
    return Sea(
        hm0_m=np.nan if cut_off or doubtful else hm0_m,
        tp_s=np.nan if cut_off or hm0_m < allowed_m / 5 else tp_s,
        least_m=float(measured_m.min()),
        most_m=np.inf if cut_off else max(float(heights_m.max()) if doubtful else hm0_m, hidden_m),
        short_waves_unseen=bool(unseen or cut_off),
        elevation_m2_hz=spectrum,
        wavenumber_rad_m=wavenumbers[0],
    )


def _currents_along_waves(spectra: Spectra, band: Mask, current_m_s: Floats) -> Floats:
    """The current along the waves, [likeliest/most/least, frequency]. Each bin has its own direction."""
    transforms = np.nan_to_num(spectra.transforms[..., : len(band)])
    # Under a crest the water moves the way that the wave does; it rises a quarter period before.
    crest = transforms[3] if len(transforms) > 3 else -1j * transforms[2]
    travel = smoothed(cospectrum(transforms[:2], crest))
    level = smoothed(cospectrum(transforms[:2], transforms[:2]).sum(axis=0))
    height = smoothed(cospectrum(crest, crest))
    own = (travel**2).sum(axis=0) / np.maximum(level * height, 1e-30) >= _ONE_WAY
    # A frequency too weak to show its direction takes that of the whole sea, if the sea has one.
    weights = band * height / max(height.max(), 1e-30)
    overall = travel @ weights
    coherence = overall @ overall / max((level @ weights) * (height @ weights), 1e-30)
    certainty = np.where(own, 1, min(coherence / _ONE_WAY_OVERALL, 1))
    travel = np.where(own, travel, overall[:, None])
    along, speed = current_m_s @ travel / np.maximum(np.hypot(*travel), 1e-30), np.hypot(*current_m_s)
    known = certainty == 1
    return np.array([along * certainty, np.where(known, along, speed), np.where(known, along, -speed)])


def _above_noise(spectra: Spectra, lowest_hz: float, is_pressure: bool) -> Floats | None:
    """The fourth spectrum less its white floor; None for a sensor that is stuck or a track that is mostly noise."""
    frequency_hz, response = spectra.frequency_hz, np.clip(spectra.gap_response[3], 0.3, None)
    density = spectra.density[3] / response
    floor = float(np.median(density[-max(1, len(density) // 4) :]))
    if not np.isfinite(floor):
        return None
    if not is_pressure:
        noise_m = np.sqrt(floor * spectra.rate_hz / 2)
        return None if floor > density.mean() / 2 and noise_m > 0.05 else density - floor
    # Remove a −5/3 spectrum fitted below the wave band: eddies and a mooring's drawdown add pressure too.
    slow = frequency_hz < 0.8 * lowest_hz
    level = max(np.median((density[slow] - floor) * frequency_hz[slow] ** (5 / 3)), 0) if slow.any() else 0
    return np.asarray(density - floor - np.minimum(level * frequency_hz ** (-5 / 3), 2 * density))


def _from_orbits(
    orbits: Orbits, spectra: Spectra, band: Mask, wavenumbers: Floats, depth_m: float
) -> tuple[Floats, Mask, Floats]:
    """Elevation from humps above the eddies' spectrum; where it can be seen; the Hm0 that could hide there."""
    bins = len(band)
    frequency_hz = spectra.frequency_hz[:bins]

    def background_of(used: Mask) -> tuple[Floats, Floats]:
        density, highest_hz = orbits.density[None], frequency_hz[-1] / 3
        fit = fit_background(spectra.frequency_hz, density, orbits.averages, used, highest_hz, passes=6)
        level = np.maximum(fit.density(frequency_hz)[0], 1e-30)
        return level, np.where(orbits.shaken[:bins], 1, orbits.density[:bins] / level)

    background, ratio = background_of(~orbits.shaken)
    # Wilson and Hilferty's form of the χ² tail; three bins are worth about 1.8.
    ninth = 1 / (9 * 1.8 * orbits.averages)
    needed = max((1 - ninth + _HUMP_SIGMAS * np.sqrt(ninth)) ** 3, 1.8)
    smooth = smoothed(ratio)
    raised = band & (smooth > 1.15)
    run = np.cumsum(~raised)
    humps = raised & (np.bincount(run, raised & (smooth > needed))[run] > 0)
    if humps.any():
        # A sea's tail is too low to stand out, but lifts the fit. So fit again without it, and count it.
        first_hz, last_hz = frequency_hz[humps][[0, -1]]
        sea = (spectra.frequency_hz >= first_hz) & (spectra.frequency_hz <= _TAIL_REACH * last_hz)
        background, ratio = background_of(~(orbits.shaken | sea))
        humps = sea[:bins]

    def gain(k: Floats) -> Floats:
        horizontal, vertical = orbital_power(k.ravel(), depth_m, orbits.height_m)
        power = (orbits.horizontal * horizontal + orbits.vertical * vertical).mean(axis=0)
        return np.asarray(np.maximum(np.nan_to_num(power.reshape(k.shape)), 1e-30))

    gains = gain(np.vstack([wavenumbers, wavenumber_rad_m(frequency_hz, depth_m, 0.0)]))
    at_surface = (orbits.horizontal + orbits.vertical) * (2 * np.pi * frequency_hz) ** 2
    reached = band & (gains[:3] >= at_surface / _MAX_GAIN**2)
    elevation = (reached & humps) * (ratio - 1) * background / gains[:3]
    width_hz = np.maximum(frequency_hz / _PEAKEDNESS, 3 * spectra.step_hz)
    return elevation, reached, 4 * np.sqrt((needed - 1) * background / gains[3] * width_hz)
