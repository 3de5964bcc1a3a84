"""Gives readings times that always rise: from their own stamps, a set rate, or their arrival."""

import math

from monitor.config.loads import Load
from monitor.signals.readings import Reading

_S = 10**9
# Stamps before 2001 are a stopwatch's, such as the time since the logger started.
_FIRST_DATE_NS = 10**9 * _S
# How far times may stray from the host's clock, and the longest step of a stamp that is taken on trust.
_SLACK_NS, _TRUSTED_NS = 2 * _S, 10 * _S
_LEAST_STEP_NS = 1000

Sample = tuple[int, float]


class Timer:
    def __init__(self, config: Load) -> None:
        self.bad_times = 0
        # Old readings whose stamps do not say when they were measured.
        self.undated = 0
        # Readings with the stamp of the one before and another load, which the stamps are too coarse to tell apart.
        self.crowded = 0
        self._previous: Sample | None = None
        self.has_clock = True
        self._is_stamped = bool(config.time_column or config.time_field)
        self._period_ns = _S / config.rate if config.rate else None
        self._timeout_ns = round(config.timeout * _S)
        self._last_ns: int | None = None
        self._count = 0
        self._offset_ns = 0
        self._last_stamp_ns: int | None = None
        self._held: Sample | None = None

    def timed(self, readings: list[Reading], arrival_ns: int | None, is_old: bool = False) -> list[Sample]:
        """The good ones. `arrival_ns` is None where it says nothing of when they were measured.

        `is_old` if they were measured some unknown time before it: no stamp is then shifted to it.
        """
        if not readings:
            return []
        if self._is_stamped:
            stamped = [(each.stamp_ns, each.load) for each in readings if each.stamp_ns is not None]
            if is_old and arrival_ns is not None:
                dated = [each for each in stamped if _FIRST_DATE_NS <= each[0] <= arrival_ns + _TRUSTED_NS]
                self.undated += len(stamped) - len(dated)
                stamped = dated
            in_step = [kept for each in stamped for kept in self._in_step(each, arrival_ns)]
            return self._placed(in_step, arrival_ns)
        times_ns = (
            self._counted(len(readings)) if arrival_ns is None else self._paced(len(readings), arrival_ns)
        )
        self._last_ns = times_ns[-1]
        return [
            (t, each.load) for t, each in zip(times_ns, readings, strict=True) if not math.isnan(each.load)
        ]

    def _counted(self, count: int) -> list[int]:
        assert self._period_ns
        self.has_clock = False
        self._count += count
        return [round(index * self._period_ns) for index in range(self._count - count, self._count)]

    def _paced(self, count: int, arrival_ns: int) -> list[int]:
        last_ns, span_ns = self._last_ns, round(count * (self._period_ns or 1e6))
        patience_ns = span_ns + _SLACK_NS if self._period_ns else self._timeout_ns
        if last_ns is None or arrival_ns - last_ns > patience_ns:
            last_ns = arrival_ns - span_ns if last_ns is None else max(last_ns, arrival_ns - span_ns)
        # A gauge that runs fast is held to the host's clock.
        end_ns = min(last_ns + span_ns, arrival_ns + _SLACK_NS) if self._period_ns else arrival_ns
        span_ns = max(end_ns - last_ns, count * _LEAST_STEP_NS)
        return [last_ns + span_ns * index // count for index in range(1, count + 1)]

    def _in_step(self, sample: Sample, arrival_ns: int | None) -> list[Sample]:
        """A stamp that is out of step is held until the next one shows whether it was wild."""
        kept, last_ns, held = [], self._last_stamp_ns, self._held
        self._held = None
        if self._previous and self._previous[0] == sample[0] and self._previous[1] != sample[1]:
            self.crowded += 1
        self._previous = sample
        if held:
            is_gap = held[0] < sample[0] and (last_ns is None or last_ns < held[0])
            is_reset = last_ns is not None and held[0] < sample[0] < last_ns - _TRUSTED_NS
            is_set_right = self._offset_ns < 0 and _is_near(sample[0], arrival_ns)
            # A date that goes back is a repeat, which must not count twice, unless the clock was ahead.
            # A stopwatch has been restarted.
            if is_gap or (is_reset and (is_set_right or sample[0] < _FIRST_DATE_NS)):
                kept, last_ns = [held], held[0]
            else:
                self.bad_times += 1
        if last_ns is not None and 0 < sample[0] - last_ns <= _TRUSTED_NS:
            kept.append(sample)
        else:
            self._held = sample
        if kept:
            self._last_stamp_ns = kept[-1][0]
        return kept

    def _placed(self, stamped: list[Sample], arrival_ns: int | None) -> list[Sample]:
        samples = []
        for stamp_ns, load in stamped:
            time_ns, is_date = stamp_ns + self._offset_ns, stamp_ns >= _FIRST_DATE_NS
            if arrival_ns is None:
                self.has_clock = is_date
            elif time_ns > arrival_ns + _TRUSTED_NS or (
                not is_date and time_ns < arrival_ns - self._timeout_ns
            ):
                # A time in the future would keep the totals from counting until it had come.
                time_ns = arrival_ns - min(max(stamped[-1][0] - stamp_ns, 0), self._timeout_ns)
            if self._last_ns is not None:
                if time_ns < self._last_ns - _TRUSTED_NS and _is_near(stamp_ns, arrival_ns):
                    time_ns = stamp_ns  # the clock was set right
                time_ns = max(time_ns, self._last_ns + _LEAST_STEP_NS)
            self._offset_ns, self._last_ns = time_ns - stamp_ns, time_ns
            samples.append((time_ns, load))
        return samples


def _is_near(stamp_ns: int, arrival_ns: int | None) -> bool:
    return arrival_ns is not None and abs(stamp_ns - arrival_ns) <= _TRUSTED_NS
