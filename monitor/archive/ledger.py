"""A load's cumulative cycles, as the state record holds them. docs/fatigue.md gives the format."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from dsp.compiled import Floats, Integers, Mask
from dsp.fatigue.rainflow import EXPONENTS, all_cycles, bin_edge, binned, power_sums, rainflow
from streaming import rfc3339

_S = 10**9
_MIN_GAP_NS, _GAP_STEPS = 2 * _S, 3.5
_MAX_SPANS = 32
# Larger loads are treated as unknown, because the 14th power of their range would overflow.
_LARGEST_LOAD = 1e20


@dataclass(frozen=True, eq=False)
class Known:
    """The samples of a load that have a value, each with the time that it stands for."""

    time_ns: Integers
    load: Floats
    length_ns: Integers
    # The longest pause that is not a gap.
    gap_ns: int

    @classmethod
    def of(cls, time_ns: Integers, load: Floats, period_ns: int | None = None) -> "Known":
        """Keep the known samples. `period_ns` caps the usual step, so that an outage is not taken for one."""
        steps_ns = np.diff(time_ns, prepend=time_ns[:1])
        usual_ns = int(np.median(steps_ns[1:])) if len(time_ns) > 1 else 0
        usual_ns = min(usual_ns, period_ns or usual_ns)
        gap_ns = max(_MIN_GAP_NS, round(_GAP_STEPS * usual_ns))
        steps_ns[:1] = steps_ns[steps_ns > gap_ns] = usual_ns
        return cls(time_ns, load, steps_ns, gap_ns).part(np.abs(load) <= _LARGEST_LOAD)

    def part(self, which: Mask) -> "Known":
        return Known(self.time_ns[which], self.load[which], self.length_ns[which], self.gap_ns)

    def series(self, last_ns: int | None = None) -> Floats:
        """Return the loads with a NaN at each gap. `last_ns` is the time of the preceding sample, if any."""
        before_ns = self.time_ns[:1] - self.gap_ns - 1 if last_ns is None else last_ns
        gaps = np.flatnonzero(np.diff(self.time_ns, prepend=before_ns) > self.gap_ns)
        return np.insert(self.load, gaps, np.nan)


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

    def add(self, known: Known, repeat_ns: int) -> None:
        """Count a window's new samples. If they end over `repeat_ns` too early, the clock was set back."""
        if self.last_ns is not None and known.time_ns[-1] < self.last_ns - repeat_ns:
            self.last_ns = None
            self._count(np.array([np.nan]))
        before_ns = int(known.time_ns[0] - known.length_ns[0]) if self.last_ns is None else self.last_ns
        if known.time_ns[-1] <= before_ns:
            return
        is_new = known.time_ns > before_ns
        for from_ns, to_ns in self.spans_ns:
            is_new[known.time_ns.searchsorted(from_ns) : known.time_ns.searchsorted(to_ns, "right")] = False
        new = known.part(is_new)
        if len(new.load):
            self.since = self.since or rfc3339(int(new.time_ns[0]))
            self._count(new.series(self.last_ns))
            self._add_span(int(new.time_ns[0]), int(new.time_ns[-1]), new.gap_ns)
        self.last_ns, observed_ns = int(known.time_ns[-1]), int(new.length_ns.sum())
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

    def _count(self, series: Floats) -> None:
        ranges, counts, residue = rainflow(np.array(self.residue, float), series)
        self.residue = residue.tolist()
        for m, value in zip(EXPONENTS, power_sums(ranges, counts).tolist(), strict=True):
            self.sums[str(m)] += value
        for index, count in binned(ranges, counts).items():
            self.bins[str(index)] = self.bins.get(str(index), 0.0) + count

    def _add_span(self, from_ns: int, to_ns: int, gap_ns: int) -> None:
        spans: list[list[int]] = []
        for span in sorted([*self.spans_ns, [from_ns, to_ns]]):
            if spans and span[0] - spans[-1][1] <= gap_ns:
                spans[-1][1] = max(spans[-1][1], span[1])
            else:
                spans.append(span)
        if len(spans) > _MAX_SPANS:
            nearest = min(range(1, len(spans)), key=lambda index: spans[index][0] - spans[index - 1][1])
            spans[nearest - 1][1] = spans.pop(nearest)[1]
        self.spans_ns = spans
