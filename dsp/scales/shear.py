"""The mean profile's power law and its slope. NaN marks a cell that is not to be used."""

from dataclasses import dataclass

import numpy as np

from dsp.compiled import Floats

_MIN_CELLS = 4
# No fit is made over a smaller ratio of heights: the exponent would be mostly the error in the height.
_MIN_HEIGHT_RATIO = 1.2
_POOR_R2 = 0.8
# A poor fit must also have this rms misfit, since a uniform profile fits well and yet has a low r².
_POOR_MISFIT = 0.02


@dataclass(frozen=True)
class PowerLaw:
    alpha: float = np.nan
    r2: float = np.nan
    is_poor: bool = False


def power_law(height_m: Floats, speed_m_s: Floats) -> PowerLaw:
    """U ∝ z^α, by least squares on the logarithms."""
    good = (height_m > 0) & (speed_m_s > 0)
    if good.sum() < _MIN_CELLS or height_m[good].max() < _MIN_HEIGHT_RATIO * height_m[good].min():
        return PowerLaw()
    x, y = np.log(height_m[good]), np.log(speed_m_s[good])
    x, y = x - x.mean(), y - y.mean()
    alpha = float(x @ y / (x @ x))
    misfit = float(np.mean((y - alpha * x) ** 2))
    r2 = 1 - misfit / float(np.mean(y**2)) if y.any() else np.nan
    return PowerLaw(alpha, r2, r2 < _POOR_R2 and misfit > _POOR_MISFIT**2)


@np.errstate(divide="ignore", invalid="ignore")
def gradient(height_m: Floats, speed_m_s: Floats) -> Floats:
    """∂U/∂z from both neighbours, or from the one that there is."""
    steps = np.diff(speed_m_s) / np.diff(height_m)
    below, above = np.append(np.nan, steps), np.append(steps, np.nan)
    return np.where(np.isnan(below), above, np.where(np.isnan(above), below, (below + above) / 2))
