"""Quality control that has the whole window to look at."""

from dsp.flags import Flag
from monitor.stats.data import Review, Section, WindowData


def review(data: WindowData) -> Review:
    settings = data.plan.settings
    is_moving = data.motion_deg > settings.max_motion_deg
    channels = data.grid.spread(data.columns["channels_m_s"])
    return Review(channels, not (is_moving and settings.qc), Section(flags=Flag.MOVING * is_moving))
