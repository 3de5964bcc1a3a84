"""Detects a velocimeter's phase wraps on the control path. The past cannot size them, so they are masked."""

import numpy as np

from dsp.compiled import Floats, Mask, Samples, ping_kernel
from dsp.quality.probe_wraps import ALONE_SHARE, MAX_MISFIT_M_S, MAX_MISFIT_SHARE, min_jump_m_s
from dsp.quality.wraps import MAX_WRAPPED_SHARE
from dsp.receivers import Receivers

# The jump threshold in median changes, 7 deviations if Gaussian. The median withstands frequent wraps.
_JUMP_AT = 10.0
# Each sample moves the running median up or down by this factor, or by the second during warm-up.
_SCALE_STEP, _FIRST_SCALE_STEP, _MIN_SCALE_M_S = 1.03, 1.3, 1e-4
_RECENT_PINGS, _WARM_UP_PINGS, _LONGEST_STEP_PINGS = 64, 16, 4
# Columns of each beam's state. `_BEFORE` is NaN unless the beam is wrapped. `_TRUST` is how many more samples
# were seen on the side before the jump than on the side after it.
_LAST, _SCALE, _BEFORE, _AFTER, _TRUST = range(5)
# Columns of each cell's state: samples seen, pings since the last, and running means of Z1 − Z2, the speed
# and the share of wraps.
_SEEN, _SINCE, _MISFIT, _SPEED, _WRAPPED = range(5)


class WrapDetector:
    def __init__(self, receivers: Receivers, window_pings: float, limit_m_s: float | None) -> None:
        self._min_jump_m_s = min_jump_m_s(limit_m_s)
        self._to_beams, self._window_pings = receivers.to_beams, float(window_pings)
        cells, beams, _ = self._to_beams.shape
        self._of_beams = np.zeros((cells, beams, 5))
        self._of_beams[..., _BEFORE] = np.nan
        self._of_cells = np.zeros((cells, 5))

    def push(self, channels_m_s: Samples) -> Mask:
        """[ping, cell]: whether a beam of [ping, channel, cell] is wrapped."""
        return _push(
            channels_m_s,
            self._to_beams,
            self._of_beams,
            self._of_cells,
            self._window_pings,
            self._min_jump_m_s,
        )


@ping_kernel
def _push(
    channels_m_s: Samples,
    to_beams: Floats,
    of_beams: Floats,
    of_cells: Floats,
    window_pings: float,
    min_m_s: float,
) -> Mask:
    pings, channels, cells = channels_m_s.shape
    wrapped = np.zeros((pings, cells), np.bool_)
    change = np.empty(channels)
    for ping in range(pings):
        for cell in range(cells):
            of_cells[cell, _SINCE] += 1
            for beam in range(channels):
                change[beam] = -of_beams[cell, beam, _LAST]
                for channel in range(channels):
                    change[beam] += to_beams[cell, beam, channel] * channels_m_s[ping, channel, cell]
            if np.isnan(change[0]):
                continue
            seen = of_cells[cell, _SEEN]
            may_jump = seen >= 2 * _WARM_UP_PINGS and of_cells[cell, _SINCE] <= _LONGEST_STEP_PINGS
            of_cells[cell, _SEEN], of_cells[cell, _SINCE] = min(seen + 1, _RECENT_PINGS), 0
            misfit = channels_m_s[ping, 2, cell] - channels_m_s[ping, channels - 1, cell]
            for beam in range(channels):
                last, size = of_beams[cell, beam, _LAST], abs(change[beam])
                of_beams[cell, beam, _LAST] = value = last + change[beam]
                scale = of_beams[cell, beam, _SCALE] if seen > 1 else size
                bound = max(_JUMP_AT * scale, min_m_s)
                step = _SCALE_STEP if seen >= 2 * _WARM_UP_PINGS else _FIRST_SCALE_STEP
                of_beams[cell, beam, _SCALE] = max(
                    scale * step if size > scale else scale / step, _MIN_SCALE_M_S
                )
                before, trust = of_beams[cell, beam, _BEFORE], of_beams[cell, beam, _TRUST]
                if not np.isnan(before):
                    if trust <= 0 or abs(value - before) < abs(value - of_beams[cell, beam, _AFTER]):
                        before = np.nan
                elif may_jump and size > bound:
                    moved = alike = 0
                    for other in range(channels):
                        moved += abs(change[other]) > ALONE_SHARE * size
                        alike += change[other] * change[beam] > ALONE_SHARE * size * size
                    # A jump that makes Z1 and Z2 agree is the end of a wrap whose start was not seen.
                    ends_wrap = abs(misfit) < abs(of_cells[cell, _MISFIT]) - size / 4
                    if not ends_wrap and (moved == 1 or (alike < channels and abs(last + value) < size / 2)):
                        before, of_beams[cell, beam, _AFTER] = last, value
                of_beams[cell, beam, _BEFORE] = before
                of_beams[cell, beam, _TRUST] = min(trust + 1, window_pings) if np.isnan(before) else trust - 1
                wrapped[ping, cell] |= not np.isnan(before)
            speed = 0.0
            for axis in range(3):
                speed += channels_m_s[ping, axis, cell] ** 2
            weight = 1 / min(seen + 1, _WARM_UP_PINGS)
            of_cells[cell, _MISFIT] += weight * (misfit - of_cells[cell, _MISFIT])
            of_cells[cell, _SPEED] += weight * (np.sqrt(speed) - of_cells[cell, _SPEED])
            allowed = MAX_MISFIT_M_S + MAX_MISFIT_SHARE * of_cells[cell, _SPEED]
            wrapped[ping, cell] |= min(abs(misfit), abs(of_cells[cell, _MISFIT])) > allowed
            # Mask the cell while wraps are frequent, since the side that passes may be the wrong one.
            of_cells[cell, _WRAPPED] += (wrapped[ping, cell] - of_cells[cell, _WRAPPED]) / _RECENT_PINGS
            wrapped[ping, cell] |= of_cells[cell, _WRAPPED] > MAX_WRAPPED_SHARE
    return wrapped
