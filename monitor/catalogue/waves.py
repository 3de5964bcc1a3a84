"""Waves and vibration."""

from monitor.catalogue.metric import Metric

METRICS = [
    Metric("stats.waves.present", "", "Whether Hm0 is above `wave_height`; null if unknown", "boolean"),
    Metric("stats.waves.hm0", "m", "Significant wave height"),
    Metric("stats.waves.tp", "s", "Peak wave period"),
]

FLAGS = {
    "no_pressure": "There is no pressure sensor, or it is not under water.",
    "waves": "Hm0 is above `wave_height`. Orbital motion is counted in the variances.",
    "waves_unknown": "Nothing could measure the waves. `waves.present` is null.",
}
