"""Detects fish, weed and blades in a beam: a suddenly loud echo together with a jump in velocity.

Both are required: bubbles are loud but move with the water, and an eddy's edge jumps but is no louder.
"""

import numpy as np

from dsp.compiled import Floats, Integers, Mask, Samples, ping_kernel

# An echo is loud if it exceeds the cell's usual one by this, beyond the rise of the beam's whole profile.
LOUD_DB = 12.0
# The usual echo follows the measured one at this rate, so a lasting change stops counting as loud.
_FOLLOW_DB_S = 1.0
# The jump threshold, in mean absolute changes from ping to ping: 4 standard deviations if Gaussian.
_JUMP_AT, _MIN_JUMP_M_S, _SCALE_PINGS = 5.0, 0.3, 64
# After a longer pause, the usual echo and the last velocity are reset.
_MAX_STEP_S = 5.0
# Columns of the state of each beam's cell.
_USUAL_DB, _LAST, _SCALE, _SEEN = range(4)


class FalseTargets:
    def __init__(self, beams: int, cells: int) -> None:
        self._state = np.zeros((beams, cells, 4))
        self._last_ns = np.full(1, -(2**62))

    def push(self, time_ns: Integers, beams_m_s: Samples, amplitude_db: Samples) -> Mask:
        """Return which samples of [ping, beam, cell] are false targets."""
        return _push(time_ns, beams_m_s, np.ascontiguousarray(amplitude_db), self._state, self._last_ns)


@ping_kernel
def _push(
    time_ns: Integers, beams_m_s: Samples, amplitude_db: Samples, state: Floats, last_ns: Integers
) -> Mask:
    pings, beams, cells = beams_m_s.shape
    found = np.zeros((pings, beams, cells), np.bool_)
    for ping in range(pings):
        step_s = (time_ns[ping] - last_ns[0]) * 1e-9
        last_ns[0] = time_ns[ping]
        for beam in range(beams):
            total_db, count = 0.0, 0
            for cell in range(cells):
                if step_s > _MAX_STEP_S or np.isnan(state[beam, cell, _USUAL_DB]):
                    state[beam, cell, _USUAL_DB] = amplitude_db[ping, beam, cell]
                    state[beam, cell, _LAST] = np.nan
                rise_db = amplitude_db[ping, beam, cell] - state[beam, cell, _USUAL_DB]
                if not np.isnan(rise_db):
                    total_db, count = total_db + rise_db, count + 1
            loud_db, most_db = LOUD_DB + max(0.0, total_db / max(1, count)), _FOLLOW_DB_S * step_s
            for cell in range(cells):
                rise_db = amplitude_db[ping, beam, cell] - state[beam, cell, _USUAL_DB]
                state[beam, cell, _USUAL_DB] += min(max(rise_db, -most_db), most_db)
                value = beams_m_s[ping, beam, cell]
                if np.isnan(value):
                    continue
                change, scale = abs(value - state[beam, cell, _LAST]), state[beam, cell, _SCALE]
                bound = max(_JUMP_AT * scale, _MIN_JUMP_M_S)
                if rise_db > loud_db and change > bound:
                    found[ping, beam, cell] = True
                    continue
                state[beam, cell, _LAST] = value
                if not np.isnan(change):
                    state[beam, cell, _SEEN] = seen = min(state[beam, cell, _SEEN] + 1, _SCALE_PINGS)
                    state[beam, cell, _SCALE] += (min(change, bound) - scale) / seen
    return found
