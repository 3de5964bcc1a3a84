"""How fast the water can run before an instrument's phase wraps."""

import numpy as np

from dsp.compiled import Floats, Samples
from dsp.quality.beam_wraps import speed_range_m_s
from monitor.pipeline.plan import Plan


def ambiguity_m_s(plan: Plan) -> Floats | None:
    """Each beam's ambiguity velocity: from `qc`, the stream or the commands (a Workhorse sends none)."""
    given, commands = plan.config.qc.ambiguity, plan.config.commands
    told = commands and commands.single_ping and commands.single_ping.ambiguity
    limits = (given,) if given else plan.setup.ambiguity_m_s or ((told,) if told else None)
    return np.resize(np.array(limits, float), plan.geometry.channels) if limits else None


def probe_ambiguity_m_s(plan: Plan) -> float | None:
    limits_m_s = ambiguity_m_s(plan)
    return None if limits_m_s is None else float(limits_m_s[0])


class SpeedRange:
    """The fastest level flow that wraps no beam, whichever way it runs."""

    def __init__(self, plan: Plan) -> None:
        limits_m_s, vectors = ambiguity_m_s(plan), _beam_vectors(plan)
        self._vectors = np.empty((0, 3)) if limits_m_s is None else np.ascontiguousarray(vectors)
        self._limits_m_s = np.resize(np.inf if limits_m_s is None else limits_m_s, len(self._vectors))

    def at(self, rotation: Samples) -> Samples:
        """Return the speed for each rotation [ping, 3, 3]; NaN where it is not known."""
        return speed_range_m_s(np.ascontiguousarray(rotation, np.float32), self._vectors, self._limits_m_s)


def _beam_vectors(plan: Plan) -> Floats:
    """[beam, 3] in the instrument's axes; none where they are not known."""
    geometry, setup = plan.geometry, plan.setup
    vectors = np.array(geometry.vectors)
    if plan.channels_are_beams:
        return vectors[: geometry.joint]
    if receivers := geometry.receivers(1):
        return np.asarray(receivers.to_beams[0] @ vectors)
    if setup.kind == "velocimeter" or not setup.beam_angle_deg:
        return np.empty((0, 3))
    # The stream does not give the beams' directions, so assume four at the beam angle around the axis.
    across = np.linalg.svd(np.array([setup.axis]))[2][1:]
    angle = np.radians(setup.beam_angle_deg)
    return np.asarray(np.cos(angle) * np.array(setup.axis) + np.sin(angle) * np.vstack([across, -across]))
