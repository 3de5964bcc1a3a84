"""Undoing the instrument's own solutions where it made them from fewer than four beams."""

import numpy as np

from drivers.formats.profiles import Block
from drivers.formats.rdi.layout import Pd0Layout
from drivers.pings import Samples


def recover_three_beams(layout: Pd0Layout, block: Block, applied: Samples) -> None:
    """Fill the channels of the cells that have X, Y and Z but no error velocity.

    There the instrument left one beam out, and gave it the value that makes the error velocity zero.
    That beam is the one that failed on correlation or, if none did, the one with the weakest echo.
    """
    ping, cell = np.nonzero(np.isnan(block.velocity[:, 3]) & ~np.isnan(block.velocity[:, 0]))
    has_correlation, has_echo = (name not in layout.absent for name in ("correlation_pct", "amplitude_db"))
    if not len(ping) or not (has_correlation or has_echo):
        return
    xyz = block.velocity[ping, :3, cell]
    if layout.setup.coordinates != "instrument":
        xyz = (applied[ping] * xyz[:, :, None]).sum(axis=1)
    beams = (xyz[:, None] * layout.geometry.to_beams[:, :3]).sum(axis=2)
    quality = (block.correlation if has_correlation else block.amplitude)[ping, :4, cell]
    if has_correlation and has_echo:
        all_passed = quality.min(axis=1) >= layout.screened_under_pct
        quality[all_passed] = block.amplitude[ping, :4, cell][all_passed]
    beams[np.arange(len(ping)), quality.argmin(axis=1)] = np.nan
    block.channels[ping, :4, cell] = beams


def horizontal_rotation(applied: Samples) -> Samples:
    """Return a stand-in for `applied` whose transpose gives X and Y from the first two recorded values alone.

    A horizontal head does not measure Z, so its third value may be marked bad.
    """
    flat = np.zeros_like(applied)
    (a, b), (c, d) = applied[:, 0, :2].T, applied[:, 1, :2].T
    determinant = a * d - b * c
    determinant[abs(determinant) < 0.1] = np.nan
    flat[:, 0, 0], flat[:, 0, 1], flat[:, 1, 0], flat[:, 1, 1] = np.array([d, -c, -b, a]) / determinant
    return flat
