"""Follows a profiler's beams past their velocity limit V, ping by ping.

A velocity past V is reported 2V away. Each cell is put next to the cells before it, and the whole profile next
to that of the pings before.
"""

import numpy as np
from numpy.typing import NDArray

from dsp.compiled import Floats, Integers, Mask, Samples, ping_kernel

# In units of V. Further out than this, a real echo decorrelates and nothing confirms the count of turns.
MAX_UNWRAPPED = 1.5
# A cell is unwrapped if that brings it this near to those before. A lone bad ping moves the memory by `_MOST_MOVE`.
_NEAR, _MOST_MOVE = 0.5, 0.25
# Beams that disagree by nearly 2V show that a turn was miscounted.
_SLIP = 1.75
# Noise has fewer of its cells near each other than this, and must not lead the memory astray.
_MIN_SMOOTH_SHARE = 0.75
# After a longer pause the tide may be anywhere.
_REMEMBERED_NS = 600 * 10**9
_USUAL_PINGS = 64
# What is kept of each beam: the mean of its unwrapped profile, and its usual number of good cells.
_MEAN, _CELLS = range(2)


class BeamWraps:
    def __init__(self, limit_m_s: Floats, balance: Floats) -> None:
        """`balance` weighs the beams so that they sum to about zero in any level flow; all zero if none does."""
        self._limit_m_s, self._balance = limit_m_s, balance
        self._state = np.zeros((len(limit_m_s), 2))
        self._seen_ns = np.full(len(limit_m_s), -(2**62))

    def push(self, time_ns: Integers, beams_m_s: Samples, is_down: Mask) -> tuple[NDArray[np.int8], Mask]:
        """How often 2V must be added to each of [ping, beam, cell], and the pings that are too fast for that.

        With no memory, the cell nearest to the bed is taken to be right: the last one where the head `is_down`.
        """
        return _push(time_ns, beams_m_s, is_down, self._limit_m_s, self._balance, self._state, self._seen_ns)


@ping_kernel
def _push(
    time_ns: Integers,
    beams_m_s: Samples,
    is_down: Mask,
    limit_m_s: Floats,
    balance: Floats,
    state: Floats,
    seen_ns: Integers,
) -> tuple[NDArray[np.int8], Mask]:
    pings, beams, cells = beams_m_s.shape
    turns, is_beyond = np.zeros((pings, beams, cells), np.int8), np.zeros(pings, np.bool_)
    means = np.empty(beams)
    for ping in range(pings):
        imbalance = 0.0
        for beam in range(beams):
            limit, span = limit_m_s[beam], 2 * limit_m_s[beam]
            total = near = 0.0
            count = smooth = 0
            for step in range(cells):
                cell = cells - 1 - step if is_down[ping] else step
                value = np.float64(beams_m_s[ping, beam, cell])
                if np.isnan(value):
                    continue
                near = near if count else value
                if abs(value - near) >= _NEAR * limit:
                    turn = np.rint((near - value) / span)
                    if abs(value + turn * span - near) >= _NEAR * limit:
                        turn = np.rint(near / span)
                    turns[ping, beam, cell], value = turn, value + turn * span
                smooth += abs(value - near) < _NEAR * limit
                near += min(max(value - near, -_NEAR * limit), _NEAR * limit) / 2
                total, count = total + value, count + 1
            mean = total / count if count else np.nan
            is_remembered = time_ns[ping] - seen_ns[beam] <= _REMEMBERED_NS
            if is_remembered and abs(mean - state[beam, _MEAN]) > limit:
                turn = np.rint((state[beam, _MEAN] - mean) / span)
                mean += turn * span
                for cell in range(cells):
                    turns[ping, beam, cell] += turn
            if count and smooth >= _MIN_SMOOTH_SHARE * count and 2 * count >= state[beam, _CELLS]:
                move = min(max(mean - state[beam, _MEAN], -_MOST_MOVE * limit), _MOST_MOVE * limit)
                state[beam, _MEAN] = state[beam, _MEAN] + move if is_remembered else mean
                seen_ns[beam] = time_ns[ping]
            if count:
                state[beam, _CELLS] += (count - state[beam, _CELLS]) / _USUAL_PINGS
            means[beam] = mean
            imbalance += balance[beam] * mean if balance[beam] else 0.0
        for beam in range(beams):
            limit, mean = limit_m_s[beam], means[beam]
            is_beyond[ping] |= abs(mean) > MAX_UNWRAPPED * limit
            if abs(mean) > limit and imbalance * balance[beam] * np.sign(mean) > _SLIP * limit:
                state[beam, _MEAN], imbalance = mean - 2 * limit * np.sign(mean), 0.0
    return turns, is_beyond


@ping_kernel
def speed_range_m_s(rotation: Samples, vectors: Floats, limit_m_s: Floats) -> Samples:
    """[ping]: the fastest level flow that wraps no beam, whichever way it runs. `vectors` is [beam, 3]."""
    ranges = np.empty(len(rotation), np.float32)
    for ping in range(len(rotation)):
        most = 0.0
        for beam in range(len(vectors)):
            east = north = 0.0
            for axis in range(3):
                east += rotation[ping, 0, axis] * vectors[beam, axis]
                north += rotation[ping, 1, axis] * vectors[beam, axis]
            most = max(most, np.hypot(east, north) / limit_m_s[beam])
        ranges[ping] = np.rint(100 / most) / 100 if most > 0 else np.nan
    return ranges
