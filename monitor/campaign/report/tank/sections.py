"""Which sections a tank's chapter has."""

from monitor.campaign.report import instrument, quality
from monitor.campaign.report.record import Section
from monitor.campaign.report.tank import axes, points, scaling, series

TANK: list[Section] = [
    ("Test points", points.point_table),
    ("In the probe's axes", axes.own_axes),
    ("Instrument and set-up", instrument.set_up),
    ("Data return and quality control", quality.data_return),
    ("Stationarity", series.stationarity),
    ("Distributions", series.distributions),
    ("Spectra", series.spectra),
    ("Profiles by test point", points.point_profiles),
    ("Scaling to a site", scaling.scaling),
]
