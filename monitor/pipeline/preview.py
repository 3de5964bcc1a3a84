"""`rotor.preview` in `flow` messages."""

import math
from typing import Any

import numpy as np

from dsp.compiled import Floats, Integers
from dsp.rotor.preview import InflowPreview
from monitor.config.site import Rotor
from monitor.pipeline.plan import Plan
from streaming import rfc3339

_MAX_GAP_PINGS = 3.5


def preview_for(plan: Plan, rotor: Rotor, max_rate_hz: float) -> InflowPreview | None:
    """Return None if the instrument has no position. An aimed single beam is at the hub by default."""
    config, setup = plan.config, plan.setup
    is_hub_beam = plan.geometry.channels == 1 and config.bearing is not None
    position = config.position or (rotor.position if is_hub_beam else None)
    if position is None:
        return None
    return InflowPreview(
        (rotor.position[0] - position[0], rotor.position[1] - position[1]),
        rotor.diameter,
        np.array(setup.range_m, np.float64) * (setup.kind == "profiler"),
        plan.window_ns / 1e9,
        plan.settings.slack_speed_m_s,
        _MAX_GAP_PINGS / min(setup.rate_hz or 1.0, max_rate_hz),
    )


def preview_tables(time_ns: Integers, previews: Floats) -> list[dict[str, Any]]:
    return [
        {
            "speed": speed,
            "lead_s": lead_s,
            "arrival": None if math.isnan(lead_s) else rfc3339(ping_ns + round(lead_s * 1e9)),
            "distance": distance,
        }
        for ping_ns, (speed, lead_s, distance) in zip(time_ns.tolist(), previews.tolist(), strict=True)
    ]
