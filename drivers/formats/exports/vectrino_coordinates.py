"""Telling XYZ from beams in a Vectrino's export that has no header."""

import numpy as np
from numpy.typing import NDArray

from drivers.pings import Coordinates

_FEWEST_ROWS = 20
# Noise alone makes the verticals agree four times better as XYZ than as beams.
_VERTICALS_RATIO = 20
# In XYZ the noise variance of X and Y is about 15 times that of Z1 and Z2. Opposite beams have the same.
_NOISE_RATIO, _FEWEST_NOISE_ROWS = 5, 200
_ALIKE_CORRELATION_PCT = 15

_Table = NDArray[np.float64]


def maybe_coordinates(velocity: _Table, correlation_pct: _Table) -> Coordinates | None:
    """Infer the coordinates of rows [sample, 4], if they show. `correlation_pct` is NaN if there is none."""
    first, second, third, fourth = velocity.T
    if len(velocity) < _FEWEST_ROWS:
        return None
    # A fourth column of zeros means XYZ from a side-looking probe, which has no second vertical.
    if third.any() and not fourth.any():
        return "instrument"
    # Compare only receivers of similar correlation, since a failing one is noisy in any coordinates.
    median_pct = np.nan_to_num(np.median(correlation_pct, axis=0))
    if np.ptp(median_pct) < 2 * _ALIKE_CORRELATION_PCT:
        # Test which two verticals agree: Z1 and Z2 (XYZ), or the sums of opposite beams (beams).
        as_xyz, as_beams = _power(third - fourth), _power(first + third - second - fourth) / 4
        if max(as_xyz, as_beams) > _VERTICALS_RATIO * min(as_xyz, as_beams):
            return "instrument" if as_xyz < as_beams else "beam"
    if len(velocity) < _FEWEST_NOISE_ROWS:
        return None
    # In still water, compare the columns' noise instead. The second difference removes slow motion.
    noise = [_power(np.diff(column, 2)) for column in velocity.T]
    pairs = [at for at in (0, 1) if abs(median_pct[at] - median_pct[at + 2]) < _ALIKE_CORRELATION_PCT]
    return "instrument" if pairs and all(noise[at] > _NOISE_RATIO * noise[at + 2] for at in pairs) else None


def _power(values: _Table) -> float:
    """The mean square without the largest twentieth, so that a few spikes decide nothing."""
    return float(np.sort(values**2)[: len(values) - len(values) // 20].mean())
