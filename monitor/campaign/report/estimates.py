"""The two estimates of turbulence, the full and the papers': what they are called, and which a record has."""

import numpy as np

from dsp.compiled import Floats
from monitor.campaign.report.binning import mean
from monitor.campaign.report.blocks import Label, counted
from monitor.campaign.report.record import Record

FULL, PAPERS = "full", "papers' estimate"
_PAPERS_LIMITS = (
    "It is what the instrument reads, with noise out and waves in. A profiler's can be 10 to 50 % off, since its"
    " cells average eddies, its beams stand apart and its pings alias."
)


def papers_column(name: str) -> Label:
    return Label(name, f"{PAPERS.capitalize()}: {name}")


def full_headline(ti_u_full: Floats, ti_u: Floats) -> str:
    """Format the mean full TI, with its count of windows if the papers' estimate has more."""
    full, papers = (int(np.isfinite(each).sum()) for each in (ti_u_full, ti_u))
    return f"{100 * mean(ti_u_full):.1f} %" + f" in {full:,} of {counted(papers)}" * (full < papers)


def notes(record: Record) -> list[str]:
    cells, used = record.windows.cells, record.used
    if not np.isfinite(cells["ti_u"]).any() and not np.isfinite(cells["ti_u_full"]).any():
        return []
    older = int((used & (record.values["has_full"] == 0)).sum())
    remedy = "To work them out, give the data folder with --config SITE.toml, which replays its raw archive."
    if not record.has_full:
        cause = f"an earlier version stored these windows. {remedy}" if older else "see the data return."
        return [
            f"TI, TKE and stresses are all the {PAPERS}. {_PAPERS_LIMITS} There are no full values: {cause}"
        ]
    found = [
        "Full values are what a perfect probe at that height would read of the turbulence, waves out, by a model of"
        f" the eddies. The {PAPERS} stands beside them. {_PAPERS_LIMITS} Shear stresses have no full value."
    ]
    if lacking := int((np.isfinite(record.ti_u) & np.isnan(record.ti_u_full)).sum()):
        found.append(
            f"In {counted(lacking)} of those used, TI has only the {PAPERS}. Nothing stands in for the full value"
            " there, so the two means are not of the same windows."
            + f" An earlier version stored {counted(older)} without full values. {remedy}"
            * bool(older)
        )
    return found
