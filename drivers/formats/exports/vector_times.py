"""When each burst of a Vector's export began. The rows of its `.dat` carry only counters."""

import math

from drivers.formats.dates import read_date_ns
from drivers.formats.exports.header import Header
from drivers.formats.exports.vector_sensors import Sensors
from drivers.pings import Setup

# The header's time and a burst's place in the schedule are up to this far from its first sensor row.
_SLACK_S = 4
_HOUR_S = 3600


class BurstTimes:
    """Takes start times from the `.sen` if it covers them, else from the header's time and burst interval."""

    def __init__(self, setup: Setup, header: Header, sensors: Sensors, header_start_ns: int) -> None:
        assert setup.rate_hz
        self._rate_hz, self._interval_s, self._sensors = setup.rate_hz, setup.burst_interval_s, sensors
        self._length_s = math.ceil(setup.burst_pings / setup.rate_hz) if setup.burst_pings else None
        self._header, self._header_start_s = header, header_start_ns / 1e9
        self._start_s = 0.0

    def first_s(self, burst: int, sample: int) -> float:
        """Return the time of the first row, given its burst and sample counters."""
        span = self._sensors.maybe_span(-math.inf)
        self._start_s = self._sampling_start_s(span) if span else self._header_start_s
        into_burst_s = max(0, sample - 1) / self._rate_hz
        if span and self._sensors_begin_with_header(span[0]):
            # The `.sen` is whole, so the counters tell how much was cut from the start of the `.dat`.
            to_burst_s = max(0, burst - 1) * (self._interval_s or 0)
            if self._start_s + to_burst_s + into_burst_s <= self._sensors.time_s[-1]:
                return (self.next_s(burst - 1, 0) if to_burst_s else self._start_s) + into_burst_s
        return self._start_s

    def next_s(self, bursts_on: int, last_sample_s: float) -> float:
        """The start of the burst whose counter is `bursts_on` higher than the last one's."""
        if self._interval_s and bursts_on > 0:
            due_s = self._start_s + bursts_on * self._interval_s
            span = self._sensors.maybe_span(due_s - min(_SLACK_S, self._interval_s / 2))
            is_on_time = span is not None and span[0] < due_s + min(_SLACK_S, self._interval_s / 2)
            self._start_s = self._sampling_start_s(span) if span and is_on_time else due_s
        elif span := self._sensors.maybe_span(last_sample_s, max(0, bursts_on - 1)):
            self._start_s = self._sampling_start_s(span)
        elif self._sensors and last_sample_s < self._sensors.time_s[-1]:
            self._start_s = last_sample_s + 1 / self._rate_hz  # the sensor rows go on, so there was no pause
        else:
            # The pause is unknown. Assume a long one, which keeps two bursts out of one window.
            self._start_s = (last_sample_s // _HOUR_S + 2) * _HOUR_S
        return self._start_s

    def _sampling_start_s(self, span: tuple[int, int]) -> int:
        # Skip the extra sensor row that often comes a second before a burst's first sample.
        first_s, last_s = span
        return first_s + (last_s - first_s == self._length_s)

    def _sensors_begin_with_header(self, first_s: int) -> bool:
        stated = self._header.word("Time of first measurement")
        times_ns = [read_date_ns(stated, order) for order in ("dmy", "mdy")]
        return any(isinstance(each, int) and abs(each / 1e9 - first_s) <= _SLACK_S for each in times_ns)
