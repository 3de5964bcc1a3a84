"""Which columns a Vectrino's export has. The converter can leave out any but the velocities.

In full they are file mark, time, counter, status, and four each of velocity, amplitude, SNR and correlation.
The list in the `.hdr` names columns that are absent and swaps others, so the rows themselves must tell.
"""

import math
import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from statistics import median_low

import numpy as np
from numpy.typing import NDArray

from drivers.formats.exports import rows
from drivers.formats.exports.counter import Row

# Places in a parsed row, which holds NaN for a column that the file lacks.
TIME, COUNTER = range(2)
VELOCITY, AMPLITUDE, SNR, CORRELATION = (slice(start, start + 4) for start in range(2, 18, 4))

Words = list[bytes]
_CELLS = {"amplitude": rows.AMPLITUDE, "snr": rows.SNR, "correlation": rows.CORRELATION}
_ALL_GROUPS = tuple(_CELLS)
_MOST_LEADING = 4
_TIME_STEP_S = 0.001
_STATUS = re.compile(rb"[01]{8}")
_FULL_ROW = rows.row_pattern(*(cell for cell in (rows.VELOCITY, *_CELLS.values()) for _ in range(4)))
# Matches a row that lacks some groups. Only the number of decimals tells velocity, SNR and counts apart.
_SHORT_ROW = re.compile(
    rb"(?:[\d.]+ ){0,4}(?:-?\d\d?\.\d{4} ){4}"
    rb"(?P<amplitude>(?:\d{1,3} ){4})?(?P<snr>(?:(?:-?\d+\.\d|-1\.#\w+) ){4})?(?P<correlation>(?:\d{1,3} ){4})?"
)


def maybe_groups(words: Words) -> tuple[str, ...] | None:
    """The groups of four that follow the velocities, if this line is a row.

    A lone group of whole numbers is called "amplitude" here, though it may be the correlation.
    """
    if rows.ends_with(words, _FULL_ROW, 16):
        return _ALL_GROUPS if any(b"." in word for word in words[-16:-8]) else None
    found = _SHORT_ROW.fullmatch(b" ".join(words) + b" ")
    return tuple(name for name in _ALL_GROUPS if found[name]) if found else None


def is_specific(words: Words, groups: tuple[str, ...]) -> bool:
    """Whether a row with these groups can only be a Vectrino's, and not any table of four decimals."""
    return len(groups) > 1 or any(map(_STATUS.fullmatch, words[:_MOST_LEADING]))


@dataclass(frozen=True)
class Columns:
    # "time", "counter", or "" for a column that is not needed, from the first needed one to the velocities.
    leading: tuple[str, ...]
    # "" is a group that could be amplitude or correlation, and is used as neither.
    groups: tuple[str, ...]
    # The sample rate, as worked out from the time column.
    rate_hz: float | None

    @cached_property
    def width(self) -> int:
        return len(self.leading) + 4 + 4 * len(self.groups)

    @cached_property
    def _pattern(self) -> re.Pattern[bytes]:
        # Accept any time if there is a counter, since the time is then not used.
        time = rb"\S+" if "counter" in self.leading else rows.DECIMAL
        leading = [{"time": time, "counter": rows.COUNT}.get(name, rows.DECIMAL) for name in self.leading]
        groups = [rows.VELOCITY, *(_CELLS.get(name, rows.AMPLITUDE) for name in self.groups)]
        return rows.row_pattern(*leading, *(cell for cell in groups for _ in range(4)))

    @cached_property
    def _places(self) -> list[int]:
        """Where each value of a parsed row is among the cells, with -1 for none."""
        names = [*self.leading, *(name for name in ("velocity", *self.groups) for _ in range(4))]
        wanted = [("time", 1), ("counter", 1), *((name, 4) for name in ("velocity", *_ALL_GROUPS))]
        return [names.index(name) + at if name in names else -1 for name, n in wanted for at in range(n)]

    def maybe_row(self, words: Words) -> Row | None:
        if not rows.ends_with(words, self._pattern, self.width):
            return None
        values = [*map(rows.number, words[-self.width :]), math.nan]
        return [values[place] for place in self._places]


def learn_columns(lines: list[Words], listed: set[str]) -> Columns:
    """Infer the columns from lines that `maybe_groups` accepts. `listed` holds the header's groups."""
    shapes = [(maybe_groups(words) or (), len(words)) for words in lines]
    groups, width = shape = Counter(shapes).most_common(1)[0][0]
    alike = [words for words, each in zip(lines, shapes, strict=True) if each == shape]
    table = np.array([[*map(rows.number, words[-_MOST_LEADING - 16 :])] for words in alike])
    n_leading = min(width - 4 - 4 * len(groups), _MOST_LEADING)
    before = table[:, : -4 - 4 * len(groups)][:, ::-1].T[:n_leading]
    leading: list[str] = []
    for column in before:
        leading.insert(0, _name_of(column, leading))
    named = dict(zip(leading, before[::-1], strict=True))
    while leading and not leading[0]:
        del leading[0]
    if groups == ("amplitude",) and np.median(table[:, -4:], axis=0).max() <= 100:
        groups = (next(iter(listed)).lower() if len(listed) == 1 else "",)
    rate_hz = _maybe_rate_hz(named["time"], named.get("counter")) if "time" in named else None
    return Columns(tuple(leading), groups, rate_hz)


def _name_of(column: NDArray[np.float64], to_its_right: list[str]) -> str:
    """Name a column "time" or "counter" if it rises, else "": the file mark and status do not rise."""
    if "time" in to_its_right or len(column) < 2 or np.mean(np.diff(column) > 0) < 0.75:
        return ""
    is_whole = np.mean(column == np.rint(column)) > 0.9
    return "counter" if is_whole and "counter" not in to_its_right else "time"


def _maybe_rate_hz(time_s: NDArray[np.float64], counter: NDArray[np.float64] | None) -> float | None:
    """Estimate the rate from pairs of rows far apart. Their median is safe from a damaged time."""
    if counter is None:
        steps_s = np.nan_to_num(np.diff(time_s))
        usual_s = median_low(steps_s[steps_s > 0].tolist())
        # Average the usual steps: times are rounded to a millisecond, so no single step is the period.
        period_s = steps_s[abs(steps_s - usual_s) <= usual_s / 2].mean()
        counter = np.concatenate([[0], np.rint(steps_s / period_s).cumsum()])
    lag = max(1, len(time_s) // 2)
    spans_s, samples = time_s[lag:] - time_s[:-lag], counter[lag:] - counter[:-lag]
    usable = (spans_s > 0) & (samples > 0)
    if not usable.any():
        return None
    rate_hz = float(np.median(samples[usable] / spans_s[usable]))
    tolerance_hz = rate_hz * _TIME_STEP_S / float(np.median(spans_s[usable]))
    if abs(rate_hz - round(rate_hz)) <= tolerance_hz:
        rate_hz = float(round(rate_hz))
    return rate_hz if 0.01 <= rate_hz <= 1000 else None
