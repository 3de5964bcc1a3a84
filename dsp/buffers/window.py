"""The pings of the last window, kept so that another thread can read them without a copy or a lock."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.compiled import Integers

Columns = dict[str, NDArray[Any]]
# An append of few rows, as in a live stream, also copies this many old rows for each new one.
_FEW_ROWS, _MOVED_PER_ROW = 64, 16


class WindowBuffer:
    """Named arrays that run over pings, in time order.

    A row is written once. When the arrays fill up, the rows still wanted are copied to new ones, so a view
    that was handed out stays valid. The copy is incremental: all at once, it would delay a ping by 30 ms.
    """

    def __init__(self) -> None:
        self._time_ns: Integers = np.empty(0, np.int64)
        self._columns: Columns = {}
        self._first = self._end = 0
        self._move: _Move | None = None

    def __len__(self) -> int:
        return self._end - self._first

    def append(self, time_ns: Integers, columns: Columns) -> None:
        """A column that some pings lack is NaN for them."""
        incoming = len(time_ns)
        free_rows = len(self._time_ns) - self._end - incoming
        if free_rows < 0:
            self._finish_move(incoming)
        elif incoming <= _FEW_ROWS < len(self) and free_rows * _MOVED_PER_ROW < len(self):
            self._move = move = self._move or self._begin_move(free_rows + incoming)
            move.copy(min(self._end, move.copied + incoming * (_MOVED_PER_ROW + 1)))
        rows = slice(self._end, self._end + incoming)
        self._time_ns[rows] = time_ns
        if columns.keys() != self._columns.keys():
            self._match_columns(columns, rows)
        for name, values in columns.items():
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

    def _match_columns(self, columns: Columns, rows: slice) -> None:
        for name in self._columns.keys() - columns.keys():
            self._columns[name][rows] = _blank(self._columns[name])
        for name, like in columns.items():
            if name not in self._columns:
                self._columns[name] = np.empty((len(self._time_ns), *like.shape[1:]), like.dtype)
                self._columns[name][: self._end] = _blank(like)
                self._move = None

    def _begin_move(self, incoming: int) -> "_Move":
        capacity = max(64, (len(self) + incoming) * 3 // 2)
        return _Move([self._time_ns, *self._columns.values()], self._first, capacity)

    def _finish_move(self, incoming: int) -> None:
        move, self._move = self._move, None
        if move is None or self._end - move.first + incoming > len(move.fresh[0]):
            move = self._begin_move(incoming)
        move.copy(self._end)
        self._time_ns, *columns = move.fresh
        self._columns = dict(zip(self._columns, columns, strict=True))
        self._first, self._end = self._first - move.first, self._end - move.first


class _Move:
    """An incremental copy of the rows from `first` on to the start of new arrays."""

    def __init__(self, arrays: list[NDArray[Any]], first: int, capacity: int) -> None:
        self.first = self.copied = first
        self.fresh = [np.empty((capacity, *each.shape[1:]), each.dtype) for each in arrays]
        self._old = arrays

    def copy(self, end: int) -> None:
        for old, fresh in zip(self._old, self.fresh, strict=True):
            fresh[self.copied - self.first : end - self.first] = old[self.copied : end]
        self.copied = end


def _blank(like: NDArray[Any]) -> float:
    return np.nan if like.dtype.kind == "f" else 0
