"""Scales, dissipation, shear, stationarity and spectra."""

from monitor.catalogue.metric import Metric

METRICS: list[Metric] = []

FLAGS: dict[str, str] = {}
