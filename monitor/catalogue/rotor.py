"""The rotor and the tide."""

from monitor.catalogue.metric import Metric

METRICS: list[Metric] = []

FLAGS: dict[str, str] = {}
