"""Flood, ebb and the sign of acceleration, decided with the whole record in view."""

import numpy as np

from dsp.compiled import Floats
from monitor.campaign.report.binning import mean

_TREND_S = 900.0


def sort_tides(values: dict[str, Floats], flood_deg: float | None) -> tuple[np.ndarray, str]:
    """Each window's tide (`running` where it is unknown), and a sentence on how it was decided."""
    bearing = np.radians(values["tide.flood_direction"])
    known = (values["flood_known"] == 1) & np.isfinite(bearing)
    has_north = np.isfinite(values["east"]).any()
    how = "as given"
    if flood_deg is None and known.any():
        flood_deg = float(np.degrees(np.angle(np.exp(1j * bearing[known]).sum())))
        how = "as learnt from the water level"
    elif flood_deg is None and np.isfinite(bearing).any():
        flood_deg = float(np.degrees(bearing[np.isfinite(bearing)][-1]))
        how = (
            "which is assumed: the water level does not show which stream is the flood. Set --flood-direction"
        )
    if flood_deg is not None and has_north:
        flood_rad = np.radians(flood_deg)
        along = values["east"] * np.sin(flood_rad) + values["north"] * np.cos(flood_rad)
        note = f"The flood runs toward {flood_deg % 360:.0f}°, {how}."
    elif np.isfinite(along := values["flooding"]).any():
        note = "There is no compass, so flood and ebb are as the monitor named them at the time, and may be swapped."
    else:
        remedy = "Give --flood-direction." if has_north else "There is no compass."
        note = f"The tide was not seen to turn, so flow that is not slack is called running. {remedy}"
    tides = np.select([values["slack"] == 1, along > 0, along <= 0], ["slack", "flood", "ebb"], "running")
    return tides, note


@np.errstate(divide="ignore", invalid="ignore")
def acceleration_m_s2(values: dict[str, Floats], used: np.ndarray) -> Floats:
    """Return the streamwise trend over 15 minutes, or one window, either side; NaN if a side has no window."""
    velocity = values["east"] + 1j * values["north"]
    if not np.isfinite(velocity).any():
        velocity = values["mean_speed"] + 0j
    rows = np.flatnonzero(used & np.isfinite(velocity))
    time_s, velocity = values["time_s"][rows], velocity[rows]
    # Reach at least the next window: averages may lie further apart than a window, and unevenly.
    reach_s = max(
        _TREND_S, mean(values["window_s"]), 1.1 * np.median(np.diff(time_s)) if len(rows) > 1 else 0
    )
    firsts = np.searchsorted(time_s, time_s - reach_s)
    ends = np.searchsorted(time_s, time_s + reach_s, "right")
    result = np.full(len(used), np.nan)
    for i, (first, end) in enumerate(zip(firsts, ends, strict=True)):
        if first < i < end - 1:
            near_s = time_s[first:end] - time_s[first:end].mean()
            trend = near_s @ velocity[first:end] / (near_s @ near_s)
            result[rows[i]] = (trend * velocity[i].conjugate()).real / abs(velocity[i])
    return result
