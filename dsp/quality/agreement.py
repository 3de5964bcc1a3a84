"""Tests a profiler's beams against each other, using only the past.

A head with a redundant beam measures one sum that no flow changes: the misfit, or error velocity. It shows
that a beam is wrong, but not which. If one beam jumped with the misfit, that beam is rejected; otherwise all
are. Eddies make the beams differ too, so the bounds follow the misfit's own scatter.
"""

from typing import NamedTuple

import numpy as np

from dsp.compiled import Floats, Integers, Mask, Samples, ping_kernel


class Bounds(NamedTuple):
    """Limits on the misfit's means over `_QUICK_S` and `_SLOW_S`, in standard deviations of the first."""

    quick: float
    slow: float
    # The least misfit that counts, along a beam.
    min_m_s: float
    # The deviation that is assumed until it has been measured.
    first_m_s: float
    # A beam is rejected from this ping after its jump. The spike tests judge the pings before.
    from_ping: float


# A lasting misfit of 0.6 m/s fails QARTOD's test of the error velocity.
OF_CELLS, OF_PROFILES = Bounds(7.0, 5.5, 0.9, 0.5, 1.0), Bounds(8.0, 4.5, 0.6, 0.2, 2.0)
_QUICK_AT, _SLOW_AT, _MIN, _FIRST, _FROM_PING = range(5)
# The jump threshold in mean absolute changes from ping to ping; its floor; its floor during warm-up.
_JUMP_AT, _MIN_JUMP_M_S, _COLD_JUMP_M_S = 7.0, 0.3, 1.2
_QUICK_S, _SLOW_S, _SCATTER_S, _RETURN_S = 2.0, 20.0, 120.0, 10.0
_WARM_UP_PINGS, _ASSUMED_PINGS, _SCALE_PINGS, _MIN_SCATTER_PINGS = 8, 16, 64, 32
# No jump is detected across a longer pause. A rejection that cannot be retested also expires after this.
_MAX_STEP_S = 2.5
# Columns of each series' state. Beam `_OUT` has been rejected for `_OUT_FOR` pings, since a jump of `_JUMP`;
# `_OFFSET` is the mean misfit since. `_EXCEEDED` is the bound that was exceeded, or zero.
_LAST, _STEP_S, _SCALE, _SEEN, _QUICK, _SLOW, _VARIANCE, _OUT, _OUT_FOR, _JUMP, _OFFSET, _EXCEEDED = range(12)


def misfit_weights(vectors: Floats) -> Floats | None:
    """[beam], the largest being 1: the sum in which every velocity cancels, if there is exactly one."""
    left, sizes, _ = np.linalg.svd(vectors)
    if len(vectors) - np.count_nonzero(sizes > 1e-2) != 1:
        return None
    return np.asarray(left[:, -1] / np.abs(left[:, -1]).max())


class Agreement:
    def __init__(self, weights: Floats, series: int, bounds: Bounds) -> None:
        self._weights, self._bounds = weights, np.array(bounds)
        self._state, self._last_m_s = np.zeros((series, 12)), np.zeros((series, len(weights)))
        self._tested_ns = np.full(series, -(2**62))

    def push(self, time_ns: Integers, beams_m_s: Samples) -> Mask:
        """Return the samples of [ping, beam, series] to reject. Beams without a weight always pass."""
        return _push(
            time_ns, beams_m_s, self._weights, self._bounds, self._state, self._last_m_s, self._tested_ns
        )


@ping_kernel
def _push(
    time_ns: Integers,
    beams_m_s: Samples,
    weights: Floats,
    bounds: Floats,
    state: Floats,
    last_m_s: Floats,
    tested_ns: Integers,
) -> Mask:
    is_bad = np.zeros(beams_m_s.shape, np.bool_)
    for ping in range(len(time_ns)):
        for series in range(len(state)):
            row, pause_s = state[series], (time_ns[ping] - tested_ns[series]) * 1e-9
            misfit = 0.0
            for beam in range(len(weights)):
                misfit += weights[beam] * beams_m_s[ping, beam, series]
            if not np.isnan(misfit):
                seen = row[_SEEN] = row[_SEEN] + 1
                # Limit the step to twice the last, or one ping after a pause would dominate the means.
                step_s = row[_STEP_S] = min(pause_s, 2 * row[_STEP_S]) if seen > 2 else pause_s
                change = misfit - row[_LAST]
                floor_m_s = _MIN_JUMP_M_S if seen > _WARM_UP_PINGS else _COLD_JUMP_M_S
                bound = max(_JUMP_AT * row[_SCALE], floor_m_s)
                has_jumped = pause_s <= _MAX_STEP_S and abs(change) > bound
                if pause_s <= _MAX_STEP_S:
                    row[_SCALE] += (min(abs(change), bound) - row[_SCALE]) / min(seen - 1, _SCALE_PINGS)
                if row[_OUT_FOR]:
                    has_jumped_back = max(change / row[_JUMP], (misfit - row[_OFFSET]) / row[_JUMP]) < -0.5
                    row[_OFFSET] += min(1.0, step_s / _RETURN_S) * (misfit - row[_OFFSET])
                    is_back = has_jumped_back or row[_OFFSET] / row[_JUMP] < 0.5
                    row[_OUT_FOR] = 0 if is_back else row[_OUT_FOR] + 1
                # Only a jump away from both zero and the usual misfit starts a fault; the reverse ends one.
                elif has_jumped and _is_away(misfit, change, 0.0) and _is_away(misfit, change, row[_SLOW]):
                    most = second = 0.0
                    for beam in range(len(weights)):
                        own = abs(weights[beam] * (beams_m_s[ping, beam, series] - last_m_s[series, beam]))
                        if own > most:
                            most, second, row[_OUT] = own, most, beam
                        else:
                            second = max(second, own)
                    if most > 2 * second:
                        row[_OUT_FOR], row[_JUMP], row[_OFFSET] = 1, change, misfit
                if not row[_OUT_FOR]:
                    _test_means(row, misfit, step_s, bounds)
                row[_LAST], tested_ns[series], pause_s = misfit, time_ns[ping], 0.0
                for beam in range(len(weights)):
                    last_m_s[series, beam] = beams_m_s[ping, beam, series]
            if row[_OUT_FOR] >= bounds[_FROM_PING]:
                is_bad[ping, int(row[_OUT]), series] = True
            if row[_EXCEEDED] and pause_s <= _MAX_STEP_S:
                for beam in range(len(weights)):
                    is_bad[ping, beam, series] = True
    return is_bad


@ping_kernel
def _is_away(misfit: float, change: float, origin: float) -> bool:
    """Whether `change` moved the misfit clearly further from `origin`."""
    return abs(misfit - origin) > abs(misfit - change - origin) + abs(change) / 4


@ping_kernel
def _test_means(row: Floats, misfit: float, step_s: float, bounds: Floats) -> None:
    """Update the running means, and set `_EXCEEDED` while either is past its bound."""
    seen, min_m_s = row[_SEEN], bounds[_MIN]
    row[_QUICK] += max(1 / seen, min(1.0, step_s / _QUICK_S)) * (misfit - row[_QUICK])
    row[_SLOW] += max(1 / seen, min(0.25, step_s / _SLOW_S)) * (misfit - row[_SLOW])
    assumed = bounds[_FIRST] ** 2 * _ASSUMED_PINGS / (_ASSUMED_PINGS + seen)
    deviation = np.sqrt(row[_VARIANCE] + assumed)
    if row[_EXCEEDED] and abs(row[_QUICK]) < row[_EXCEEDED] / 2:
        row[_EXCEEDED], row[_SLOW] = 0.0, row[_QUICK]
    slow_bound = max(min_m_s, bounds[_SLOW_AT] * deviation)
    if abs(row[_SLOW]) > slow_bound or abs(row[_QUICK]) > max(min_m_s, bounds[_QUICK_AT] * deviation):
        row[_EXCEEDED] = slow_bound
    # Update the variance only while the beams agree, so that a fault does not widen the bounds.
    if not row[_EXCEEDED]:
        square = min((row[_QUICK] - row[_SLOW]) ** 2, 9 * deviation**2)
        weight = max(1 / seen, min(1 / _MIN_SCATTER_PINGS, step_s / _SCATTER_S))
        row[_VARIANCE] += weight * (square - row[_VARIANCE])
