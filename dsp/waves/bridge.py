"""Variances without waves, found by interpolating the spectrum across the wave band."""

import numpy as np

from dsp.compiled import Floats, Mask

# The spectrum beside the band is averaged over this many cells each side: one cell's is too rough.
_POOLED_EACH_SIDE = 4


def bridged_area(frequency_hz: Floats, density: Floats, band: Mask, skipped: Mask) -> Floats:
    """[term, cell]: the area of noise-free [term, cell, frequency] with each cell's `band` replaced.

    The bridge is von Kármán's form, in which S^(−6/5) is a straight line in f², through the octaves
    either side. NaN where the band leaves nothing below it. `skipped` [frequency] bins are not used for it.
    """
    first = frequency_hz[band.argmax(axis=1)][:, None]
    last = frequency_hz[::-1][band[:, ::-1].argmax(axis=1)][:, None]
    below = (frequency_hz < first) & (frequency_hz >= first / 2.1) & ~skipped
    above = (frequency_hz > last) & (frequency_hz <= 2 * last) & ~skipped
    used = slice(0, int(np.searchsorted(frequency_hz, 2 * last[band.any(axis=1)].max(), "right")))
    squares, part, inside = frequency_hz[used] ** 2, density[..., used], band[:, used]
    cells = np.arange(len(band))
    near = (np.abs(cells[:, None] - cells) <= _POOLED_EACH_SIDE).astype(np.float64)

    def support(bins: Mask) -> tuple[Floats, Floats]:
        """The square of the mean frequency, and the level there, as if the slope were −5/3."""
        weights = bins[:, used] * band.any(axis=1, keepdims=True) / np.maximum(bins.sum(axis=1), 1)[:, None]
        level = np.einsum("tcf,cf->tc", part, weights * squares ** (5 / 6))
        known = np.isfinite(level) & (weights.sum(axis=1) > 0)
        at = (weights @ frequency_hz[used]) ** 2
        return at, (np.where(known, level, 0) @ near) / (known @ near) / at ** (5 / 6)

    with np.errstate(all="ignore"):
        (low_at, low), (high_at, high) = support(below), support(above)
        start = np.where(below.any(axis=1), np.maximum(low, 1e-20), np.nan) ** -1.2
        end = np.where(above.any(axis=1) & (high > 0), high, 0) ** -1.2
        # Keep the bridge from rising, or from falling more steeply than −5/3.
        slope = np.clip((end - start) / (high_at - low_at), 0, start / low_at)
        slope = np.where(np.isfinite(end), slope, start / low_at)
        line = start[..., None] + slope[..., None] * np.maximum(squares - low_at[:, None], 0)
        excess = np.where(inside, part - line.astype(np.float32) ** np.float32(-5 / 6), 0).sum(axis=-1)
    return np.asarray((density.sum(axis=-1) - excess) * frequency_hz[0])
