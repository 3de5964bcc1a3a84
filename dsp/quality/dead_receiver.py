"""Finds, ping by ping, a velocimeter's receiver that has no echo while the others have a good one."""

import numpy as np
from numpy.typing import NDArray

from dsp.compiled import Floats, Samples, ping_kernel
from dsp.receivers import Receivers

# Correlations are means over this long, and over this many pings at least.
_MEAN_OF_S, _MEAN_OF_PINGS, _WARM_UP_PINGS = 4.0, 32, 4
# A receiver is dead while its mean is under the limit plus the first margin, and lies the second margin under
# all the others. The third margin is hysteresis, so that the verdict does not flicker.
_NEAR_LIMIT_PCT, _UNDER_OTHERS_PCT, _HYSTERESIS_PCT = 5.0, 20.0, 5.0
# The others must pass the limit; or only `_ECHO_PCT` if the weakest hears mere noise, as over a rough bed.
_NOISE_PCT, _ECHO_PCT = 35.0, 55.0


class DeadReceiverDetector:
    def __init__(self, receivers: Receivers, rate_hz: float, min_correlation_pct: float) -> None:
        self._rebuilds = receivers.rebuilds
        cells, _, count = receivers.matrices.shape
        self._mean_pct = np.zeros((cells, count))
        # For each cell: the pings seen, and the number of its dead receiver or 0.
        self._state = np.zeros((cells, 2))
        self._limits = (float(max(_MEAN_OF_PINGS, _MEAN_OF_S * rate_hz)), float(min_correlation_pct))

    def push(self, channels_m_s: Samples, correlation_pct: Samples) -> tuple[Samples, NDArray[np.uint8]]:
        """[ping, channel, cell] without the dead receiver, and its number from 1 for each [ping, cell], or 0."""
        return _push(
            np.ascontiguousarray(channels_m_s),
            np.ascontiguousarray(correlation_pct),
            self._rebuilds,
            self._mean_pct,
            self._state,
            *self._limits,
        )


@ping_kernel
def _push(
    channels_m_s: Samples,
    correlation_pct: Samples,
    rebuilds: Floats,
    mean_pct: Floats,
    state: Floats,
    mean_of: float,
    min_correlation_pct: float,
) -> tuple[Samples, NDArray[np.uint8]]:
    pings, channels, cells = channels_m_s.shape
    receivers = min(mean_pct.shape[1], correlation_pct.shape[1])
    rebuilt, dead = np.empty((pings, channels, cells), np.float32), np.empty((pings, cells), np.uint8)
    for ping in range(pings):
        for cell in range(cells):
            state[cell, 0] = seen = min(state[cell, 0] + 1, mean_of)
            weakest, lowest, others = 0, np.inf, np.inf
            for receiver in range(receivers):
                value = correlation_pct[ping, receiver, cell]
                if not np.isnan(value):
                    mean_pct[cell, receiver] += (value - mean_pct[cell, receiver]) / seen
                if mean_pct[cell, receiver] < lowest:
                    weakest, lowest, others = receiver + 1, mean_pct[cell, receiver], lowest
                else:
                    others = min(others, mean_pct[cell, receiver])
            margin = _HYSTERESIS_PCT if weakest == state[cell, 1] else 0.0
            is_dead = (
                seen >= _WARM_UP_PINGS
                and lowest < min(min_correlation_pct + _NEAR_LIMIT_PCT, others - _UNDER_OTHERS_PCT) + margin
                and others >= (min_correlation_pct if lowest > _NOISE_PCT else _ECHO_PCT) - margin
            )
            number = weakest if is_dead else 0
            state[cell, 1], dead[ping, cell] = number, number
            for channel in range(channels):
                total = float(channels_m_s[ping, channel, cell])
                if number:
                    total = 0.0
                    for other in range(channels):
                        total += rebuilds[cell, number, channel, other] * channels_m_s[ping, other, cell]
                rebuilt[ping, channel, cell] = total
    return rebuilt, dead
