"""Test points that are known before a replay begins."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from monitor.runtime.points.entry import Edit, Label, Status


@dataclass(frozen=True)
class PlannedPoint:
    """The pings in [start_ns, end_ns). A bound that is None is the recording's own."""

    label: Label
    start_ns: int | None = None
    end_ns: int | None = None
    # If true, the bounds count from the recording's first ping, and otherwise from 1970.
    is_relative: bool = False
    # Where the point was asked for, such as a sheet's line, for warnings.
    origin: str = ""
    # False if the point may lie in another part of the archive, so that its absence is no fault.
    is_expected: bool = True
    # These three are known of a point that was first made live.
    live_pings: int | None = None
    status: Status = "current"
    edits: tuple[Edit, ...] = ()


@dataclass(frozen=True)
class PointPlan:
    # By instrument. One that is listed here is not also made into a single point.
    points: Mapping[str, Sequence[PlannedPoint]] = field(default_factory=dict)
    # Every point is trimmed to the pings in [start_ns, end_ns).
    start_ns: int | None = None
    end_ns: int | None = None
