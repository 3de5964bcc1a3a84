"""Measured loads. Each has a unit of its own, which its messages state."""

from monitor.catalogue.fatigue import fatigue_metrics
from monitor.catalogue.metric import Metric

METRICS = [
    Metric(
        "load.unit", "", "Of `mean`, `max` and the damage-equivalent loads, as the site file says", "text"
    ),
    Metric("load.window_s", "s", "Length of the window, which ends at `time`"),
    Metric("load.samples", "1", "Samples in it"),
    Metric("load.flags", "", "`filling`, `load_gaps` or `no_clock`", "words"),
    *fatigue_metrics("load", ""),
    Metric("status.counters.bad_lines", "1", "Lines or messages of a measured load that were skipped"),
]
