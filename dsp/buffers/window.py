"""The pings of the last window, kept so that another thread can read them without a copy or a lock."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.compiled import Integers

Columns = dict[str, NDArray[Any]]


class WindowBuffer:
    """Named arrays that run over pings, in time order.

    A row is written once. When the arrays are full, the rows still wanted move to new ones, so a view
    that was handed out stays as it was.
    """

    def __init__(self) -> None:
        self._time_ns: Integers = np.empty(0, np.int64)
        self._columns: Columns = {}
        self._first = self._end = 0

    def __len__(self) -> int:
        return self._end - self._first

    def append(self, time_ns: Integers, columns: Columns) -> None:
        """A column that some pings lack is NaN for them."""
        if self._end + len(time_ns) > len(self._time_ns):
            self._move(len(time_ns))
        rows = slice(self._end, self._end + len(time_ns))
        self._time_ns[rows] = time_ns
        for name, values in columns.items():
            if name not in self._columns:
                self._columns[name] = _blank(len(self._time_ns), values)
            self._columns[name][rows] = values
        self._end = rows.stop

    def drop_before(self, time_ns: int) -> None:
        self._first = self._index(time_ns)

    def view(self, start_ns: int, end_ns: int) -> tuple[Integers, Columns]:
        """The times and columns of the pings in [start, end). The caller must not write to them."""
        rows = slice(self._index(start_ns), self._index(end_ns))
        return self._time_ns[rows], {name: values[rows] for name, values in self._columns.items()}

    def _index(self, time_ns: int) -> int:
        return self._first + int(self._time_ns[self._first : self._end].searchsorted(time_ns))

    def _move(self, incoming: int) -> None:
        kept = slice(self._first, self._end)
        capacity = max(64, (len(self) + incoming) * 3 // 2)

        def moved(values: NDArray[Any]) -> NDArray[Any]:
            fresh = _blank(capacity, values)
            fresh[: len(self)] = values[kept]
            return fresh

        self._time_ns = moved(self._time_ns)
        self._columns = {name: moved(values) for name, values in self._columns.items()}
        self._first, self._end = 0, len(self)


def _blank(rows: int, like: NDArray[Any]) -> NDArray[Any]:
    return np.full((rows, *like.shape[1:]), np.nan if like.dtype.kind == "f" else 0, like.dtype)
