"""The slowest part of the channels' covariance, from the whole window's Fourier terms.

Welch's tapered segments would lose the slowest eddies, and underweight the window's ends.
"""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from dsp.compiled import Floats, Integers, Mask, Samples
from dsp.spectra import bridged_blocks

_BLOCKS_PER_PERIOD = 16


def slow_covariance(
    residuals: Samples, usable: Mask, marks: Integers, delay: Floats | None = None
) -> tuple[Floats, Floats]:
    """Covariances [cell, group, channel, channel]. A group is the terms after one of `marks` up to the next.

    Also gives [channel, cell] the share of time seen. Each channel is first advanced by `delay` [cell, channel],
    a share of the window.
    """
    (channels, cells, slots), count = residuals.shape, int(marks[-1])
    block = max(1, slots // (_BLOCKS_PER_PERIOD * count))
    sums, seen = bridged_blocks(residuals.reshape(channels * cells, slots), block)
    seen = np.where(usable, seen.reshape(channels, cells), 0)
    terms = (np.nan_to_num(sums) @ _fourier_basis(slots, block, count)).view(np.complex64)
    scale = usable / np.sqrt(np.maximum(seen, 1e-3))
    terms = (terms.reshape(channels, cells, -1) * scale[..., None]).swapaxes(0, 1)
    if delay is not None:
        terms = terms * np.exp(2j * np.pi * delay[..., None] * np.arange(1, count + 1))
    parts = (terms[..., first:last] for first, last in pairwise(marks))
    return np.stack([2 * (part @ part.conj().swapaxes(1, 2)).real for part in parts], axis=1), seen


@lru_cache(maxsize=16)
def _fourier_basis(slots: int, block: int, count: int) -> Samples:
    """[block, 2·count]: the real and imaginary weights of the first terms, on sums over blocks."""
    number = np.arange(1, count + 1)
    centres = np.arange(0, slots, block) + (block - 1) / 2
    gain = slots * np.sinc(number * block / slots) / np.sinc(number / slots)
    basis = np.exp(-2j * np.pi * np.outer(centres, number) / slots) / gain
    return basis.astype(np.complex64).view(np.float32)
