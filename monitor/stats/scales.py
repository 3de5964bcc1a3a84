"""Length scales, dissipation, production, shear and stationarity."""

from monitor.stats.data import Analysis, Section
from monitor.stats.waves import Disturbances


def scales_section(analysis: Analysis, disturbances: Disturbances) -> Section:
    return Section()
