"""The distance to the surface, ping by ping, and whether that track can be trusted."""

import numpy as np

from dsp.compiled import Floats, Samples

_MIN_TRACKED = 0.9
_MIN_ECHO_DB = 8.0
# An echo is measured against the water this many cells before it, and spreads over this many each side.
_LEAD, _SPREAD = 4, 2
_SEARCH_M = 6.0
_OUTLIER_SIGMAS = 5.0
# The least Hm0 in cells, under which the echo's shape decides the result; and that for an echo that jumps.
_FINEST_CELLS, _COARSE_CELLS = 1.25, 4.0


def clean_track(distance_m: Samples) -> Samples | None:
    """The track [ping] with its outliers as gaps; None if too little is left, or if it never changes."""
    valid = distance_m[distance_m > 0]
    if len(valid) < max(1, _MIN_TRACKED * len(distance_m)) or valid.min() == valid.max():
        return None
    low, middle, high = np.sort(valid)[[len(valid) * share // 100 for share in (16, 50, 84)]]
    kept = np.abs(distance_m - middle) <= _OUTLIER_SIGMAS * (high - low) / 2 + 0.01
    return np.where(kept, distance_m, np.float32(np.nan)) if kept.mean() >= _MIN_TRACKED else None


def echo_track(amplitude_db: Samples, range_m: Floats) -> Samples | None:
    """The centroid of the surface's echo in [ping, cell]; None if it is out of range or finer than the cells."""
    pings, cells = amplitude_db.shape
    if cells <= _LEAD + _SPREAD:
        return None
    profile = np.nan_to_num(amplitude_db[:: max(1, pings // 64)]).mean(axis=0)
    rise = profile[_LEAD:] - profile[:-_LEAD]
    if not rise.max() > _MIN_ECHO_DB / 2:
        return None
    centre, cell_m = int(rise.argmax()) + _LEAD, float(range_m[1] - range_m[0])
    reach = max(_LEAD, round(_SEARCH_M / cell_m))
    first = max(_LEAD, centre - reach)
    peak = first + amplitude_db[:, first : centre + reach + 1].argmax(axis=1)
    offsets, ping = np.arange(-_SPREAD, _SPREAD + 1), np.arange(pings)
    around = amplitude_db[ping, np.minimum(peak + offsets[:, None], cells - 1)]
    echo = np.maximum(around - amplitude_db[ping, peak - _LEAD], 0)
    heard = (echo[_SPREAD] >= _MIN_ECHO_DB) & (peak + _SPREAD < cells)
    shift = offsets @ echo / np.maximum(echo.sum(axis=0), 1e-3)
    track = clean_track(np.where(heard, range_m[0] + (peak + shift) * cell_m, np.nan).astype(np.float32))
    if track is None:
        return None
    kept = ~np.isnan(track)
    # Require higher waves if the echo jumps from cell to cell, since a ripple would read as two cells high.
    glides = (np.abs(shift[kept]) > 0.25).mean() > 0.2
    return track if 4 * track[kept].std() >= (_FINEST_CELLS if glides else _COARSE_CELLS) * cell_m else None
