"""Set-ups that change within a stream: what has changed, and padding for cells that come and go."""

from dataclasses import replace
from typing import Any

import numpy as np

from drivers import Pings, Setup

# Pings are padded to a multiple of this, which is more cells than such instruments use at one cell size.
_CELLS_IN_LOT = 32
_BY_CELL = ("velocity_m_s", "channels_m_s", "correlation_pct", "amplitude_db", "snr_db")
# The fields of `Setup` behind each thing that a user would say has changed.
_PARTS = {
    "serial number": ("serial",),
    "model": ("format", "model", "kind", "frequency_khz"),
    "cells": ("range_m", "cell_size_m"),
    "coordinates": ("coordinates",),
    "beams": ("channel_vectors", "has_vertical_beam", "axis", "beam_angle_deg", "beam_matrix"),
    "rate": ("rate_hz",),
    "bursts": ("burst_pings", "burst_interval_s"),
    "averaging": ("pings_averaged",),
    "velocity range": ("ambiguity_m_s",),
    "compass": ("has_compass",),
    "pressure offset": ("pressure_offset_dbar",),
}


def maybe_change(old: Setup, new: Setup) -> tuple[str, str] | None:
    """As `describe_change`, but None if the instrument measures as before.

    It does so if the stream only confirms what was remembered, or adds a clock, a rate or its bursts.
    """
    old = replace(old, remembered=new.remembered, has_clock=new.has_clock)
    if not old.burst_pings:
        old = replace(old, burst_pings=new.burst_pings, burst_interval_s=new.burst_interval_s)
    return None if new == replace(old, rate_hz=old.rate_hz or new.rate_hz) else describe_change(old, new)


def describe_change(old: Setup, new: Setup) -> tuple[str, str]:
    """What happened, and what to do if it keeps happening."""
    changed = [
        part for part, names in _PARTS.items() if any(getattr(old, n) != getattr(new, n) for n in names)
    ]
    if {"serial number", "model"} & {*changed}:
        return "another instrument's pings came", "check that the link or the file carries one instrument"
    if "cells" in changed and new.adapts_cells:
        return (
            "the instrument changes its own cells as the depth changes",
            "set it to one cell size, in its manual mode",
        )
    if changed == ["cells"]:
        return (
            "the instrument changed its cells",
            "set it to fixed cells, and check that the link or the file carries one instrument",
        )
    return (
        f"the instrument changed its {' and '.join(changed) or 'set-up'}",
        "keep it to one set-up, and check that the link or the file carries one instrument",
    )


class CellPadding:
    """For an instrument that adds and drops far cells with the depth.

    The cells that a ping lacks are marked bad, so the series starts again only when the cells' size changes.
    """

    def __init__(self) -> None:
        self._padded: dict[str, Setup] = {}

    def apply(self, pings: Pings) -> Pings:
        setup = pings.setup
        if not setup.adapts_cells:
            return pings
        cells, padded = len(setup.range_m), self._padded.get(setup.series)
        capacity = len(padded.range_m) if padded else 0
        if padded is None or cells > capacity or padded != _with_cells(setup, capacity):
            lots = -(-cells // _CELLS_IN_LOT)
            padded = self._padded[setup.series] = _with_cells(setup, lots * _CELLS_IN_LOT)
        widths = ((0, 0), (0, 0), (0, len(padded.range_m) - cells))
        arrays: dict[str, Any] = {
            name: np.pad(values, widths, constant_values=np.nan)
            for name in _BY_CELL
            if (values := getattr(pings, name)) is not None
        }
        return replace(pings, setup=padded, **arrays)


def _with_cells(setup: Setup, cells: int) -> Setup:
    range_m = tuple(round(setup.range_m[0] + cell * setup.cell_size_m, 6) for cell in range(cells))
    return replace(setup, range_m=range_m)
