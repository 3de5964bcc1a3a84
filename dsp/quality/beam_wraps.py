"""Unwraps a profiler's beam velocities past their ambiguity velocity V, ping by ping.

A velocity past V is reported 2V away. Each profile's mean is unwrapped to within V of the tracked mean of the
pings before, and each cell relative to that mean.
"""

import numpy as np
from numpy.typing import NDArray

from dsp.compiled import Floats, Integers, Mask, Samples, ping_kernel

# The fastest mean that is unwrapped, in units of V. Past it the echo decorrelates and wraps are unconfirmed.
MAX_UNWRAPPED = 1.5
# A cell this far from a mean that is within range has wrapped. A nearer one may be an eddy, or another layer.
_FAR = 1.25
# In V: the change of a mean that counts as a jump, and the most that one ping moves the tracked mean.
_JUMP, _MAX_MOVE = 0.5, 0.25
# Beams that disagree by nearly 2V show that a wrap was miscounted.
_SLIP, _UNDECIDED_NS = 1.75, 60 * 10**9
# A beam that reads under this share of V while the beams disagree may be blocked, and so have missed a wrap.
_NEAR_ZERO = 0.1
# A profile whose phases are less coherent than this is noise, and does not update the tracked mean.
_MIN_COHERENCE = 0.4
# The tracked mean is forgotten after a longer pause, since the tide may have changed.
_REMEMBERED_NS = 600 * 10**9
_USUAL_PINGS, _MIN_LOWEST_CELLS = 64, 4
# Columns of each beam's state: the mean of its unwrapped profile, its usual number of good cells, and the
# worst reason to suspect its count of wraps since the beams last agreed.
_MEAN, _CELLS, _SUSPICION = range(3)
_HAS_JUMPED, _WAS_BLOCKED = 1, 2


class BeamWraps:
    def __init__(self, limit_m_s: Floats, balance: Floats) -> None:
        """`balance` weighs the beams so that they sum to about zero in any level flow; all zero if none does."""
        self._limit_m_s, self._balance = limit_m_s, balance
        self._state = np.zeros((len(limit_m_s), 3))
        # When each beam's mean was last updated; the last entry is when the beams last agreed.
        self._seen_ns = np.full(len(limit_m_s) + 1, -(2**62))

    def push(self, time_ns: Integers, beams_m_s: Samples, is_down: Mask) -> tuple[NDArray[np.int8], Mask]:
        """How often 2V must be added to each of [ping, beam, cell], and the pings that are too fast for that.

        With no memory, the cells nearest to the bed are taken to be right: the last ones where the head `is_down`.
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
    centres, lowest_cells = np.empty(beams), min(cells, max(_MIN_LOWEST_CELLS, cells // 4))
    for ping in range(pings):
        imbalance = 0.0
        for beam in range(beams):
            limit, row = limit_m_s[beam], state[beam]
            centre, count, coherence = _centre(beams_m_s[ping, beam], 0, cells, limit)
            is_remembered, near = time_ns[ping] - seen_ns[beam] <= _REMEMBERED_NS, row[_MEAN]
            if not is_remembered:
                first = cells - lowest_cells if is_down[ping] else 0
                near = _centre(beams_m_s[ping, beam], first, first + lowest_cells, limit)[0]
            if abs(near - centre) > limit:
                centre += 2 * limit * np.rint((near - centre) / (2 * limit))
            if is_remembered and abs(centre - row[_MEAN]) > _JUMP * limit:
                row[_SUSPICION] = max(row[_SUSPICION], _HAS_JUMPED)
            if coherence >= _MIN_COHERENCE and 2 * count >= row[_CELLS]:
                move = min(max(centre - row[_MEAN], -_MAX_MOVE * limit), _MAX_MOVE * limit)
                row[_MEAN], seen_ns[beam] = row[_MEAN] + move if is_remembered else centre, time_ns[ping]
            elif count:
                centre = row[_MEAN] if is_remembered else 0.0
            if count:
                row[_CELLS] += (count - row[_CELLS]) / _USUAL_PINGS
            centres[beam] = centre
            imbalance += balance[beam] * centre if balance[beam] else 0.0
        if abs(imbalance) > _SLIP * limit_m_s[0]:
            _correct_slip(centres, imbalance, time_ns[ping] - seen_ns[beams], limit_m_s, balance, state)
        elif not np.isnan(imbalance):
            seen_ns[beams] = time_ns[ping]
            for beam in range(beams):
                limit, centre = limit_m_s[beam], centres[beam]
                if abs(imbalance) < _MAX_MOVE * limit:
                    state[beam, _SUSPICION] = 0
                elif abs(centre - 2 * limit * np.rint(centre / (2 * limit))) < _NEAR_ZERO * limit:
                    state[beam, _SUSPICION] = _WAS_BLOCKED
        for beam in range(beams):
            limit, centre = limit_m_s[beam], centres[beam]
            is_beyond[ping] |= abs(centre) > MAX_UNWRAPPED * limit
            if not abs(centre) > limit / 4:
                continue
            for cell in range(cells):
                away = centre - beams_m_s[ping, beam, cell]
                if abs(away) > (limit if abs(centre) > limit else _FAR * limit):
                    turns[ping, beam, cell] = np.rint(away / (2 * limit))
    return turns, is_beyond


@ping_kernel
def _correct_slip(
    centres: Floats, imbalance: float, for_ns: int, limit_m_s: Floats, balance: Floats, state: Floats
) -> None:
    """Correct the most suspect beam by one wrap, when the beams have disagreed by one for `for_ns`.

    With no suspect, nothing changes and the ping is null. After `_UNDECIDED_NS` the slowest flow is chosen.
    """
    chosen, most, second = -1, 0.0, 0.0
    for beam in range(len(centres)):
        limit = limit_m_s[beam]
        size = abs(centres[beam] - 2 * limit * np.sign(imbalance * balance[beam])) / limit
        if abs(balance[beam]) > 0.5 and size < _SLIP:
            suspicion = _SLIP - size if for_ns > _UNDECIDED_NS else state[beam, _SUSPICION]
            if suspicion > most:
                chosen, most, second = beam, suspicion, most
            else:
                second = max(second, suspicion)
    if most > second:
        centres[chosen] -= 2 * limit_m_s[chosen] * np.sign(imbalance * balance[chosen])
        state[chosen, _MEAN] = centres[chosen]


@ping_kernel
def _centre(values: Samples, first: int, stop: int, limit: float) -> tuple[float, int, float]:
    """The mean of some cells within ±V, how many are good, and how well they agree from 0 to 1."""
    total, count, least, most = 0.0, 0, np.inf, -np.inf
    for cell in range(first, stop):
        value = values[cell]
        if not np.isnan(value):
            total, count, least, most = total + value, count + 1, min(least, value), max(most, value)
    if most - least < limit:
        return total / count, count, 1.0 if count else 0.0
    # Take the circular mean, which wrapping does not move.
    sine = cosine = 0.0
    for cell in range(first, stop):
        value = values[cell]
        if not np.isnan(value):
            sine, cosine = sine + np.sin(value * np.pi / limit), cosine + np.cos(value * np.pi / limit)
    return np.arctan2(sine, cosine) * limit / np.pi, count, np.hypot(sine, cosine) / count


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
