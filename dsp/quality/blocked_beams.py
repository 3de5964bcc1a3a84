"""Detects a fouled or blocked beam, which hears the obstruction and reads about zero at good correlation.

A beam across the flow reads about zero too. So a beam counts as blocked only while the other beams predict
a much larger reading for it.
"""

import numpy as np

from dsp.compiled import Floats, Integers, Mask, Samples, ping_kernel

# A beam predicted to read less than this is not tested: a blockage would do little harm, and cannot be seen.
MIN_EXPECTED_M_S = 0.3
# Without a redundant beam this higher limit applies, since the head's own heave could pass for a blockage.
_MIN_UNCHECKED_M_S = 0.7
# Without one, the test is also skipped if the sine of the tilt exceeds this, as on a diving glider.
_MAX_UNCHECKED_LEAN = 0.3
# Shares of its predicted reading, under which a beam is blocked and over which it is clear again.
_BLOCKED_UNDER, _CLEAR_OVER = 0.25, 0.5
_MEAN_S, _MAX_STEP_S = 10.0, 2.5
# A sudden fall is `_FALL_AT` times the mean absolute change from ping to ping.
_FALL_AT, _SCALE_PINGS, _WARM_UP_PINGS = 7.0, 64, 4
# Columns of each beam's state. `_SIZE` and `_EXPECTED` are running means over `_RUN` pings.
_LAST_SIZE, _SCALE, _SEEN, _RUN, _SIZE, _EXPECTED, _BLOCKED = range(7)


@ping_kernel
def profile_means(beams_m_s: Samples, beams: int, usual_cells: Floats) -> tuple[Samples, Samples]:
    """Mean and mean magnitude [ping, beam, 1] of the first `beams`, over the cells that they have in common.

    NaN for a beam with under half the cells of the best, and for a ping with under half of `usual_cells`,
    a running mean that carries over from block to block.
    """
    pings, _, cells = beams_m_s.shape
    means, sizes = np.zeros((pings, beams, 1), np.float32), np.zeros((pings, beams, 1), np.float32)
    counts = np.empty(beams, np.int64)
    for ping in range(pings):
        best = common = 0
        for beam in range(beams):
            counts[beam] = 0
            for cell in range(cells):
                counts[beam] += not np.isnan(beams_m_s[ping, beam, cell])
            best = max(best, counts[beam])
        for cell in range(cells):
            is_common = True
            for beam in range(beams):
                is_common &= 2 * counts[beam] < best or not np.isnan(beams_m_s[ping, beam, cell])
            if is_common:
                common += 1
                for beam in range(beams):
                    means[ping, beam, 0] += beams_m_s[ping, beam, cell]
                    sizes[ping, beam, 0] += abs(beams_m_s[ping, beam, cell])
        for beam in range(beams):
            is_known = common > 0 and 2 * common >= usual_cells[0] and 2 * counts[beam] >= best
            means[ping, beam, 0] *= 1 / common if is_known else np.nan
            sizes[ping, beam, 0] *= 1 / common if is_known else np.nan
        usual_cells[0] += (common - usual_cells[0]) / _SCALE_PINGS
    return means, sizes


class BlockedBeams:
    def __init__(self, vectors: Floats, misfit_weights: Floats | None) -> None:
        self._vectors = vectors
        self._weights = np.full(len(vectors), np.nan) if misfit_weights is None else misfit_weights
        self._state, self._last_ns = np.zeros((len(vectors), 7)), np.full(1, -(2**62))

    def push(self, time_ns: Integers, means_m_s: Samples, sizes_m_s: Samples, rotation: Samples) -> Mask:
        """Return which of [ping, beam, 1] are blocked, given the results of `profile_means`."""
        return _push(
            time_ns, means_m_s, sizes_m_s, rotation, self._vectors, self._weights, self._state, self._last_ns
        )


@ping_kernel
def _push(
    time_ns: Integers,
    means_m_s: Samples,
    sizes_m_s: Samples,
    rotation: Samples,
    vectors: Floats,
    weights: Floats,
    state: Floats,
    last_ns: Integers,
) -> Mask:
    beams = len(vectors)
    is_blocked = np.zeros(means_m_s.shape, np.bool_)
    level, trusted = np.empty((beams, 2)), np.empty(beams)
    for ping in range(len(time_ns)):
        step_s = (time_ns[ping] - last_ns[0]) * 1e-9
        last_ns[0], east, north = time_ns[ping], 0.0, 0.0
        for beam in range(beams):
            trusted[beam] = np.nan if state[beam, _BLOCKED] else means_m_s[ping, beam, 0]
            for axis in range(2):
                level[beam, axis] = 0.0
                for own in range(3):
                    level[beam, axis] += rotation[ping, axis, own] * vectors[beam, own]
            east, north = east + level[beam, 0], north + level[beam, 1]
        if np.isnan(weights[0]) and np.hypot(east, north) > _MAX_UNCHECKED_LEAN * beams:
            continue
        for beam in range(beams):
            row, size = state[beam], np.float64(sizes_m_s[ping, beam, 0])
            if not np.isnan(size):
                _test_beam(row, size, _predict(beam, trusted, level, weights), step_s)
            is_blocked[ping, beam, 0] = row[_BLOCKED] > 0
    return is_blocked


@ping_kernel
def _predict(beam: int, trusted: Floats, level: Floats, weights: Floats) -> float:
    """Predict this beam's reading from the other beams; NaN if they are too few.

    One prediction assumes a level flow, which waves upset; the other assumes zero error velocity, which
    eddies upset. The smaller is returned.
    """
    xx = xy = yy = x = y = rest = 0.0
    for other in range(len(trusted)):
        if other != beam:
            rest += weights[other] * trusted[other]
            if not np.isnan(trusted[other]):
                east, north = level[other, 0], level[other, 1]
                xx, xy, yy = xx + east * east, xy + east * north, yy + north * north
                x, y = x + east * trusted[other], y + north * trusted[other]
    determinant = xx * yy - xy * xy
    if not determinant > 0.05 * (xx + yy) ** 2:
        return np.nan
    if_level = (level[beam, 0] * (x * yy - y * xy) + level[beam, 1] * (y * xx - x * xy)) / determinant
    if_fitting = -rest / weights[beam]
    if if_level * if_fitting < 0 or (np.isnan(weights[beam]) and abs(if_level) < _MIN_UNCHECKED_M_S):
        return 0.0
    return float(if_fitting if abs(if_fitting) < abs(if_level) else if_level)


@ping_kernel
def _test_beam(row: Floats, size: float, expected: float, step_s: float) -> None:
    """Update one beam's running means and `_BLOCKED`, from its magnitude and its predicted reading."""
    last_size, follows = row[_LAST_SIZE], step_s <= _MAX_STEP_S
    run = row[_RUN] = row[_RUN] + 1 if follows else 1.0
    weight = max(1 / run, step_s / _MEAN_S) if follows else 1.0
    row[_SIZE] += weight * (size - row[_SIZE])
    if not np.isnan(expected):
        row[_EXPECTED] += weight * (expected - row[_EXPECTED])
    bound = max(_FALL_AT * row[_SCALE], MIN_EXPECTED_M_S)
    if row[_BLOCKED]:
        if max(size, MIN_EXPECTED_M_S / 4) > _CLEAR_OVER * abs(row[_EXPECTED]):
            row[_BLOCKED], row[_SIZE] = 0.0, size
    elif follows and row[_SEEN] >= _WARM_UP_PINGS and last_size - size > max(bound, size / _BLOCKED_UNDER):
        # After a sudden fall the beam is blocked, unless the other beams predict the fall too.
        row[_BLOCKED] = not abs(expected) < _CLEAR_OVER * last_size
    elif abs(expected) > MIN_EXPECTED_M_S and abs(row[_EXPECTED]) > MIN_EXPECTED_M_S:
        row[_BLOCKED] = max(size, row[_SIZE]) < _BLOCKED_UNDER * abs(row[_EXPECTED])
    if follows:
        seen = row[_SEEN] = min(row[_SEEN] + 1, _SCALE_PINGS)
        row[_SCALE] += (min(abs(size - last_size), bound) - row[_SCALE]) / seen
    row[_LAST_SIZE] = size
