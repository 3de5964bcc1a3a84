"""Detects faults that thresholds on one sample miss: wraps, false targets, bad beams and repeated pings.

They are found from the past alone, so `flow` and the window get the same verdicts.
"""

import numpy as np

from drivers import Pings
from dsp.buffers.window import Columns
from dsp.compiled import Floats, Integers, Mask, Samples
from dsp.flags import Flag
from dsp.quality.agreement import OF_CELLS, OF_PROFILES, Agreement, misfit_weights
from dsp.quality.beam_wraps import BeamWraps
from dsp.quality.blocked_beams import BlockedBeams, profile_means
from dsp.quality.false_targets import FalseTargets
from dsp.quality.repeats import Repeats
from dsp.quality.thresholds import Verdict
from monitor.pipeline.plan import Plan
from monitor.pipeline.velocity_range import ambiguity_m_s
from monitor.pipeline.vessel import looks_down

_BAD_BEAM, _FALSE_TARGET, _STUCK = Flag.BAD_BEAM.value, Flag.FALSE_TARGET.value, Flag.STUCK.value
_PHASE_WRAP, _REJECTED = Flag.PHASE_WRAP.value, Flag.REJECTED.value
# Skip the tests between beams above this count: that is a group, whose heads were each tested already.
_MAX_BEAMS = 4
# A ping is flagged only if more than this share of its samples, or cells, fail. A few strays are routine.
_ROUTINE_SAMPLES, _ROUTINE_CELLS = 0.01, 0.1


def _joint_vectors(plan: Plan) -> Floats | None:
    """The beam vectors, if the channels are the 3 or 4 beams of one head and so can be cross-checked."""
    geometry = plan.geometry
    is_one_head = plan.channels_are_beams and 3 <= geometry.joint <= _MAX_BEAMS
    return np.array(geometry.vectors[: geometry.joint]) if is_one_head else None


def _misfit_weights(plan: Plan) -> Floats | None:
    """Weights that give the misfit from the beams, or from the error velocity that the instrument sends."""
    if (vectors := _joint_vectors(plan)) is not None:
        return misfit_weights(vectors)
    return np.ones(1) if plan.setup.misfit_weights and not plan.channels_are_beams else None


def maybe_unwrapping_m_s(plan: Plan, columns: Columns) -> Samples | None:
    """The velocity [ping, channel, cell] to add to undo phase wraps, or None if there are none."""
    if "turns" not in columns or not np.count_nonzero(columns["turns"]):
        return None
    limit_m_s = ambiguity_m_s(plan)
    assert limit_m_s is not None
    return np.asarray(2 * limit_m_s[:, None] * columns["turns"], np.float32)


def _unwrapped(plan: Plan, columns: Columns) -> Samples:
    shift_m_s = maybe_unwrapping_m_s(plan, columns)
    return columns["channels_m_s"] if shift_m_s is None else columns["channels_m_s"] + shift_m_s


class Faults:
    def __init__(self, plan: Plan) -> None:
        self._plan, geometry, cells = plan, plan.geometry, len(plan.setup.range_m)
        vectors, weights, qc = _joint_vectors(plan), _misfit_weights(plan), plan.settings.qc
        self._repeats = Repeats(geometry.channels, cells)
        self._wraps = None
        if plan.channels_are_beams and (limit_m_s := ambiguity_m_s(plan)) is not None:
            balance = np.zeros(geometry.channels)
            if vectors is not None:
                # With three beams use their plain sum: it measures the flow along the axis, which is small.
                balance[: len(vectors)] = 1.0 if weights is None else weights
            self._wraps = BeamWraps(limit_m_s, balance)
        self._targets = FalseTargets(geometry.channels, cells) if qc and plan.channels_are_beams else None
        self._blocked = BlockedBeams(vectors, weights) if qc and vectors is not None else None
        self._agreement = Agreement(weights, 1, OF_PROFILES) if qc and weights is not None else None
        self._usual_cells = np.zeros(1)

    def apply(self, pings: Pings, columns: Columns) -> None:
        """Reject faulty samples in `channels_m_s` and `verdicts`, in place, and add three columns.

        `faults` has each ping's flags, including `rejected` if `flow` must not use the ping. `turns` counts
        each sample's wraps, which the window undoes later. `misfit_m_s` is added if the instrument solves its
        beams.
        """
        plan, time_ns = self._plan, np.ascontiguousarray(pings.time_ns)
        columns["faults"] = flags = self._repeats.push(time_ns, pings.channels_m_s) * (_STUCK | _REJECTED)
        if self._wraps:
            is_down = looks_down(plan, columns["rotation"])
            columns["turns"], is_beyond = self._wraps.push(time_ns, columns["channels_m_s"], is_down)
            if np.count_nonzero(columns["turns"]):
                flags[columns["turns"].any(axis=(1, 2))] |= _PHASE_WRAP
            if np.count_nonzero(is_beyond):
                flags[is_beyond] |= _PHASE_WRAP | _REJECTED
        beams_m_s = _unwrapped(plan, columns)
        if self._targets and pings.amplitude_db is not None:
            found = self._targets.push(time_ns, beams_m_s, pings.amplitude_db)
            if np.count_nonzero(found):
                beams_m_s[found] = np.nan
                _reject(columns, found, Verdict.FALSE_TARGET, _FALSE_TARGET)
        if self._agreement and not self._blocked:
            misfit_m_s = np.einsum(
                "r,prc->pc", np.array(plan.setup.misfit_weights, np.float32), pings.velocity_m_s
            )
            # Adding zero passes on the NaN of a cell that has failed already.
            columns["misfit_m_s"] = beams_m_s = (misfit_m_s + 0 * beams_m_s[:, 0])[:, None]
        if self._agreement or self._blocked:
            is_bad = self._bad_beams(time_ns, beams_m_s, columns["rotation"])
            if np.count_nonzero(is_bad):
                _reject(columns, _channel_mask(is_bad, columns), Verdict.BAD_BEAM, _BAD_BEAM)

    def _bad_beams(self, time_ns: Integers, beams_m_s: Samples, rotation: Samples) -> Mask:
        """Return [ping, beam, 1], true where a beam is blocked or disagrees with the others."""
        beams = min(self._plan.geometry.joint, beams_m_s.shape[1])
        means_m_s, sizes_m_s = profile_means(beams_m_s, beams, self._usual_cells)
        is_bad = np.zeros(means_m_s.shape, np.bool_)
        if self._blocked:
            is_bad = self._blocked.push(time_ns, means_m_s, sizes_m_s, np.ascontiguousarray(rotation))
            means_m_s[is_bad] = np.nan
        return is_bad | self._agreement.push(time_ns, means_m_s) if self._agreement else is_bad


class FlowFaults:
    """Applies the faults to `flow` and tests each cell, which would cost a window its sharpest eddies."""

    def __init__(self, plan: Plan) -> None:
        self._plan, weights = plan, _misfit_weights(plan)
        self._agreement = None
        if weights is not None and plan.settings.qc:
            self._agreement = Agreement(weights, len(plan.setup.range_m), OF_CELLS)

    def apply(self, time_ns: Integers, columns: Columns) -> tuple[Samples, Integers]:
        """The unwrapped channels, with NaN for what `flow` must not use, and each ping's flags."""
        flags = columns["faults"]
        if not self._plan.settings.qc:
            return columns["channels_m_s"], flags & ~_REJECTED
        channels_m_s = _unwrapped(self._plan, columns)
        if np.count_nonzero(flags):
            channels_m_s = np.where((flags & _REJECTED > 0)[:, None, None], np.float32(np.nan), channels_m_s)
        if self._agreement:
            is_bad = self._agreement.push(time_ns, columns.get("misfit_m_s", channels_m_s))
            if np.count_nonzero(is_bad):
                is_bad = _channel_mask(is_bad, columns) & np.isfinite(channels_m_s)
                channels_m_s = np.where(is_bad, np.float32(np.nan), channels_m_s)
                flags = flags | _BAD_BEAM * (is_bad.any(axis=1).mean(axis=1) > _ROUTINE_CELLS)
        return channels_m_s, flags


def _channel_mask(is_bad: Mask, columns: Columns) -> Mask:
    """Expand `is_bad` to [ping, channel, cell]. A bad misfit sent by the instrument fails every channel."""
    whole = np.zeros(columns["verdicts"].shape, np.bool_)
    whole[:, : None if "misfit_m_s" in columns else is_bad.shape[1]] = is_bad
    return whole


def _reject(columns: Columns, which: Mask, verdict: Verdict, flag: int) -> None:
    which = which & (columns["verdicts"] == Verdict.GOOD)
    columns["channels_m_s"][which], columns["verdicts"][which] = np.nan, verdict
    columns["faults"][which.mean(axis=(1, 2)) > _ROUTINE_SAMPLES] |= flag
