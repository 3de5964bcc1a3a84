"""Every metric and flag that a message can hold, with its unit and meaning. A released name never changes."""

from monitor.catalogue import (
    alerts,
    axes,
    core,
    fatigue,
    full,
    loads,
    motion,
    points,
    quality,
    rotor,
    scales,
    waves,
)
from monitor.catalogue.metric import KINDS, Metric

__all__ = ["FLAGS", "KINDS", "METRICS", "Metric"]

_WITH_FLAGS = (core, axes, full, quality, waves, scales, rotor, fatigue, motion)
METRICS: dict[str, Metric] = {
    each.name: each for topic in (*_WITH_FLAGS, loads, alerts, points) for each in topic.METRICS
}
FLAGS: dict[str, str] = {flag: meaning for topic in _WITH_FLAGS for flag, meaning in topic.FLAGS.items()}
