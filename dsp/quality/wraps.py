"""Phase wraps: a beam velocity past the limit V comes back 2V away, often at good correlation."""

from dataclasses import dataclass

import numpy as np

from dsp.compiled import Floats, Integers, Mask, Samples, kernel

# In units of V: a wrap's least jump (a whole one is 2), and the most that an instrument really reports.
WRAP_JUMP, MAX_REPORTED = 1.5, 1.15
# With more of its samples on the other side, a series no longer shows which side is true.
MAX_WRAPPED_SHARE = 0.25
CENTRE_OF = 128


@dataclass(frozen=True, eq=False)
class Wraps:
    """By [beam, cell]: the number of samples unwrapped, and whether the true side is unknown."""

    count: Integers
    ambiguous: Mask


def unwrap(
    beams_m_s: Samples, limit_m_s: Floats, from_last_cell: bool, followed_m_s: Samples | None = None
) -> Wraps:
    """Move the wrapped samples of [beam, cell, slot] to their series' side of the limit, in place.

    A series that has wrapped as a whole shows only as a jump from the cell before it. The search starts at
    the slow end of the profile, which is the last cell when `from_last_cell`. `followed_m_s` is the
    correction that `BeamWraps` found for each sample, which also covers a profile that has wrapped as a
    whole.
    """
    followed = None if followed_m_s is None else np.where(followed_m_s, beams_m_s + followed_m_s, np.nan)
    count, valid, centre = _unwrap(beams_m_s, limit_m_s)
    if followed is not None:
        is_followed = np.isfinite(followed)
        beams_m_s[is_followed], count = followed[is_followed], np.maximum(count, is_followed.sum(axis=2))
    ambiguous = count > MAX_WRAPPED_SHARE * valid
    order = slice(None, None, -1 if from_last_cell else 1)
    for beam in np.flatnonzero(np.abs(centre).max(axis=1) > limit_m_s / 2):
        cells = np.flatnonzero(2 * valid[beam] > beams_m_s.shape[2])[order]
        turns = np.fix(np.diff(centre[beam, cells]) / (WRAP_JUMP * limit_m_s[beam]))
        ambiguous[beam, cells[1:]] |= np.cumsum(turns) != 0
    return Wraps(count, ambiguous)


@kernel
def _unwrap(beams_m_s: Samples, limit_m_s: Floats) -> tuple[Integers, Integers, Floats]:
    beams, cells, slots = beams_m_s.shape
    count, valid = np.zeros((beams, cells), np.int64), np.zeros((beams, cells), np.int64)
    centres = np.zeros((beams, cells))
    for beam in range(beams):
        limit = limit_m_s[beam]
        half = np.float32(limit / 2)
        for cell in range(cells):
            values = beams_m_s[beam, cell]
            high = low = known = 0
            for slot in range(slots):
                high += values[slot] > half
                low += values[slot] < -half
                known += not np.isnan(values[slot])
            valid[beam, cell] = known
            if 4 * max(high, low) < known:
                continue
            # Take the circular mean, which wrapping does not move.
            sine = cosine = 0.0
            for slot in range(0, slots, -(-slots // CENTRE_OF)):
                if not np.isnan(values[slot]):
                    sine += np.sin(values[slot] * np.pi / limit)
                    cosine += np.cos(values[slot] * np.pi / limit)
            centre = np.arctan2(sine, cosine) * limit / np.pi
            centres[beam, cell] = centre
            if high and low:
                for slot in range(slots):
                    value = values[slot]
                    if abs(value - centre) > WRAP_JUMP * limit and abs(value) < MAX_REPORTED * limit:
                        values[slot] += 2 * limit if value < centre else -2 * limit
                        count[beam, cell] += 1
    return count, valid, centres
