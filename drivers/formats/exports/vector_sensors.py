"""A Vector's `.sen`: the clock, attitude and health, once for each second of sampling."""

from array import array
from bisect import bisect_right
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

from drivers.formats.exports import rows

ERROR, STATUS, BATTERY, SOUND_SPEED, HEADING, PITCH, ROLL, TEMPERATURE = range(8)
# Limits the memory used to 160 MB, which is 46 days of sampling.
MAX_SECONDS = 4_000_000
_VALUES, _CELLS = 8, 16
# Month, day, year, hour, minute, second; error and status; six sensors; analogue input; 1 if it failed.
_ROW = rows.row_pattern(
    rb"[01]?\d [0-3]?\d (?:19|20)\d\d [0-2]?\d [0-5]?\d [0-5]?\d",
    *[rows.BITS] * 2,
    *[rows.DECIMAL] * 7,
    rb"[01]",
)
# A longer step starts a new span. This allows for one lost row, which is not a pause between bursts.
_LONGEST_STEP_S = 2


def is_sensor_row(words: list[bytes]) -> bool:
    return rows.ends_with(words, _ROW, _CELLS)


class Sensors:
    """The sensor rows in time order. A span is a run of rows with no pause: a burst, in burst mode."""

    def __init__(self) -> None:
        self.time_s = array("q")
        self._values = array("f")
        self._span_starts_s: list[int] = []
        self._span_ends_s: list[int] = []

    def __len__(self) -> int:
        return len(self.time_s)

    def add(self, words: list[bytes]) -> bool:
        """Store a row. Return False if it is damaged, out of order, or beyond `MAX_SECONDS`."""
        cells = words[-_CELLS:]
        month, day, year, hour, minute, second = map(int, cells[:6])
        try:
            time_s = int(datetime(year, month, day, hour, minute, second, tzinfo=UTC).timestamp())
        except ValueError:
            return False
        if cells[-1] == b"1" or len(self) >= MAX_SECONDS:
            return False
        if len(self) > 1 and self.time_s[-2] < time_s < self.time_s[-1]:
            self._drop_last()  # the previous row's time is damaged: it is later than both neighbours'
        if self.time_s and time_s <= self.time_s[-1]:
            return False
        if not self.time_s or time_s - self.time_s[-1] > _LONGEST_STEP_S:
            self._span_starts_s.append(time_s)
            self._span_ends_s.append(time_s)
        self._span_ends_s[-1] = time_s
        self.time_s.append(time_s)
        self._values.extend([int(cells[6], 2), int(cells[7], 2), *map(float, cells[8:14])])
        return True

    def _drop_last(self) -> None:
        del self._values[-_VALUES:]
        if self.time_s.pop() == self._span_starts_s[-1]:
            del self._span_starts_s[-1], self._span_ends_s[-1]
        else:
            self._span_ends_s[-1] = self.time_s[-1]

    def first(self, column: int) -> float:
        return self._values[column]

    def maybe_span(self, after_s: float, skip: int = 0) -> tuple[int, int] | None:
        """Return the first and last second of the next span after `after_s`, skipping `skip` spans."""
        at = bisect_right(self._span_starts_s, after_s) + skip
        return (self._span_starts_s[at], self._span_ends_s[at]) if at < len(self._span_ends_s) else None

    def at(self, time_ns: NDArray[np.int64]) -> tuple[NDArray[np.float32], NDArray[np.intp]]:
        """Return the rows [row, value] in use, and each sample's index: its latest row, or else the first."""
        latest = np.searchsorted(np.frombuffer(self.time_s, np.int64), time_ns // 10**9, "right") - 1
        needed, which = np.unique(latest.clip(0), return_inverse=True)
        return np.frombuffer(self._values, np.float32).reshape(-1, _VALUES)[needed], which
