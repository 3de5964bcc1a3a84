"""What the velocity's time series is like: its stationarity, distributions and spectra (Sutherland et al. 2017, 4)."""

import numpy as np

from monitor.campaign.report.binning import at, mean, number, numbers
from monitor.campaign.report.blocks import (
    COLOURS,
    INK,
    Block,
    Cell,
    Figure,
    InsufficientData,
    Series,
    Table,
    colour,
)
from monitor.campaign.report.estimates import FULL, PAPERS
from monitor.campaign.report.quality import against_time
from monitor.campaign.report.record import LEAST_IN_BIN, Record
from monitor.campaign.report.spectra import DENSITY_LABEL, MeanSpectra, mean_spectra, spectrum_figure
from monitor.campaign.report.tank.points import Point, need_points, sound_points

_VERDICTS = {True: "yes", False: "no", None: None}


def stationarity(record: Record) -> list[Block]:
    points, blocks = sound_points(record), []
    if not points:
        record.need_windows()
    blocks += [_convergence(points, key) for key in ("mean", "variance") if points]
    rows: list[list[Cell]] = [
        [
            point["name"],
            point["duration_s"],
            number(point, "stats.stationarity.period"),
            100 * number(point, "mean_error"),
            _VERDICTS[point["mean_converged"]],
            100 * number(point, "variance_error"),
            _VERDICTS[point["variance_converged"]],
        ]
        for point in points
    ]
    if not points:
        period_s, mean_error, variance_error = (
            mean(record.values[f"stationarity.{key}"][record.used])
            for key in ("period", "mean_error", "variance_error")
        )
        window_s = mean(record.values["window_s"])
        rows = [["mean of windows", window_s, period_s, 100 * mean_error, None, 100 * variance_error, None]]
    table = Table(
        "stationarity",
        "Convergence",
        "After the period, the mean's error and the variance's shortfall from slow eddies are under 1.5 %."
        " The errors shown are standard errors, so a converged variance may still scatter by more.",
        {
            "Point": "",
            "Duration (s)": ",.0f",
            "Period (s)": ",.0f",
            "Error of mean (%)": ".2f",
            "Mean converged": "",
        }
        | {"Error of variance (%)": ".1f", "Variance converged": ""},
        rows,
    )
    drifts = [
        Figure(
            key,
            f"TI ({estimate}) through the record",
            "Noise out, mean over the good cells. In steady flow it scatters about one level.",
            "End of window (UTC)",
            "Streamwise TI (%)",
            [against_time(record, "used", 100 * ti_u, COLOURS[0])],
            int(np.isfinite(ti_u).sum()),
            form="time",
        )
        for key, estimate, ti_u in (
            ("ti_full_time", FULL, record.ti_u_full),
            ("ti_time", PAPERS, record.ti_u),
        )
    ]
    return [*blocks, table, *(each for each in drifts if each.count >= LEAST_IN_BIN)]


def _convergence(points: list[Point], key: str) -> Figure:
    series = []
    for index, point in enumerate(points):
        values = numbers(at(point, f"convergence.{key}") or [])
        if len(values) and values[-1]:
            duration_s = point["convergence"]["duration_s"]
            series.append(Series(point["name"], duration_s, 100 * (values / values[-1] - 1), colour(index)))
    return Figure(
        f"convergence_{key}",
        f"Running {key} of u",
        "From the start of each point, against its last value, so every curve ends at zero.",
        "Duration (s)",
        "Difference (%)",
        series,
        len(series),
        "test point",
    )


def distributions(record: Record) -> list[Block]:
    points, blocks = need_points(record), []
    normal = np.linspace(-4, 4, 81)
    rows: list[list[Cell]] = [[point["name"]] for point in points]
    columns = {"Point": ""}
    for axis in "uvw":
        series = []
        for index, point in enumerate(points):
            rows[index] += [
                at(point, f"distribution.{axis}.{key}") for key in ("deviation", "skewness", "kurtosis")
            ]
            if any(density := at(point, f"distribution.{axis}.density") or ()):
                edges = numbers(point["distribution"]["edges"])
                series.append(Series(point["name"], (edges[1:] + edges[:-1]) / 2, density, colour(index)))
        columns |= {f"σ {axis} (m/s)": ".4f", f"Skewness {axis}": ".2f", f"Kurtosis {axis}": ".2f"}
        if series:
            gaussian = Series("Gaussian", normal, np.exp(-(normal**2) / 2) / np.sqrt(2 * np.pi), INK, "dot")
            texts = f"Distribution of {axis}", "Of single pings, so Doppler noise is in."
            axes = f"{axis}′ (standard deviations)", "Probability density (–)"
            blocks.append(
                Figure(f"distribution_{axis}", *texts, *axes, [*series, gaussian], len(series), "test point")
            )
    if not blocks:
        raise InsufficientData("No test point has enough good pings.")
    return [*blocks, Table("moments", "Moments", "A Gaussian has skewness 0 and kurtosis 3.", columns, rows)]


def _spectra_of(point: Point) -> MeanSpectra | None:
    """The spectra of the stored cell that is nearest to the point's own."""
    if point["cell"] is None or not (cells := at(point, "spectra.cell")):
        return None
    one = MeanSpectra()
    one.add(point["spectra"], int(np.abs(numbers(cells) - point["cell"]).argmin()))
    return one


def point_figures(point: Point) -> list[Figure]:
    """One point's own spectra and convergence."""
    figures = [_convergence([point], key) for key in ("mean", "variance")]
    if one := _spectra_of(point):
        series = [Series(a, one.frequency_hz, one[f"{a}.density"], colour(i)) for i, a in enumerate("uvw")]
        texts = "Spectra", "Noise out, narrow peaks in.", "Frequency (Hz)", DENSITY_LABEL
        figures.insert(0, Figure("spectra", *texts, series, 1, "test point", "log"))
    return figures


def spectra(record: Record) -> list[Block]:
    found = [
        (point, colour(index), one)
        for index, point in enumerate(sound_points(record))
        if (one := _spectra_of(point))
    ]
    if not found:
        return _window_spectra(record)
    figures: list[Block] = []
    for axis in "uvw" if len(found) > 1 else "":
        series = [
            Series(p["name"], one.frequency_hz, one[f"{axis}.density"], shade) for p, shade, one in found
        ]
        texts = (
            f"Spectra of {axis}",
            "Noise out. A narrow peak may be vortex shedding, blade passing, waves or a shaking mount.",
            "Frequency (Hz)",
            DENSITY_LABEL,
        )
        figures.append(Figure(f"spectra_{axis}", *texts, series, len(found), "test point", "log"))
    point, _, one = max(found, key=lambda each: each[0]["duration_s"])
    caption = f"{'The longest point, ' * (len(found) > 1)}{point['name']}: noise out, narrow peaks in."
    for axis in "uvw":
        figures.append(
            figure := spectrum_figure(one, axis, f"spectrum_{axis}", f"Spectrum of {axis}", caption)
        )
        figure.counted = "test point"
    return figures


def _window_spectra(record: Record) -> list[Block]:
    record.need_windows()
    height_m = mean(record.windows.cells["place"])
    for found in mean_spectra(record, {"all": record.used & (record.tide != "slack")}, height_m).values():
        caption = "Mean over windows: noise out, narrow peaks in."
        return [
            spectrum_figure(found, axis, f"spectrum_{axis}", f"Spectrum of {axis}", caption) for axis in "uvw"
        ]
    raise InsufficientData("No window or test point in moving water has spectra.")
