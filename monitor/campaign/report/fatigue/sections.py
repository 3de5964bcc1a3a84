"""Load against speed, its weighting into a life, and the cycles counted (Mullings 5.4 and 6)."""

import numpy as np

from dsp.compiled import Floats
from monitor.campaign.report.binning import number, speed_bins
from monitor.campaign.report.blocks import (
    TIDE_COLOURS,
    Block,
    Cell,
    Figure,
    InsufficientData,
    Series,
    Table,
    counted,
    shown,
    span,
)
from monitor.campaign.report.loads import Load, has_loads
from monitor.campaign.report.numbers import scaled_cells, with_prefix
from monitor.campaign.report.record import Record
from monitor.campaign.report.site.occurrence import against_speed, windows_in
from monitor.stats.fatigue import FIRST_METHOD

_YEAR_S, _SPRING_NEAP_S = 365.25 * 86400, 14.77 * 86400
_LIFE_CYCLES = 1e7
_SPEED_BINS = 20
_HEADINGS = {"Load": "", "Unit": "", "m": "d", "Range at 1 Hz": ",.3g"}


def by_speed(record: Record) -> list[Block]:
    tides, figures = record.tides(waves=True, slack=True), list[Block]()
    for load in _loads(record):
        m, (mean, _) = load.exponents[0], load.rate("mean")
        for key, what, values, power, caption in (
            ("mean", "mean", mean, 1, "Mean in each speed bin, waves included."),
            (
                "del",
                "damage-equivalent range",
                load.rate(f"m{m}")[0],
                m,
                f"At 1 Hz, m = {m}, waves included. A bin's windows are pooled by their damage.",
            ),
        ):
            series = [
                against_speed(record, tide, values, rows, TIDE_COLOURS[tide]) for tide, rows in tides.items()
            ]
            for each in series:
                each.y, each.deviation = np.asarray(each.y) ** (1 / power), None
            title, label = f"{shown(load.title)}: {what}", f"{what.capitalize()} ({load.unit})"
            texts = f"{load.key}_{key}", title, caption, record.speed_label, label
            figures.append(with_prefix(Figure(*texts, series, windows_in(series)), "y", load.unit))
    return figures


def weighted(record: Record, rate: Floats, seconds: Floats) -> tuple[float, float]:
    """The rate of each bin of tide and speed, weighted by its share of the time; and the share that has a rate."""
    bins, edges_m_s = speed_bins(record.speed_m_s, _SPEED_BINS)
    total = covered = whole = 0.0
    for rows in record.tides(waves=True, slack=True).values():
        known = rows & (seconds > 0)
        occurs_s = np.bincount(bins[rows], record.values["window_s"][rows], len(edges_m_s))
        known_s = np.bincount(bins[known], seconds[known], len(edges_m_s))
        sums = np.bincount(bins[known], (rate * seconds)[known], len(edges_m_s))
        has = known_s > 0
        total += float(occurs_s[has] @ (sums[has] / known_s[has]))
        covered, whole = covered + occurs_s[has].sum(), whole + occurs_s.sum()
    return (total / covered, covered / whole) if covered else (np.nan, 0.0)


def through_life(record: Record) -> list[Block]:
    loads, years = _loads(record), record.choices.years
    life_s, has_speed = years * _YEAR_S, np.isfinite(record.speed_m_s)
    rows: list[list[Cell]] = []
    for load in loads:
        damage = weighted(record, *load.rate("damage"))[0] * life_s
        for m in load.exponents:
            rate, seconds = load.rate(f"m{m}")
            mean, covered = weighted(record, rate, seconds)
            unit, ranges = scaled_cells(
                load.unit, [mean ** (1 / m), (mean * life_s / _LIFE_CYCLES) ** (1 / m)]
            )
            behind: list[Cell] = [span(seconds[has_speed].sum()), 100 * covered]
            rows.append([load.title, unit, m, *ranges, damage if m == load.exponents[0] else None, *behind])
    seen_s = record.values["window_s"][has_speed].sum()
    caption = (
        f"An indicator, not a certification load. Each bin of tide and {record.where} speed counts by how often it"
        f" occurred in {span(seen_s)} of windows"
        + (
            ", which is less than a spring–neap cycle and may not stand for the site"
            * bool(seen_s < _SPRING_NEAP_S)
        )
        + ". Bins without a load are taken to be average. Cycles longer than a window, the tide's own among them, are"
        " missing here, and can do most of the damage: see the next table. Damage needs an S-N curve; 1 is failure."
    )
    if doubtful := sum(load.doubtful for load in loads):
        caption += f" In {doubtful} windows a blade element did not converge."
    caption = " ".join([caption, *_methods(record)])
    columns = _HEADINGS | {"Range for 10⁷ cycles": ",.3g", f"Damage in {years:g} years": ".3g"}
    columns |= {"Data": "", "Occurrence covered (%)": ".0f"}
    title = f"Load and damage in {years:g} years, by occurrence"
    return [Table("through_life", title, caption, columns, rows), totals_table(loads, years)]


def totals_table(loads: list[Load], years: float) -> Table:
    columns = _HEADINGS | {f"Damage in {years:g} years": ".3g", "Damage so far": ".3g"}
    return Table(
        "fatigue_totals",
        "From every cycle counted",
        "The monitor's totals at the last window, slow cycles included, and what they come to if the time"
        " observed is typical. They begin at their own start, whatever period this report is for.",
        columns | {"Observed": "", "Unobserved": "", "Since (UTC)": ""},
        [_totals(load, years * _YEAR_S) for load in loads if load.newest["total_observed_s"]],
    )


def _totals(load: Load, life_s: float) -> list[Cell]:
    table = load.newest
    damage, observed_s = number(table, "total_damage"), table["total_observed_s"]
    unit, ranges = scaled_cells(load.unit, [number(table, "total_del")])
    return [
        *(load.title, unit, load.exponents[0], *ranges, damage * life_s / observed_s, damage),
        *(span(observed_s), span(table["total_unobserved_s"]), table["since"][:16].replace("T", " ")),
    ]


def cycles(record: Record) -> list[Block]:
    return cycle_figures(_loads(record))


def cycle_figures(loads: list[Load]) -> list[Block]:
    figures: list[Block] = []
    for load in (each for each in loads if each.histogram):
        low, high, count = np.array(load.histogram).T
        series = [
            Series("in the bin", np.sqrt(low * high), count, style="points"),
            Series("this large or larger", low, np.cumsum(count[::-1])[::-1], TIDE_COLOURS["ebb"]),
        ]
        caption = (
            "All that the live monitor has counted, as last saved. Ranges still open count as half cycles."
        )
        title, label, total = f"{shown(load.title)}: cycles", f"Range ({load.unit})", round(count.sum())
        figure = Figure(f"{load.key}_cycles", title, caption, label, "Cycles", series, total, "cycle", "log")
        figures.append(with_prefix(figure, "x", load.unit))
    if not figures:
        raise InsufficientData("Only a live run keeps a histogram of cycles: give its data folder.")
    return figures


def notes(record: Record) -> list[str]:
    if record.is_other_disk and has_loads(record.rotor):
        return [
            "The estimated loads are left out, being of another rotor than --hub-height and --diameter give:"
            " use --config."
        ]
    return _methods(record)


def _methods(record: Record) -> list[str]:
    """A warning, if any of the rotor's cycles were counted by the first method."""
    windows: dict[int, np.ndarray] = {}
    for load in record.loads:
        if load.method is not None:
            windows[load.method] = windows.get(load.method, False) | (load.rate("mean")[1] > 0)
    if FIRST_METHOD not in windows:
        return []
    counts = " and ".join(
        f"by method {m} in {counted(int(rows.sum()))}" for m, rows in sorted(windows.items())
    )
    apart = " Each method has its own figures and rows, and none pools the two." * (len(windows) > 1)
    return [
        f"The rotor's load cycles were counted {counts}. Method 1 is that of Eddywatch 0.1.0, and overstates them:"
        f" its equivalent ranges are about 1.5 to 2 times those of method 2, and its damage 60 to 1,500 times.{apart}"
        " To count them all by method 2, give the data folder with --config SITE.toml, which replays as much of the"
        " raw archive as is kept."
    ]


def _loads(record: Record) -> list[Load]:
    if not record.loads:
        remedy = "Give the rotor a thrust_coefficient, or a bare recording --thrust-coefficient."
        raise InsufficientData(" ".join(notes(record)) or f"There is no load. {remedy}")
    return record.loads
