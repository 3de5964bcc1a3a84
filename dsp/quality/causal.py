"""Tests that use only the past, for the control path.

A sample that leaps from the last one used is held back. If the next lies on the same side, the leap
was real and that one passes, so a gust or a step is one ping late and a lone spike never arrives.
"""

import numpy as np

from dsp.compiled import Floats, Integers, Samples, ping_kernel
from dsp.flags import Flag
from dsp.quality.thresholds import Verdict, Verdicts

# In mean absolute changes from ping to ping: 5.6 deviations, were they Gaussian.
LEAP_AT = 7.0
# The usual change is a mean over this many pings; until `WARM_PINGS`, only gross leaps are held.
SCALE_PINGS, WARM_PINGS, COLD_LEAP_M_S = 64, 8, 0.5
# To wait for a ping this far off would cost more than a spike does.
MAX_WAIT_NS = 5 * 10**9
# Where most recent samples had no echo, the few that pass are noise that was lucky.
MAX_SILENT_SHARE, SUSPECT_SILENT_SHARE = 0.6, 0.25
ECHO_PINGS, ECHO_S = 16, 4.0
MIN_PROFILE_CELLS = 4
# In units of the ambiguity velocity.
WRAP_LEAP = 1.5

# What is kept of each series. `_SIDE` is the sign of the last sample's leap, or zero.
_LAST, _SCALE, _SEEN, _SIDE, _SILENT, _HEARD, _STEADY = range(7)
# The verdicts that noise earns run from the one to the other.
_FIRST_NOISE, _LAST_NOISE = Verdict.CORRELATION.value, Verdict.SPEED.value
_BITS = np.array([Flag.SPIKE, Flag.PHASE_WRAP, Flag.NO_ECHO, Flag.SUSPECT], np.int64)


class CausalScreen:
    def __init__(
        self, cells: int, rate_hz: float, limit_m_s: Floats, min_leap_m_s: float, rejects: bool
    ) -> None:
        """`limit_m_s` is each channel's ambiguity velocity: infinite if unknown, or if it is no beam."""
        # One more than the cells, for the change of a channel's whole profile.
        self._state = np.zeros((len(limit_m_s), cells + 1, 7))
        self._state[..., _LAST] = np.nan
        # The last ping's time, and whether it was held.
        self._memory = np.zeros(2, np.int64)
        self._limit_m_s, self._min_leap_m_s, self._rejects = limit_m_s, min_leap_m_s, rejects
        self._echo_pings = float(max(ECHO_PINGS, ECHO_S * rate_hz))

    def push(self, time_ns: Integers, channels_m_s: Samples, verdicts: Verdicts) -> tuple[Samples, Integers]:
        """What may be used of [ping, channel, cell], and each ping's flags."""
        passed, flags = _push(
            np.ascontiguousarray(time_ns),
            channels_m_s,
            verdicts,
            self._state,
            self._memory,
            self._limit_m_s,
            self._min_leap_m_s,
            self._echo_pings,
            _BITS,
        )
        return passed if self._rejects else channels_m_s, flags


@ping_kernel
def _push(
    time_ns: Integers,
    channels_m_s: Samples,
    verdicts: Verdicts,
    state: Floats,
    memory: Integers,
    limit_m_s: Floats,
    min_leap_m_s: float,
    echo_pings: float,
    bits: Integers,
) -> tuple[Samples, Integers]:
    pings, channels, cells = channels_m_s.shape
    passed = np.empty((pings, channels, cells), np.float32)
    flags = np.zeros(pings, np.int64)
    for ping in range(pings):
        may_wait = time_ns[ping] - memory[0] <= MAX_WAIT_NS
        memory[0] = time_ns[ping]
        holds_ping = False
        offered = held = silent = wrapped = doubtful = 0
        for channel in range(channels):
            limit = limit_m_s[channel]
            total = compared = 0.0
            # The last round judges the mean change over the cells, in which their noise cancels.
            for cell in range(cells + 1):
                if cell < cells:
                    value, verdict = (
                        np.float64(channels_m_s[ping, channel, cell]),
                        verdicts[ping, channel, cell],
                    )
                    passed[ping, channel, cell] = np.nan
                    is_silent = _FIRST_NOISE <= verdict <= _LAST_NOISE
                    if is_silent or verdict == 0:
                        heard = min(state[channel, cell, _HEARD] + 1, echo_pings)
                        state[channel, cell, _HEARD] = heard
                        state[channel, cell, _SILENT] += (is_silent - state[channel, cell, _SILENT]) / heard
                    if state[channel, cell, _SILENT] > MAX_SILENT_SHARE:
                        silent += 1
                        continue
                    if verdict != 0:
                        continue
                    doubtful += state[channel, cell, _SILENT] > SUSPECT_SILENT_SHARE
                    offered += 1
                    change = value - state[channel, cell, _LAST]
                    if abs(change) > WRAP_LEAP * limit and state[channel, cell, _STEADY] >= WARM_PINGS:
                        shift = -2 * limit if change > 0 else 2 * limit
                        if abs(value + shift) < WRAP_LEAP * limit:
                            value, change, wrapped = value + shift, change + shift, wrapped + 1
                    passed[ping, channel, cell] = value
                    if np.isnan(change):
                        continue
                elif compared >= MIN_PROFILE_CELLS:
                    change = total / compared
                else:
                    break
                seen, scale = state[channel, cell, _SEEN], state[channel, cell, _SCALE]
                bound = max(LEAP_AT * scale, min_leap_m_s, 0.0 if seen >= WARM_PINGS else COLD_LEAP_M_S)
                side = 1.0 if change > bound else -1.0 if change < -bound else 0.0
                holds = may_wait and side != 0 and side != state[channel, cell, _SIDE]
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
                else:
                    state[channel, cell, _STEADY] = 0 if side else state[channel, cell, _STEADY] + 1
        # A ping that follows a held one is never held as a whole: that would make a gust later still.
        holds_ping &= memory[1] == 0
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
        # A stray sample in a long profile is routine, and does not make the ping doubtful.
        if holds_ping or 10 * held > offered:
            flags[ping] |= bits[0]
        if wrapped:
            flags[ping] |= bits[1]
        if silent > 0 and offered == 0:
            flags[ping] |= bits[2]
        if 2 * doubtful > offered:
            flags[ping] |= bits[3]
    return passed, flags
