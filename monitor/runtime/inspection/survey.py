"""A description of a source for a person, gathered block by block."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from drivers import Pings, Setup
from monitor.errors import InputError
from monitor.pipeline.decoding import describe_lacking
from monitor.pipeline.setups import describe_change
from monitor.runtime.inspection.reading import Reading
from monitor.runtime.inspection.sensors import AuxiliarySensors, Receivers, span
from streaming import rfc3339

_SENSORS = {
    "heading_deg": ("Heading", "°"),
    "pitch_deg": ("Pitch", "°"),
    "roll_deg": ("Roll", "°"),
    "pressure_dbar": ("Pressure", " dbar"),
    "temperature_c": ("Temperature", " °C"),
    "battery_v": ("Supply", " V"),
}
_STEPS_KEPT = 100_000
_ENOUGH_PINGS = 1000
_BITS_PER_BYTE = 10
_MAX_SETUPS = 8
_SLOW_HZ = 0.1


class Survey:
    """Accumulates a summary of the pings of one set-up."""

    def __init__(self, first: Pings) -> None:
        self.setup: Setup = first.setup
        self.pings = 0
        self.first_ns = self.last_ns = int(first.time_ns[0])
        # The first steps between pings are kept to estimate the rate. After those, only gaps are counted.
        self._steps_ns: list[int] = []
        self._settled_rate_hz: float | None = None
        self._later_gaps = 0
        self._ranges: dict[str, tuple[float, float]] = {}
        self._good = self._samples = 0
        self._auxiliary, self._receivers = AuxiliarySensors(), Receivers()
        # The count and the size of cells, which some instruments change as they go.
        self._layouts: set[tuple[int, float]] = set()

    def add(self, pings: Pings) -> None:
        steps_ns = np.diff(pings.time_ns, prepend=self.last_ns)[not self.pings :]
        if len(self._steps_ns) < _STEPS_KEPT:
            self._steps_ns += steps_ns.tolist()
        else:
            self._settled_rate_hz = self._settled_rate_hz or self.rate_hz
            self._later_gaps += _gaps(steps_ns, self._settled_rate_hz)
        self.pings += len(pings)
        self._auxiliary.add(pings)
        self._receivers.add(pings)
        self._layouts.add((len(pings.setup.range_m), pings.setup.cell_size_m))
        self.last_ns = int(pings.time_ns[-1])
        for name in _SENSORS:
            values = getattr(pings, name)
            if values is not None and len(values := values[np.isfinite(values)]):
                low, high = self._ranges.get(name, (np.inf, -np.inf))
                self._ranges[name] = (min(low, values.min()), max(high, values.max()))
        if pings.correlation_pct is not None:
            self._good += int((pings.correlation_pct >= self.setup.min_correlation_pct).sum())
            self._samples += int(np.isfinite(pings.correlation_pct).sum())

    @property
    def rate_hz(self) -> float | None:
        step_ns = float(np.median(self._steps_ns)) if self._steps_ns else 0
        return self.setup.rate_hz or (1e9 / step_ns if step_ns > 0 else None)

    def rows(self, reading: Reading) -> list[tuple[str, str]]:
        setup, rate_hz = self.setup, self.rate_hz
        frequency = f", {setup.frequency_khz:g} kHz" if setup.frequency_khz else ""
        rows = [("Instrument", f"{setup.model}{f', serial {setup.serial}' * bool(setup.serial)}{frequency}")]
        if setup.series:
            rows.append(("Series", setup.series))
        rows += [
            ("Measures", self._layout()),
            ("Coordinates", "unknown" if "coordinates" in setup.missing else setup.coordinates),
        ]
        averaged = f", each the mean of {setup.pings_averaged}" if setup.pings_averaged > 1 else ""
        rows.append(("Pings", f"{self.pings}{_describe_rate(rate_hz)}{averaged}"))
        length = f"{(self.last_ns - self.first_ns) / 1e9:.1f} s"
        dates = f"{rfc3339(self.first_ns)[:19]}Z to {rfc3339(self.last_ns)[:19]}Z ({length})"
        rows.append(("Time", dates if setup.has_clock else f"{length}, with no clock"))
        if gaps := _gaps(np.array(self._steps_ns), rate_hz) + self._later_gaps:
            rows.append(("Gaps", str(gaps)))
        for name, (low, high) in self._ranges.items():
            label, unit = _SENSORS[name]
            rows.append(
                (label, f"{low:.1f}{unit}" if high - low < 0.05 else f"{low:.1f} to {high:.1f}{unit}")
            )
        rows += self._auxiliary.rows(setup)
        if self._samples:
            share = self._good / self._samples
            rows.append(("Correlation", f"{share:.0%} of samples reach {setup.min_correlation_pct:.0f} %"))
        if reading.last_arrival_ns and setup.has_clock:
            ahead_s = (self.last_ns - reading.last_arrival_ns) / 1e9
            rows.append(
                ("Clock", f"{abs(ahead_s):.1f} s {'ahead of' if ahead_s > 0 else 'behind'} this computer's")
            )
        return rows + [("Warning", text) for text in self.warnings(reading)]

    def warnings(self, reading: Reading) -> list[str]:
        setup, rate_hz, warnings = self.setup, self.rate_hz, []
        if setup.missing and (lacking := describe_lacking(setup, reading.config)):
            warnings.append(lacking)
        if setup.mean_only_reason:
            warnings.append(
                f"mean flow only: {setup.mean_only_reason}; turbulence needs single pings in beam coordinates"
            )
        elif setup.kind == "profiler" and setup.coordinates in ("ship", "earth"):
            warnings.append(
                f"{setup.coordinates} coordinates must be turned back; record in beam coordinates if you can"
            )
        if rate_hz and rate_hz < 0.99 and not setup.mean_only_reason:
            warnings.append(
                f"{rate_hz:.2g} Hz misses the small eddies and may not show the noise floor; use 1 Hz or more"
            )
        if rate_hz and reading.link.baud and reading.pings > 3:
            needed = (reading.bytes - reading.skipped_bytes) / reading.pings * rate_hz * _BITS_PER_BYTE
            if needed > 0.9 * reading.link.baud:
                warnings.append(
                    f"the link is too slow: {rate_hz:.4g} Hz needs about {needed:.0f} baud and it has"
                    f" {reading.link.baud}; raise the baud rate, or use fewer cells"
                )
        if setup.adapts_cells and len({size_m for _, size_m in self._layouts}) > 1:
            warnings.append(
                "the instrument changes its own cells as the depth changes, and its windows start again at each"
                " new size; for whole windows, set it to one cell size in its manual mode"
            )
        warnings += self._receivers.warnings(setup) + self._auxiliary.warnings(setup)
        if self._good < 0.1 * self._samples:
            warnings.append("almost no echo: is the instrument in the water, and the water seeded?")
        return warnings

    def _layout(self) -> str:
        setup = self.setup
        if setup.kind == "velocimeter" and len(setup.range_m) == 1:
            return f"one point, {len(setup.channel_vectors)} components"
        cells = (
            f"{len(setup.range_m)} cells of {setup.cell_size_m:.3g} m,"
            f" from {setup.range_m[0]:.3g} to {setup.range_m[-1]:.3g} m"
        )
        if np.isnan(setup.range_m[0]):
            cells = f"{len(setup.range_m)} cells of unknown size and range"
        elif len(self._layouts) > 1:
            counts, sizes_m = zip(*self._layouts, strict=True)
            cells = f"{span(counts, 'd')} cells of {span(sizes_m, '.3g')} m, chosen by the instrument"
        if setup.beam_angle_deg is None:
            return cells
        return (
            f"{cells}; beams at {setup.beam_angle_deg:.3g}°{' and a vertical one' * setup.has_vertical_beam}"
        )


def _describe_rate(rate_hz: float | None) -> str:
    if not rate_hz:
        return ""
    return f" at {rate_hz:.4g} Hz" if rate_hz >= _SLOW_HZ else f", one every {1 / rate_hz:.0f} s"


def _gaps(steps_ns: np.ndarray, rate_hz: float | None) -> int:
    return int((steps_ns > 1.5e9 / rate_hz).sum()) if rate_hz else 0


async def survey_source(
    reading: Reading, seconds: float, whole: bool, on_pings: Callable[[Pings], None] | None = None
) -> list[Survey]:
    """Return a survey for each set-up, main series first. Unless `whole`, read only a recording's start."""
    surveys: dict[Setup, Survey] = {}
    for pings in await reading.heard_pings(seconds) if reading.link.live else reading.recorded_pings():
        setup = pings.setup
        key = replace(setup, range_m=(), cell_size_m=0.0) if setup.adapts_cells else setup
        if key not in surveys:
            surveys[key] = Survey(pings)
        surveys[key].add(pings)
        if on_pings:
            on_pings(pings)
        if not whole and not reading.link.live and reading.pings >= _ENOUGH_PINGS:
            break
    if not surveys:
        raise InputError(reading.why_no_pings())
    return sorted(surveys.values(), key=lambda each: bool(each.setup.series))


def describe(surveys: list[Survey], reading: Reading, warnings: Sequence[str] = ()) -> str:
    """Format the surveys as text. `warnings` apply to the whole source, and come last."""
    sections = [
        [
            ("Source", reading.link.name),
            ("Format", reading.format or "unknown"),
            ("Bytes", f"{reading.bytes}, of which {reading.skipped_bytes} belong to no sound frame"),
        ],
        *(survey.rows(reading) for survey in surveys[:_MAX_SETUPS]),
    ]
    changes = dict.fromkeys(
        describe_change(old.setup, new.setup)
        for old, new in pairwise(surveys)
        if old.setup.series == new.setup.series
    )
    if len(surveys) > _MAX_SETUPS:
        told = "; ".join(f"{why}: {remedy}" for why, remedy in changes)
        warnings = [f"{len(surveys) - _MAX_SETUPS} more set-ups are not shown; {told}", *warnings]
    sections += [[("Warning", text) for text in warnings]] * bool(warnings)
    return "\n\n".join("\n".join(_line(*row) for row in rows) for rows in sections)


def _line(label: str, text: str) -> str:
    return f"{label:<13}" + text.replace("\n", "\n" + " " * 13)
