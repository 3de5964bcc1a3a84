"""Times that are numbers: seconds and their parts, or the day numbers of a spreadsheet or MATLAB."""

from decimal import Decimal
from itertools import pairwise

from monitor.signals.dates import AmbiguousError

_NS_IN = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1, "d": 86400 * 10**9}
# The day number of 1 January 1970 in a spreadsheet and in MATLAB.
_FIRST_DAYS = (25569, 719529)
# Days since 1970: the range (1990 to 2050) in which a bare number may be a date, and the last date (2200).
_LIKELY_DAYS, _LAST_DAY = (7305, 29220), 84006
# Steps under the first cannot be seconds (over 40 kHz); steps over the second cannot be days (over an hour).
_FASTEST_STEP, _SLOWEST_STEP = Decimal("2.5e-5"), Decimal("0.05")
_FIRST_UNIX_DATE = 10**9
_STEPS_TO_DECIDE, _MAX_TO_DECIDE = 2, 1000


class Numbers:
    """Converts numeric times to ns. Without a unit, the first few show whether they are seconds or days."""

    def __init__(self, unit: str | None) -> None:
        self._unit = unit
        self._first: list[Decimal] = []
        self._decimals = 0

    @property
    def is_waiting(self) -> bool:
        """Whether more numbers are needed before those so far can be read."""
        if self._unit or not self._first:
            return False
        return len(self._first) < _MAX_TO_DECIDE and len(self._steps()) < _STEPS_TO_DECIDE

    def note(self, number: Decimal) -> None:
        if self._unit is None and number >= _FIRST_UNIX_DATE and not self._first:
            self._unit = "s"
        if self._unit is None and (self.is_waiting or not self._first):
            self._first.append(number)
        if self._unit in (None, "d"):
            self._decimals = max(self._decimals, -int(number.as_tuple().exponent))

    def ns(self, number: Decimal) -> int:
        """Convert a number, which must have been passed to `note`, to nanoseconds."""
        self._unit = self._unit or self._decide()
        if self._unit != "d":
            return int(number * _NS_IN[self._unit])
        days = number - next((first for first in _FIRST_DAYS if 0 <= number - first < _LAST_DAY), 0)
        # Round off the last digit (5 decimals give 1 s), since a second is no exact decimal part of a day.
        step_ns: int = 10 ** min(max(14 - self._decimals, 5), 9)
        return round(days * _NS_IN["d"] / step_ns) * step_ns

    def _steps(self) -> list[Decimal]:
        return [later - earlier for earlier, later in pairwise(self._first) if later > earlier]

    def _decide(self) -> str:
        step = min(self._steps(), default=None)
        is_day_number = any(
            _LIKELY_DAYS[0] <= self._first[-1] - first < _LIKELY_DAYS[1] for first in _FIRST_DAYS
        )
        is_in_milliseconds = all(
            number == round(number, 3) for number in self._first if number < _FIRST_UNIX_DATE
        )
        if step is not None and step < _FASTEST_STEP:
            if is_day_number:
                return "d"
        elif not is_day_number or is_in_milliseconds or (step is not None and step >= _SLOWEST_STEP):
            return "s"
        raise AmbiguousError('may be seconds or days: set time_unit = "s", or "d" for a spreadsheet\'s days')
