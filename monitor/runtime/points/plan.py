"""Test points that are known before a replay begins."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PointPlan:
    pass
