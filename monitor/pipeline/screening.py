"""Quality control that cannot wait: what is done to each ping as it arrives."""

import numpy as np

from drivers import Pings
from dsp.buffers.window import Columns
from dsp.compiled import Integers, Samples
from dsp.quality.thresholds import Thresholds, screen
from monitor.pipeline.plan import Plan

_KEPT = ("pressure_dbar", "boundary_distance_m", "amplitude_db")


class Screening:
    """For both `flow` and the window."""

    def __init__(self, plan: Plan) -> None:
        self._plan, qc = plan, plan.config.qc
        self._thresholds = Thresholds()
        if plan.settings.qc:
            self._thresholds = Thresholds(
                min_correlation_pct=plan.setup.min_correlation_pct
                if qc.min_correlation is None
                else qc.min_correlation,
                min_amplitude_db=-np.inf if qc.min_amplitude is None else qc.min_amplitude,
                min_snr_db=-np.inf if qc.min_snr is None else qc.min_snr,
                max_speed_m_s=qc.max_speed,
            )

    def columns(self, pings: Pings, rotation: Samples) -> Columns:
        """What the window keeps of these pings; `channels_m_s` is NaN where a sample failed."""
        channels, verdicts = screen(
            pings.channels_m_s,
            pings.correlation_pct,
            pings.amplitude_db,
            pings.snr_db,
            self._thresholds,
            self._plan.channels_are_beams,
        )
        kept = {name: values for name in _KEPT if (values := getattr(pings, name)) is not None}
        return {"channels_m_s": channels, "verdicts": verdicts, "rotation": rotation, **kept}


class FlowScreen:
    """For `flow` alone, which cannot look ahead as the window's tests do."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def apply(self, time_ns: Integers, columns: Columns) -> tuple[Samples, Integers]:
        """The channels [ping, channel, cell] that `flow` may use, and flags for each ping."""
        return columns["channels_m_s"], np.zeros(len(time_ns), np.int64)
