"""Test points of a tank run: named stretches of one instrument's pings, analysed as a whole."""

from monitor.runtime.points.runner import Points

__all__ = ["Points"]
