"""A gauge's own chapter, for a site where no instrument gives the speed to set its load against."""

import numpy as np

from monitor.archive.separate import time_ns_of
from monitor.campaign.report.binning import number
from monitor.campaign.report.blocks import Chapter, Figure, InsufficientData, Series, colour, span, utc
from monitor.campaign.report.fatigue.sections import cycle_figures, totals_table
from monitor.campaign.report.loads import measured_load
from monitor.campaign.report.numbers import quantity_text, with_prefix
from monitor.campaign.results import Results

_MOST_POINTS = 2000


def gauge_chapter(results: Results, name: str, years: float) -> Chapter:
    load = measured_load(results, name, 0)
    m = load.exponents[0]
    keys = ("window_s", "observed_s", "mean", "max", f"del_m{m}")
    # Windows in another unit than the last cannot share its axis.
    messages = (each for each in results.separate_windows(name, "load") if each["unit"] == load.unit)
    rows = np.array([[time_ns_of(each) / 1e9, *(number(each, key) for key in keys)] for each in messages])
    end_s, window_s, observed_s, mean, highest, equivalent = rows.reshape(-1, len(keys) + 1).T
    made = Chapter(name, None, "load", {}, [])
    if (is_known := observed_s > 0).any():
        # A long record is drawn by groups of windows, pooled by time, by peak and by damage.
        starts = np.arange(0, is_known.sum(), -(-is_known.sum() // _MOST_POINTS))
        seconds = observed_s[is_known]
        sums = np.add.reduceat(
            np.array([np.ones_like(mean), mean, equivalent**m])[:, is_known] * seconds, starts, 1
        )
        whole_s, whole_mean, whole_damage = sums.sum(axis=1)
        made.summary = {
            "Mean": quantity_text(whole_mean / whole_s, load.unit),
            "Highest": quantity_text(highest[is_known].max(), load.unit),
            f"Equivalent range at 1 Hz, m = {m}": quantity_text(
                (whole_damage / whole_s) ** (1 / m), load.unit
            ),
            "Data in the windows": span(whole_s),
        }
        made.notes.append(
            f"From {utc(end_s[0] - window_s[0])} to {utc(end_s[-1])} UTC, in windows of {window_s[-1]:g} s that do"
            " not overlap. Cycles longer than a window are only in the totals."
        )
        times = [utc(each) for each in np.maximum.reduceat(end_s[is_known], starts)]
        curves = {
            "mean": sums[1] / sums[0],
            "highest": np.maximum.reduceat(highest[is_known], starts),
            f"equivalent range, m = {m}": (sums[2] / sums[0]) ** (1 / m),
        }
        series = [
            Series(key, times, values, colour(at), "marked")
            for at, (key, values) in enumerate(curves.items())
        ]
        caption, label = "The damage-equivalent range is at 1 Hz.", f"Load ({load.unit})"
        figure = Figure(
            f"{load.key}_time", load.title, caption, "Time (UTC)", label, series, len(seconds), form="time"
        )
        made.sections["Load over time"] = [with_prefix(figure, "y", load.unit)]
        made.sections["Through-life load and damage"] = [totals_table([load], years)]
    else:
        made.left_out["Load over time"] = "No window has two samples."
    if "no_clock" in load.newest["flags"]:
        made.notes.append("The recording has no clock, so its times count from 1970.")
    try:
        made.sections["Load cycles"] = cycle_figures([load])
    except InsufficientData as reason:
        made.left_out["Load cycles"] = str(reason)
    return made
