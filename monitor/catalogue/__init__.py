"""Every metric and flag that a message can hold, with its unit and meaning."""

from monitor.catalogue.flags import FLAGS
from monitor.catalogue.metrics import KINDS, METRICS, Metric

__all__ = ["FLAGS", "KINDS", "METRICS", "Metric"]
