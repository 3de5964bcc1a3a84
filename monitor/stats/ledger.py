"""A load's cumulative cycles, as the state record holds them. docs/fatigue.md gives the format."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from dsp.compiled import Floats, Integers
from dsp.fatigue.rainflow import EXPONENTS, all_cycles, bin_edge, binned, power_sums, rainflow
from streaming import rfc3339

_S = 10**9
_MIN_GAP_NS, _GAP_STEPS = 2 * _S, 3.5
_MOST_SPANS = 32


@dataclass(frozen=True)
class Pace:
    """How often a load is sampled, and the longest pause that is not a gap."""

    step_ns: int
    gap_ns: int

    @classmethod
    def of(cls, time_ns: Integers) -> "Pace":
        step_ns = int(np.median(np.diff(time_ns))) if len(time_ns) > 1 else 0
        return cls(step_ns, max(_MIN_GAP_NS, round(_GAP_STEPS * step_ns)))

    def stretches(self, time_ns: Integers, load: Floats, last_ns: int | None) -> tuple[Floats, int]:
        """The load with a NaN at each gap, and the time that it stands for. `last_ns` is the sample before."""
        steps_ns = np.diff(time_ns, prepend=time_ns[0] - self.gap_ns - 1 if last_ns is None else last_ns)
        gaps = np.flatnonzero(steps_ns > self.gap_ns)
        steps_ns[gaps] = self.step_ns
        return np.insert(load, gaps, np.nan), int(steps_ns.sum())


@dataclass(kw_only=True)
class Ledger:
    model: dict[str, Any]
    since: str | None = None
    last_ns: int | None = None
    saved_ns: int = 0
    spans_ns: list[list[int]] = field(default_factory=list)
    observed_s: float = 0.0
    unobserved_s: float = 0.0
    residue: list[float] = field(default_factory=list)
    sums: dict[str, float] = field(default_factory=lambda: {str(m): 0.0 for m in EXPONENTS})
    bins: dict[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, record: dict[str, Any]) -> "Ledger":
        return cls(**{each.name: record[each.name] for each in fields(cls)})

    def add(self, time_ns: Integers, load: Floats, pace: Pace, repeat_ns: int) -> None:
        """Take a window's known samples. If they end over `repeat_ns` before the last, the clock was set back."""
        if self.last_ns is not None and time_ns[-1] < self.last_ns - repeat_ns:
            self.last_ns = None
        first = 0 if self.last_ns is None else int(time_ns.searchsorted(self.last_ns, "right"))
        time_ns, load = time_ns[first:], load[first:]
        if not len(time_ns):
            return
        before_ns = int(time_ns[0]) - pace.step_ns if self.last_ns is None else self.last_ns
        is_new = np.ones(len(time_ns), bool)
        for from_ns, to_ns in self.spans_ns:
            is_new[time_ns.searchsorted(from_ns) : time_ns.searchsorted(to_ns, "right")] = False
        observed_ns = self._count(time_ns[is_new], load[is_new], pace) if is_new.any() else 0
        self.last_ns = int(time_ns[-1])
        self.observed_s += observed_ns / _S
        self.unobserved_s += max(0, self.last_ns - before_ns - observed_ns) / _S

    def totals(self) -> tuple[Floats, float]:
        """Σ count·rangeᵐ by exponent and the number of cycles, with the open ranges as half cycles."""
        ranges, counts = all_cycles(np.array(self.residue, float))
        closed = np.array([self.sums[str(m)] for m in EXPONENTS])
        return closed + power_sums(ranges, counts), sum(self.bins.values()) + float(counts.sum())

    def histogram(self) -> list[tuple[float, float, float]]:
        bins = {int(index): count for index, count in self.bins.items()}
        for index, count in binned(*all_cycles(np.array(self.residue, float))).items():
            bins[index] = bins.get(index, 0.0) + count
        return [(bin_edge(index), bin_edge(index + 1), bins[index]) for index in sorted(bins)]

    def _count(self, time_ns: Integers, load: Floats, pace: Pace) -> int:
        self.since = self.since or rfc3339(int(time_ns[0]))
        # Not so if the samples before these were passed over.
        was_counting = any(to_ns == self.last_ns for _, to_ns in self.spans_ns)
        series, observed_ns = pace.stretches(time_ns, load, self.last_ns if was_counting else None)
        ranges, counts, residue = rainflow(np.array(self.residue, float), series)
        self.residue = residue.tolist()
        for m, value in zip(EXPONENTS, power_sums(ranges, counts).tolist(), strict=True):
            self.sums[str(m)] += value
        for index, count in binned(ranges, counts).items():
            self.bins[str(index)] = self.bins.get(str(index), 0.0) + count
        self._cover(int(time_ns[0]), int(time_ns[-1]), pace.gap_ns)
        return observed_ns

    def _cover(self, from_ns: int, to_ns: int, gap_ns: int) -> None:
        spans: list[list[int]] = []
        for span in sorted([*self.spans_ns, [from_ns, to_ns]]):
            if spans and span[0] - spans[-1][1] <= gap_ns:
                spans[-1][1] = max(spans[-1][1], span[1])
            else:
                spans.append(span)
        if len(spans) > _MOST_SPANS:
            nearest = min(range(1, len(spans)), key=lambda index: spans[index][0] - spans[index - 1][1])
            spans[nearest - 1][1] = spans.pop(nearest)[1]
        self.spans_ns = spans
