"""Rejects rows whose sample counter disagrees with those of their neighbours, since rows have no checksum."""

from collections.abc import Callable

Row = list[float]
_LONGEST_TRUSTED_STEP = 256


class CounterFilter:
    """Passes on rows that are in sequence. A row that jumps is held until the next shows if it is damaged."""

    def __init__(self, accept: Callable[[Row, int], None], skip: Callable[[int], None]) -> None:
        """`accept` takes a row and the samples since the last one; `skip` takes a damaged row's bytes."""
        self._accept, self._skip = accept, skip
        self._last: float | None = None
        self._pending: tuple[float, Row, int] | None = None

    def admit(self, count: float, row: Row, n_bytes: int, *, is_expected: bool = False) -> None:
        """Check a row whose counter is `count` samples. `is_expected` allows a jump, as at a new burst."""
        self._resolve_pending(count)
        if is_expected or (self._last is not None and round(count - self._last) == 1):
            self._take(count, row)
        else:
            self._pending = count, row, n_bytes

    def end(self) -> None:
        self._resolve_pending(None)

    def _resolve_pending(self, next_count: float | None) -> None:
        if self._pending is None:
            return
        (count, row, n_bytes), self._pending = self._pending, None
        onward = None if next_count is None else round(next_count - count)
        if self._last is None:
            is_valid = onward is None or 0 < onward <= _LONGEST_TRUSTED_STEP
        elif 0 < (step := round(count - self._last)) <= _LONGEST_TRUSTED_STEP:
            # Accept a short gap unless the next row's counter falls inside it.
            is_valid = onward is None or not -step < onward <= 0
        else:
            is_valid = step != 0 and onward == 1
        if is_valid:
            self._take(count, row)
        else:
            self._skip(n_bytes)

    def _take(self, count: float, row: Row) -> None:
        # After a restart the pause is unknown, so time goes on by one sample.
        step = 1 if self._last is None else max(1, round(count - self._last))
        self._last = count
        self._accept(row, step)
