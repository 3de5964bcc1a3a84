"""Mean spectra and coherence, beside the models."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from dsp.compiled import Floats
from monitor.archive.separate import is_burst, start_ns_of, time_ns_of
from monitor.campaign.report.binning import at, mean, numbers, speed_bins, speed_range
from monitor.campaign.report.blocks import COLOURS, GREY, INK, Block, Figure, InsufficientData, Series
from monitor.campaign.report.record import LEAST_IN_BIN, Record
from monitor.campaign.report.windows import SPOILING_FLAGS

DENSITY_LABEL = "Spectral density (m²/s²/Hz)"
_MODELS_CAPTION = "Models are for the measured variance and length scale. Bands under zero are not drawn."
# A mean takes at most this many windows, spread evenly over its group, so that a long record is quick.
_MOST_SPECTRA = 1000
_MODELS = {"von_karman": "von Kármán", "kaimal": "Kaimal"}
_PATHS = (
    *(f"{axis}.{key}" for axis in "uvw" for key in ("density", "noise_floor")),
    *(f"{axis}.{model}.{key}" for axis in "uvw" for model in _MODELS for key in ("from_length", "fitted")),
    *(f"coherence.{key}" for key in ("measured", "iec", "level_95")),
    "height",
)


class MeanSpectra:
    """The running mean of spectra that share their frequencies, taking one cell from each message."""

    def __init__(self) -> None:
        self.count = 0
        self._sums: dict[str, Any] = defaultdict(float)
        self._counts: dict[str, Any] = defaultdict(int)

    def add(self, body: dict[str, Any], row: int) -> None:
        self.count += 1
        self.frequency_hz = numbers(body["frequency"])
        values = {path: numbers(at(body, path)[row]) for path in _PATHS}
        values["separation"] = np.abs(numbers(body["coherence"]["separation"][row]))
        for path, value in values.items():
            self._sums[path] = self._sums[path] + np.nan_to_num(value)
            self._counts[path] = self._counts[path] + np.isfinite(value)

    def __getitem__(self, path: str) -> Floats:
        return np.asarray(self._sums[path] / np.where(self._counts[path], self._counts[path], np.nan))


def mean_spectra(record: Record, groups: dict[str, np.ndarray], height_m: float) -> dict[str, MeanSpectra]:
    """Return the mean spectra of each group of windows, in the good cell nearest `height_m`."""
    cells = record.windows.cells
    first = cells["window"].searchsorted(np.arange(len(record.used) + 1))
    sums: dict[str, dict[tuple[float, ...], MeanSpectra]] = {
        name: defaultdict(MeanSpectra) for name in groups
    }
    for name, windows in groups.items():
        chosen = np.flatnonzero(windows)
        for window, body in _spectra_of(record, chosen[:: len(chosen) // _MOST_SPECTRA + 1]):
            good = cells["index"][first[window] : first[window + 1]]
            rows = [
                row
                for row, density in enumerate(body["u"]["density"])
                if any(density) and body["cell"][row] in good
            ]
            if rows and not (record.qc and set(body["flags"]) & {*SPOILING_FLAGS}):
                row = rows[np.nan_to_num(np.abs(numbers(body["height"])[rows] - height_m)).argmin()]
                sums[name][tuple(body["frequency"])].add(body, row)
    return {name: max(grids.values(), key=lambda each: each.count) for name, grids in sums.items() if grids}


def _spectra_of(record: Record, windows: np.ndarray) -> Iterator[tuple[int, dict[str, Any]]]:
    """Yield each window's `spectra`, reading no others. Those that overlap the last yielded are passed over.

    A live run's spectra need not fall on the chosen windows, so any that end within half a window will do.
    """
    scan, last = partial(record.results.journal.scan, "spectra", record.name), None
    for window in windows.tolist():
        # Start a millisecond early, since the window's time has been rounded.
        end_ns = round(record.values["time_s"][window] * 1e9) - 10**6
        half_ns = round(record.values["window_s"][window] * 5e8)
        later = scan(end_ns, min(end_ns + half_ns, record.results.end_ns or end_ns + half_ns))
        body = next(later, None) or next(reversed(list(scan(end_ns - half_ns, end_ns))), None)
        if body and (last is None or is_burst(body) or start_ns_of(body) >= time_ns_of(last)):
            yield window, (last := body)


def spectrum_figure(found: MeanSpectra, axis: str, key: str, title: str, caption: str) -> Figure:
    frequency_hz, density = found.frequency_hz, found[f"{axis}.density"]
    floor, caption = found[f"{axis}.noise_floor"], f"{caption} {_MODELS_CAPTION}"
    if not (density > 0).any():
        return Figure(key, title, caption, "", "", [], 0)
    series = [Series("measured", frequency_hz, density, INK, "marked")]
    for (model, name), colour in zip(_MODELS.items(), COLOURS, strict=False):
        curve = found[f"{axis}.{model}.from_length"]
        if not np.isfinite(curve).any():
            curve, name = found[f"{axis}.{model}.fitted"], f"{name}, length fitted"
        series.append(Series(name, frequency_hz, curve, colour, "dash"))
    tail_hz = frequency_hz[len(frequency_hz) // 2 :]
    level = 3 * np.nanmedian(np.abs(density[-len(tail_hz) :]) * tail_hz ** (5 / 3))
    series.append(Series("slope −5/3", tail_hz, level * tail_hz ** (-5 / 3), GREY))
    if floor > 0:
        series.append(Series("noise taken out", frequency_hz[[0, -1]], np.full(2, floor), GREY, "dot"))
    return Figure(key, title, caption, "Frequency (Hz)", DENSITY_LABEL, series, found.count, form="log")


def site_spectra(record: Record) -> list[Block]:
    record.need_single_pings()
    bins, edges_m_s = speed_bins(record.speed_m_s, 6)
    groups, ranges = {}, {}
    for tide, rows in record.running_tides().items():
        # Use the fastest bin that holds a tenth of the tide's windows, since noise matters least there.
        counts = np.bincount(bins[rows])
        best = np.flatnonzero(counts >= min(max(LEAST_IN_BIN, rows.sum() / 10), counts.max()))[-1]
        groups[tide], ranges[tide] = rows & (bins == best), speed_range(edges_m_s, best)
    height_m = mean(record.values["hub_m"] if record.has_rotor else record.windows.cells["place"])
    spectra, coherences = [], []
    for tide, found in mean_spectra(record, groups, height_m).items():
        where = f"At {ranges[tide]}, height {found['height']:.1f} m"
        caption = f"{where}, noise out."
        spectra += [
            spectrum_figure(found, axis, f"spectrum_{axis}_{tide}", f"Spectrum of {axis}, {tide}", caption)
            for axis in "uvw"
        ]
        if np.isfinite(found["coherence.measured"]).any():
            coherences.append(_coherence(found, tide, where))
    if not spectra:
        raise InsufficientData(
            "No window in running water has spectra: they need single pings, and enough of them."
        )
    return [*spectra, *coherences]


def _coherence(found: MeanSpectra, tide: str, where: str) -> Figure:
    return Figure(
        f"coherence_{tide}",
        f"Coherence of u, {tide}",
        f"{where}, cells {found['separation']:.1f} m apart; noise in. Under the dotted line it may be chance.",
        "Frequency (Hz)",
        "Coherence, not squared (–)",
        [
            Series("measured", found.frequency_hz, found["coherence.measured"], INK, "marked"),
            Series("IEC model", found.frequency_hz, found["coherence.iec"], COLOURS[0], "dash"),
            Series("one window's 95 % level", found.frequency_hz, found["coherence.level_95"], GREY, "dot"),
        ],
        found.count,
        form="log_x",
    )
