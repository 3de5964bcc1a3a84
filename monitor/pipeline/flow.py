"""`flow` messages."""

import numpy as np

from dsp.buffers.window import Columns
from dsp.compiled import Integers
from dsp.flags import Flag, flag_names
from dsp.flow import FlowTracker
from monitor.pipeline.plan import Plan
from monitor.pipeline.screening import FlowScreen
from streaming import Message

MAX_RATE_HZ = 20
_SLOT_NS = 1_000_000_000 // MAX_RATE_HZ


class FlowMessages:
    def __init__(self, plan: Plan, quiet_before_ns: int) -> None:
        self._plan, self._quiet_before_ns = plan, quiet_before_ns
        self._tracker = FlowTracker(
            plan.geometry, len(plan.setup.range_m), plan.window_ns / 1e9, plan.settings
        )
        self._screen = FlowScreen(plan)
        self._thinned = (plan.setup.rate_hz or 0) > MAX_RATE_HZ
        self._last_slot = -1

    def add(
        self, time_ns: Integers, columns: Columns, flags: int, full_ns: int, cause: Flag
    ) -> list[Message]:
        """The window is filling, for `cause`, until `full_ns`."""
        asked = self._choose(time_ns)
        channels, screen_flags = self._screen.apply(time_ns, columns)
        flow = self._tracker.push(time_ns, channels, columns["rotation"], asked)
        flow.flags[:] |= screen_flags[asked]
        if flags & Flag.NO_COMPASS.value:
            flow.direction_deg[:] = np.nan
        filling = Flag.FILLING.value | cause.value
        messages = []
        for i, (ping_ns, own_flags) in enumerate(
            zip(time_ns[asked].tolist(), flow.flags.tolist(), strict=True)
        ):
            body = {
                "speed": flow.speed_m_s[i],
                "direction": flow.direction_deg[i],
                "ti_u": flow.ti_u[i],
                "flags": flag_names(flags | own_flags | (filling if ping_ns < full_ns else 0)),
            }
            messages.append(Message("flow", self._plan.site.site, self._plan.name, ping_ns, body))
        return messages

    def _choose(self, time_ns: Integers) -> Integers:
        """Every ping, or from a fast probe the first in each twentieth of a second."""
        chosen = time_ns >= self._quiet_before_ns
        if self._thinned:
            slots = time_ns // _SLOT_NS
            chosen[0] &= slots[0] != self._last_slot
            chosen[1:] &= slots[1:] != slots[:-1]
            self._last_slot = slots[-1]
        return np.flatnonzero(chosen)
