"""Records the set-up and the effective settings of each series, with the first window that they make."""

from typing import Any

from drivers import Setup
from monitor.archive.history import History, SeriesStart
from monitor.pipeline.plan import Plan, window_and_hop_s
from monitor.pipeline.screening import max_speed_m_s, min_correlation_pct
from monitor.pipeline.window import Window
from monitor.stats.quality_cleaning import despike_method
from monitor.stats.waves import removes_vibration

_SETUP_FIELDS = (
    *(
        "format",
        "model",
        "serial",
        "kind",
        "coordinates",
        "frequency_khz",
        "beam_angle_deg",
        "has_vertical_beam",
    ),
    *("cell_size_m", "rate_hz", "pings_averaged", "burst_pings", "burst_interval_s", "ambiguity_m_s"),
    *("has_clock", "has_compass", "pressure_offset_dbar", "mean_only_reason"),
)


class Provenance:
    def __init__(self, history: History) -> None:
        self._history = history
        self._setups: dict[str, Setup] = {}

    def note(self, window: Window) -> None:
        """Call off the event loop, before the window is published."""
        plan, record = window.plan, None
        if not window.is_published and self._setups.get(plan.name) != plan.setup:
            self._setups[plan.name] = plan.setup
            record = SeriesStart(
                name=plan.name,
                end_ns=window.end_ns,
                setup=setup_table(plan.setup),
                effective=effective_keys(plan),
            )
        self._history.add(record)


def setup_table(setup: Setup) -> dict[str, Any]:
    cells = {
        "cells": len(setup.range_m),
        "first_cell_m": setup.range_m[0],
        "channels": len(setup.channel_vectors),
    }
    table = {name: getattr(setup, name) for name in _SETUP_FIELDS} | cells
    # NumPy's numbers cannot be written as JSON.
    return {name: _plain(value) for name, value in table.items() if value is not None}


def effective_keys(plan: Plan) -> dict[str, Any]:
    """The values in use for the keys whose defaults depend on the instrument."""
    window_s, hop_s = window_and_hop_s(plan.config, plan.setup)
    keys = {
        "window": window_s,
        "hop": hop_s,
        "slack_speed": plan.settings.slack_speed_m_s,
        "remove_vibration": removes_vibration(plan),
        "qc.enabled": plan.settings.qc,
        "qc.min_correlation": min_correlation_pct(plan),
        "qc.max_speed": max_speed_m_s(plan),
        "qc.despike": despike_method(plan),
    }
    return {name: _plain(value) for name, value in keys.items()}


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_plain(each) for each in value]
    return value.item() if hasattr(value, "item") else value
