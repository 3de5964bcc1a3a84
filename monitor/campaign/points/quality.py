"""A test point's quality in plain words, for a table."""

from typing import Any

from monitor.catalogue.metric import value_at
from monitor.catalogue.remedies import REMEDIES

_CAUSES = {
    "setup_incomplete": "set-up incomplete",
    "no_attitude": "attitude unknown",
    "out_of_water": "out of the water",
    "dead_receiver": "a dead receiver",
    "too_fast": "samples over the speed limit",
    "no_echo": "no echo",
    "side_lobe": "at the surface or the bed",
    "boundary": "touches the bed",
    "phase_wrap": "phase wraps",
    "bad_beam": "a bad beam",
    "mean_only": "averaged in the instrument",
    "moving": "the probe moved",
    "motion_left": "some of the probe's motion is left",
    "low_correlation": "low correlation",
    "low_coverage": "too few good samples",
    "along_beam": "too few beams",
    "beam_missing": "a beam is missing",
    "noise_unresolved": "noise not resolved",
    "impossible_stress": "impossible stresses",
    "negative_variance": "turbulence below the noise",
    "slack": "still water",
    "beams_differ": "the beams stand in different water",
    "spiky": "many spikes",
    "stuck": "stuck values",
    "poor_seeding": "poor seeding",
    "gaps": "pings are missing",
    "off_axis": "flow far off the probe's XY plane",
}
# These flags put in doubt the numbers that a point does have.
_DOUBTS = (
    *("setup_incomplete", "no_attitude", "out_of_water", "no_echo", "moving", "beams_differ", "too_fast"),
    *("dead_receiver", "bad_beam", "boundary", "phase_wrap", "low_correlation", "spiky", "stuck"),
    *("poor_seeding", "gaps", "off_axis", "motion_left"),
)


def point_quality(point: dict[str, Any]) -> str:
    """Return a verdict on a `point` message, with its reasons after a colon.

    The verdicts are Good, Not converged, Doubtful, No intensity, Mean only, No velocity, Excluded and Redone.
    """
    if point.get("status") in ("excluded", "redone"):
        return str(point["status"]).capitalize()
    flags = point.get("flags") or ()
    doubts = [_CAUSES[flag] for flag in _DOUBTS if flag in flags]
    # `REMEDIES` lists causes before their consequences, so the first is the one to name.
    causes = [flag for flag in REMEDIES if flag in flags and flag in _CAUSES]
    if point.get("speed") is None:
        return _verdict("No velocity", [_CAUSES[flag] for flag in causes[:1]])
    if point.get("ti_u") is None:
        if "slack" in flags and _has_variance(point):
            return _verdict("No intensity", [_CAUSES["slack"], *doubts])
        return _verdict("Mean only", [*(_CAUSES[flag] for flag in causes[:1]), *doubts])
    unsettled = [part for part in ("mean", "variance") if not point.get(f"{part}_converged")]
    short = [f"too short for the {' and the '.join(unsettled)}"] if unsettled else []
    if doubts:
        return _verdict("Doubtful", doubts + short)
    return _verdict("Not converged", short) if short else "Good"


def _has_variance(point: dict[str, Any]) -> bool:
    variances = value_at(point, ("stats", "cells", "uu"))
    return bool(variances) and variances[point.get("cell") or 0] is not None


def _verdict(verdict: str, reasons: list[str]) -> str:
    return f"{verdict}: {', '.join(dict.fromkeys(reasons))}" if reasons else verdict
