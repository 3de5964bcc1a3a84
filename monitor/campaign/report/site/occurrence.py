"""Where the water goes, how often at each speed, and with what waves."""

import numpy as np

from monitor.campaign.report.binning import binned, mean, speed_bins, speed_range
from monitor.campaign.report.blocks import (
    INK,
    TIDE_COLOURS,
    Block,
    Cell,
    Figure,
    InsufficientData,
    Series,
    Table,
    counted,
)
from monitor.campaign.report.record import LEAST_IN_BIN, Record

_SECTOR_DEG = 10
_TIDE_S = 12.42 * 3600
_HM0_STEPS_M = (0.05, 0.1, 0.25, 0.5, 1.0)
_RAMP = np.array([[232, 190, 48], [96, 184, 96], [26, 146, 150], [52, 88, 170], [60, 12, 80]])


def ramp(index: int, count: int) -> str:
    """Return a speed bin's colour, from yellow for the slowest to dark for the fastest."""
    red, green, blue = (
        round(np.interp(index, np.linspace(0, count - 1, len(each)), each)) for each in _RAMP.T
    )
    return f"#{red:02x}{green:02x}{blue:02x}"


def _bearing_deg(directions: np.ndarray) -> float:
    known = directions[np.isfinite(directions)]
    return float(np.degrees(np.angle(known.sum())) % 360) if len(known) else np.nan


def tidal_rose(record: Record) -> list[Block]:
    record.need_windows()
    values = record.values
    flow = values["north"] + 1j * values["east"]
    known = np.isfinite(flow) & np.isfinite(record.speed_m_s)
    if not known.any():
        raise InsufficientData(
            "There are no directions: the instrument has no compass, and no heading is set."
        )
    bearings_deg = np.arange(0, 360, _SECTOR_DEG)
    sectors = np.rint(np.degrees(np.angle(flow[known])) / _SECTOR_DEG).astype(np.int64) % len(bearings_deg)
    bins, edges_m_s = speed_bins(record.speed_m_s[known], 6)
    series = []
    for rank, index in enumerate(held := np.unique(bins)):
        count = np.bincount(sectors[bins == index], minlength=len(bearings_deg))
        name, colour = speed_range(edges_m_s, index), ramp(rank, len(held))
        series.append(Series(name, bearings_deg, 100 * count / known.sum(), colour, "bars", count))
    heading = np.exp(1j * np.radians(values["sensors.heading"]))
    heading_deg, reach = _bearing_deg(heading[known]), 100 * np.bincount(sectors).max() / known.sum()
    series.append(Series(f"reported heading, {heading_deg:.0f}°", [heading_deg] * 2, [0, reach], INK, "dash"))
    rows: list[list[Cell]] = [
        [
            tide,
            int(windows.sum()),
            _bearing_deg(flow[windows]),
            _bearing_deg(heading[windows]),
            mean(np.abs(values["misalignment"][windows])),
            mean(values["sensors.tilt"][windows]),
        ]
        for tide, windows in record.tides(waves=True, slack=not record.tides(waves=True)).items()
    ]
    caption = f"Share of the time (%) that the flow runs toward each bearing, by {record.where} speed."
    return [
        Figure(
            "rose", "Tidal rose", caption, "Toward (°)", "Time (%)", series, int(known.sum()), form="rose"
        ),
        Table(
            "alignment",
            "Alignment of the instrument",
            "Misalignment is the mean angle from the flow to the nearer pair of beams. Past 8°, TI rests partly"
            " on an assumption. The heading is the instrument's own, without declination.",
            {"Tide": "", "Windows": ",d", "Toward (°)": ".0f", "Heading (°)": ".0f"}
            | {"Misalignment (°)": ".1f", "Tilt (°)": ".1f"},
            rows,
        ),
    ]


def occurrence(record: Record) -> list[Block]:
    record.need_windows()
    tides = record.tides(waves=True, slack=True)
    bins, edges_m_s = speed_bins(record.speed_m_s, 24)
    total = int(np.isfinite(record.speed_m_s).sum())
    is_brief = np.ptp(record.values["time_s"][record.used]) < _TIDE_S
    counts = {tide: np.bincount(bins[rows], minlength=len(edges_m_s) - 1) for tide, rows in tides.items()}
    middles_m_s = (edges_m_s[1:] + edges_m_s[:-1]) / 2
    faster = np.append(np.cumsum(np.sum(list(counts.values()), axis=0)[::-1])[::-1], 0)
    return [
        Figure(
            "occurrence",
            f"Occurrence of {record.where} speed",
            f"In bins of {edges_m_s[1]:g} m/s, stacked by tide, waves included."
            + " The record is shorter than a tide, so this does not stand for the site." * bool(is_brief),
            record.speed_label,
            "Share of windows (%)",
            [
                Series(tide, middles_m_s, 100 * count / total, TIDE_COLOURS[tide], "bars", count)
                for tide, count in counts.items()
            ],
            total,
        ),
        Figure(
            "exceedance",
            "Exceedance",
            "How often the speed is at least this. It holds for this record, not for a spring–neap cycle.",
            record.speed_label,
            "Share of windows (%)",
            [Series("all tides", edges_m_s, 100 * faster / total, INK, "marked", faster)],
            total,
        ),
    ]


def against_speed(record: Record, name: str, values: np.ndarray, rows: np.ndarray, colour: str) -> Series:
    bins, edges_m_s = speed_bins(record.speed_m_s, 20)
    rows = rows & np.isfinite(values)
    speed, found = (binned(bins[rows], each[rows], len(edges_m_s)) for each in (record.speed_m_s, values))
    kept = found.count >= max(1, min(LEAST_IN_BIN, found.count.max()))
    return Series(
        name, speed.mean[kept], found.mean[kept], colour, "marked", found.count[kept], found.deviation[kept]
    )


def windows_in(series: list[Series]) -> int:
    return sum(int(np.sum(each.windows)) for each in series if each.windows is not None)


def wave_height(record: Record) -> list[Block]:
    record.need_windows()
    hm0_m = record.values["waves.hm0"]
    series = [
        against_speed(record, tide, hm0_m, rows, TIDE_COLOURS[tide])
        for tide, rows in record.tides(waves=True, slack=True).items()
    ]
    count = windows_in(series)
    if not count:
        raise InsufficientData(
            "No window has a wave height: the sea was too calm or too far, or the pings too slow."
        )
    caption = "Mean in each speed bin, ± one standard deviation between windows."
    return [
        Figure("hm0", "Hm0 against speed", caption, record.speed_label, "Hm0 (m)", series, count, bands=True),
        _joint_occurrence(record),
    ]


def _joint_occurrence(record: Record) -> Figure:
    hm0_m, has_speed = record.values["waves.hm0"], np.isfinite(record.speed_m_s)
    known = has_speed & np.isfinite(hm0_m)
    step_m = next((each for each in _HM0_STEPS_M if hm0_m[known].max() < 16 * each), _HM0_STEPS_M[-1])
    (columns, edges_m_s), rows = speed_bins(record.speed_m_s, 24), (hm0_m[known] / step_m).astype(np.int64)
    # Keep two rows and two columns at least, since the drawing takes a bin's size from its neighbour.
    counts = np.zeros((max(rows.max() + 1, 2), max(len(edges_m_s) - 1, 2)))
    np.add.at(counts, (rows, columns[known]), 1)
    middles_m, middles_m_s = (
        np.arange(0.5, n) * step for n, step in zip(counts.shape, (step_m, edges_m_s[1]), strict=True)
    )
    shares = np.where(counts > 0, 100 * counts / known.sum(), np.nan)
    caption = f"Share of the windows in each bin of {edges_m_s[1]:g} m/s and {step_m:g} m. Blank bins did not occur."
    if lacking := int((has_speed & ~known).sum()):
        caption += (
            f" Not counted: {counted(lacking)} without a wave height, whose sea was too calm or unknown."
        )
    series = [Series("Windows (%)", middles_m_s, middles_m, z=shares)]
    texts = "hm0_and_speed", "Joint occurrence of Hm0 and speed", caption, record.speed_label, "Hm0 (m)"
    return Figure(*texts, series, int(known.sum()), form="heat")
