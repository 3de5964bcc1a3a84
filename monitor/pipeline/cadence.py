"""Tells a wild time stamp or a repeat from a real gap or jump, by the stamps alone."""

from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import median_low

import numpy as np

from drivers import Pings
from dsp.buffers.window import WindowBuffer
from monitor.pipeline.counters import Counters
from monitor.pipeline.limits import MAX_RATE_HZ

_S = 1_000_000_000
_REMEMBERED_NS = 600 * _S
_MOST_REMEMBERED = MAX_RATE_HZ * (_REMEMBERED_NS / _S + 1)
_STEPS_TO_LEARN = 7
# Up to so many, plain Python is quicker than NumPy.
_FEW_PINGS = 32
# The longest step taken on trust: in periods, and while the period is not known.
_TRUSTED_PERIODS, _TRUSTED_AT_FIRST_NS = 2.5, 10 * _S


@dataclass(frozen=True)
class Run:
    """Pings with rising stamps. `broken` says that a gap or a jump comes before them."""

    pings: Pings
    broken: bool = False
    # The period as known when these pings were accepted, so that later pings in the chunk do not change it.
    period_ns: int | None = None
    # The period, or while that is being learnt, the usual step so far.
    spacing_ns: int | None = None


class Cadence:
    """Holds back a ping whose stamp is out of step, until the next shows whether it was a gap, a jump or wild."""

    def __init__(self, rate_hz: float | None, counters: Counters) -> None:
        self.period_ns = round(_S / rate_hz) if rate_hz else None
        # How often the newest ping has come again.
        self.repeats = 0
        self._counters = counters
        self._steps_ns: list[int] = []
        self._last_ns: int | None = None
        self._held: Pings | None = None
        self._recent = WindowBuffer()
        self._forgot_ns = 0

    def admit(self, pings: Pings) -> list[Run]:
        runs: list[Run] = []
        time_ns, start = pings.time_ns, 0
        while start < len(pings):
            stamp_ns = int(time_ns[start])
            if self._is_repeat(pings, start):
                self._counters.repeated_pings += 1
                self.repeats += stamp_ns == self._last_ns
                start += 1
                continue
            if self._held is not None:
                runs += self._settle(self._held, stamp_ns)
            stop = start + 1
            if self._last_ns is None or 0 < stamp_ns - self._last_ns <= self._trusted_ns:
                stop = self._end_of_run(time_ns, start) if self.period_ns else stop
                runs.append(self._accept(pings if stop - start == len(pings) else pings[start:stop]))
            else:
                self._held = pings[start:stop]
            start = stop
        return runs

    def finish(self) -> list[Run]:
        """No ping will come to judge the held one: keep it if it follows within a day."""
        held, self._held = self._held, None
        if held is None or self._last_ns is None:
            return []
        if 0 < held.time_ns[0] - self._last_ns <= max(86400 * _S, self._trusted_ns):
            return [self._accept(held, broken=True)]
        self._counters.bad_times += 1
        return []

    @property
    def _trusted_ns(self) -> int:
        return round(_TRUSTED_PERIODS * self.period_ns) if self.period_ns else _TRUSTED_AT_FIRST_NS

    def _end_of_run(self, time_ns: np.ndarray, start: int) -> int:
        # Look only so far ahead, or a block with many gaps would take quadratic time.
        ahead, trusted_ns = time_ns[start : start + 4096], self._trusted_ns
        if len(ahead) <= _FEW_PINGS and all(0 < b - a <= trusted_ns for a, b in pairwise(ahead.tolist())):
            return start + len(ahead)
        steps = ahead[1:] - ahead[:-1]
        odd = ((steps <= 0) | (steps > trusted_ns)).nonzero()[0]
        return start + 1 + (int(odd[0]) if len(odd) else len(steps))

    def _is_repeat(self, pings: Pings, index: int) -> bool:
        stamp_ns = int(pings.time_ns[index])
        if self._held is not None and stamp_ns == self._held.time_ns[0]:
            return True
        if self._last_ns is None or not 0 <= self._last_ns - stamp_ns < _REMEMBERED_NS:
            return False
        # Compare the velocities too: a clock that was set back also gives old stamps, but with new water.
        earlier = self._recent.view(stamp_ns, stamp_ns + 1)[1]["first_cell"]
        return bool(len(earlier)) and np.array_equal(
            earlier[0], pings.velocity_m_s[index, :, 0], equal_nan=True
        )

    def _settle(self, held: Pings, next_ns: int) -> list[Run]:
        assert self._last_ns is not None
        self._held = None
        held_ns, last_ns = int(held.time_ns[0]), self._last_ns
        if last_ns < held_ns < next_ns:
            return [self._accept(held, broken=True, next_step_ns=next_ns - held_ns)]
        if held_ns < next_ns <= last_ns and (next_ns - held_ns <= self._trusted_ns or not self.period_ns):
            self._recent = WindowBuffer()
            return [self._accept(held, broken=True)]
        self._counters.bad_times += 1
        # Keep the ping, midway between its neighbours, if exactly one is missing there.
        if self.period_ns and round((next_ns - last_ns) / self.period_ns) == 2:
            return [self._accept(replace(held, time_ns=np.array([(last_ns + next_ns) // 2])))]
        return []

    def _accept(self, pings: Pings, broken: bool = False, next_step_ns: int | None = None) -> Run:
        last_ns = int(pings.time_ns[-1])
        if not self.period_ns and self._last_ns is not None and last_ns > self._last_ns:
            self._steps_ns.append(last_ns - self._last_ns)
            if len(self._steps_ns) == _STEPS_TO_LEARN:
                self.period_ns = median_low(self._steps_ns)
        self._last_ns, self.repeats = last_ns, 0
        if len(self._recent) > _MOST_REMEMBERED:
            self._recent = WindowBuffer()
        self._recent.append(pings.time_ns, {"first_cell": pings.velocity_m_s[:, :, 0]})
        if abs(last_ns - self._forgot_ns) >= _S:
            self._forgot_ns = last_ns
            self._recent.drop_before(last_ns - _REMEMBERED_NS)
        if self.period_ns or not self._steps_ns:
            return Run(pings, broken, self.period_ns, self.period_ns)
        # Count the next step too, or an early gap could be taken for the spacing.
        return Run(pings, broken, None, median_low([*self._steps_ns, *filter(None, [next_step_ns])]))
