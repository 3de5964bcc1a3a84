"""Which test points a replay is to make."""

from collections.abc import Sequence

from monitor.config.site import Site
from monitor.runtime.points.plan import PointPlan


def sources_with_sheet(sources: Sequence[str], sheet: str | None) -> list[str]:
    return list(sources)


def point_plan(
    site: Site, sheet: str | None, start_ns: int | None = None, end_ns: int | None = None
) -> PointPlan:
    return PointPlan()
