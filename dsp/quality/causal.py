"""Spike and echo tests that use only the past, for the control path.

A sample that jumps from the last accepted one is held back. If the next lies on the same side, the jump was
real and that sample passes, so a lone spike never does. A jump on which a profiler's beams and cells agree is
a gust, and passes at once.
"""

import numpy as np

from dsp.compiled import Floats, Integers, Samples, ping_kernel
from dsp.flags import Flag
from dsp.geometry import Geometry
from dsp.quality.thresholds import Verdict, Verdicts

# The jump threshold, in mean absolute changes from ping to ping: 5.6 standard deviations if Gaussian.
JUMP_AT = 7.0
# The usual change is a mean over this many pings. During warm-up, only jumps over the last value are held.
SCALE_PINGS, WARM_UP_PINGS, COLD_JUMP_M_S = 64, 8, 0.5
# No sample is held if pings are further apart than this, since the delay would cost more than a spike.
MAX_WAIT_NS = 5 * 10**9
# A cell is dropped while most of its recent samples had no echo: the few that pass are noise too.
MAX_SILENT_SHARE, SUSPECT_SILENT_SHARE = 0.6, 0.25
ECHO_PINGS, ECHO_S = 16, 4.0
MIN_PROFILE_CELLS = 4
# In a gust, a level flow explains each beam's change to within this share of the largest, and this share of the
# cells move the same way.
GUST_MISFIT, GUST_CELLS = 0.15, 0.65
# A change that is both larger than the first and faster than the second is too violent to be a gust.
MAX_GUST_M_S, MAX_GUST_M_S2 = 2.0, 9.81

# Columns of each series' state. `_SIDE` is the sign of the last sample's jump, or zero.
_LAST, _SCALE, _SEEN, _SIDE, _SILENT, _HEARD = range(6)
# The verdicts in this range mean that a sample had no echo.
_FIRST_NOISE, _LAST_NOISE = Verdict.CORRELATION.value, Verdict.SPEED.value
_BITS = np.array([Flag.SPIKE, Flag.NO_ECHO, Flag.SUSPECT], np.int64)


class CausalScreen:
    def __init__(
        self, geometry: Geometry, cells: int, rate_hz: float, min_jump_m_s: float, rejects: bool
    ) -> None:
        # Only a profiler's beams can confirm a gust for each other. A probe's channels share their noise.
        can_cross_check = not geometry.coincident and geometry.rank == 3
        self._vectors = np.array(geometry.vectors)[: geometry.joint * can_cross_check]
        # The extra cell holds the state for the mean change of a channel's whole profile.
        self._state = np.zeros((geometry.channels, cells + 1, 6))
        self._state[..., _LAST] = np.nan
        # The last ping's time, and whether it was held.
        self._memory = np.zeros(2, np.int64)
        self._min_jump_m_s, self._rejects = min_jump_m_s, rejects
        self._echo_pings = float(max(ECHO_PINGS, ECHO_S * rate_hz))

    def push(
        self, time_ns: Integers, channels_m_s: Samples, verdicts: Verdicts, rotation: Samples
    ) -> tuple[Samples, Integers]:
        """Return [ping, channel, cell] with NaN for rejected samples, and each ping's flags."""
        passed, flags = _push(
            np.ascontiguousarray(time_ns),
            channels_m_s,
            verdicts,
            np.ascontiguousarray(rotation),
            self._state,
            self._memory,
            self._vectors,
            self._min_jump_m_s,
            self._echo_pings,
            _BITS,
        )
        return passed if self._rejects else channels_m_s, flags


@ping_kernel
def _push(
    time_ns: Integers,
    channels_m_s: Samples,
    verdicts: Verdicts,
    rotation: Samples,
    state: Floats,
    memory: Integers,
    vectors: Floats,
    min_jump_m_s: float,
    echo_pings: float,
    bits: Integers,
) -> tuple[Samples, Integers]:
    pings, channels, cells = channels_m_s.shape
    passed = np.empty((pings, channels, cells), np.float32)
    flags = np.zeros(pings, np.int64)
    gust = np.zeros(channels)
    for ping in range(pings):
        step_ns = time_ns[ping] - memory[0]
        may_wait = step_ns <= MAX_WAIT_NS
        is_gust = _find_gust(channels_m_s[ping], state, rotation[ping], vectors, step_ns * 1e-9, gust)
        memory[0] = time_ns[ping]
        holds_ping = False
        offered = held = silent = doubtful = 0
        for channel in range(channels):
            total = compared = 0.0
            # The last round judges the mean change over the cells, in which their noise cancels.
            for cell in range(cells + 1):
                if cell < cells:
                    value = np.float64(channels_m_s[ping, channel, cell])
                    verdict = verdicts[ping, channel, cell]
                    passed[ping, channel, cell] = np.nan
                    is_silent = _FIRST_NOISE <= verdict <= _LAST_NOISE
                    if is_silent or verdict == 0:
                        heard = min(state[channel, cell, _HEARD] + 1, echo_pings)
                        state[channel, cell, _HEARD] = heard
                        state[channel, cell, _SILENT] += (is_silent - state[channel, cell, _SILENT]) / heard
                    if state[channel, cell, _SILENT] > MAX_SILENT_SHARE:
                        silent += 1
                        continue
                    if verdict != 0 or np.isnan(value):
                        continue
                    doubtful += state[channel, cell, _SILENT] > SUSPECT_SILENT_SHARE
                    offered += 1
                    change = value - state[channel, cell, _LAST]
                    passed[ping, channel, cell] = value
                    if np.isnan(change):
                        continue
                elif compared >= MIN_PROFILE_CELLS:
                    change = total / compared
                else:
                    break
                seen, scale = state[channel, cell, _SEEN], state[channel, cell, _SCALE]
                bound = max(JUMP_AT * scale, min_jump_m_s, 0.0 if seen >= WARM_UP_PINGS else COLD_JUMP_M_S)
                side = 1.0 if change > bound else -1.0 if change < -bound else 0.0
                holds = may_wait and side != 0 and side != state[channel, cell, _SIDE]
                if is_gust and channel < len(vectors):
                    # Allow a cell to differ from the gust by half, since shear changes its size with height.
                    holds &= cell < cells and abs(change - gust[channel]) > max(bound, abs(gust[channel]) / 2)
                change = min(max(change, -bound), bound)
                seen = min(seen + 1, SCALE_PINGS)
                state[channel, cell, _SEEN], state[channel, cell, _SIDE] = seen, side
                state[channel, cell, _SCALE] += (abs(change) - scale) / seen
                if cell == cells:
                    holds_ping |= holds
                    break
                total, compared = total + change, compared + 1
                if holds:
                    passed[ping, channel, cell] = np.nan
                    held += 1
        # A ping that follows a held one is never held as a whole: that would make a gust later still.
        holds_ping &= memory[1] == 0 and not is_gust
        memory[1] = holds_ping
        for channel in range(channels):
            for cell in range(cells):
                if np.isnan(passed[ping, channel, cell]):
                    continue
                if holds_ping:
                    change = passed[ping, channel, cell] - state[channel, cell, _LAST]
                    state[channel, cell, _SIDE] = 1.0 if change > 0 else -1.0
                    passed[ping, channel, cell] = np.nan
                else:
                    state[channel, cell, _LAST] = passed[ping, channel, cell]
        # Flag a ping only if over a tenth was held: a stray sample in a long profile is routine.
        if holds_ping or 10 * held > offered:
            flags[ping] |= bits[0]
        if silent > 0 and offered == 0:
            flags[ping] |= bits[1]
        if 2 * doubtful > offered:
            flags[ping] |= bits[2]
    return passed, flags


@ping_kernel
def _find_gust(
    channels_m_s: Samples, state: Floats, rotation: Samples, vectors: Floats, step_s: float, gust: Floats
) -> bool:
    """Whether one change of the level flow explains this ping's [channel, cell]. `gust` gets each channel's share."""
    xx = xy = yy = x = y = largest = agreeing = 0.0
    level, beams = np.zeros((len(vectors), 2)), 0
    for channel in range(len(vectors)):
        total, rising, compared = 0.0, 0, 0
        for cell in range(channels_m_s.shape[1]):
            change = channels_m_s[channel, cell] - state[channel, cell, _LAST]
            if not np.isnan(change):
                total, rising, compared = total + change, rising + (change > 0), compared + 1
        gust[channel] = total / compared if compared >= MIN_PROFILE_CELLS else 0.0
        if compared < MIN_PROFILE_CELLS:
            continue
        if abs(gust[channel]) > largest:
            largest, agreeing = abs(gust[channel]), (rising if total > 0 else compared - rising) / compared
        for axis in range(3):
            level[channel, 0] += rotation[0, axis] * vectors[channel, axis]
            level[channel, 1] += rotation[1, axis] * vectors[channel, axis]
        east, north = level[channel, 0], level[channel, 1]
        xx, xy, yy = xx + east * east, xy + east * north, yy + north * north
        x, y, beams = x + east * gust[channel], y + north * gust[channel], beams + 1
    east, north = (x * yy - y * xy) / (xx * yy - xy * xy), (y * xx - x * xy) / (xx * yy - xy * xy)
    is_gust = beams >= 3 and agreeing >= GUST_CELLS
    for channel in range(len(vectors)):
        misfit = gust[channel] - level[channel, 0] * east - level[channel, 1] * north
        is_gust &= abs(misfit) <= GUST_MISFIT * largest + state[channel, -1, _SCALE]
    return is_gust and np.hypot(east, north) <= max(MAX_GUST_M_S, MAX_GUST_M_S2 * step_s)
