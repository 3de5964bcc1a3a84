"""The water as a moving head sees it: along beams that swing, in cells that sweep through the eddies."""

from dataclasses import replace

import numpy as np

from monitor.simulator.flow import Floats, Flow
from monitor.simulator.geometry import Geometry
from monitor.simulator.platform import Motion, Pose
from monitor.simulator.segments import Cadence
from monitor.simulator.swept import Shifts
from monitor.simulator.water import Water

# Eddies are made out to this many deviations of a cell's sideways motion.
_REACH_SIGMAS = 2.5
# The times at which that motion is looked at.
_SURVEY_S = np.arange(0.0, 400.0, 0.77)


class WaterAfloat:
    """Like `Water`, but relative to the head. `resting` is the head's rotation at rest."""

    def __init__(
        self, flow: Flow, geometry: Geometry, cadence: Cadence, seeds: tuple[int, int], motion: Motion,
        resting: Floats,
    ) -> None:  # fmt: skip
        self._geometry, self._cadence, self._motion = geometry, cadence, motion
        self._vectors = geometry.vectors @ resting
        self._arms_m = (geometry.position_m - geometry.origin_m) @ resting
        sideways_m = self._shift_m(_SURVEY_S) @ flow.stages[0].axes[1]
        reach_m = _REACH_SIGMAS * float(sideways_m.std(axis=0).max())
        shifts = Shifts(lambda first, stop: self._shift_m(cadence.time_s(first, stop)), reach_m)
        # A beam that swings also takes in the velocity across its resting line, so two more sets are made.
        self._directions = np.array([geometry.vectors, *_across(geometry.vectors)])
        self._waters = [
            Water(flow, replace(geometry, vectors=vectors), cadence, *seeds, None if number else shifts)
            for number, vectors in enumerate(self._directions)
        ]

    def sample(self, first: int, stop: int) -> tuple[Floats, Floats, Floats]:
        """As `Water.sample`. The pressure head is that at the resting place."""
        poses = self._poses(self._cadence.time_s(first, stop))
        beams = np.stack([pose.rotation @ e for pose, e in zip(poses, self._vectors, strict=True)], axis=1)
        own_m_s = np.einsum("pbi,bpi->pb", beams, np.array([pose.velocity_m_s for pose in poses]))
        samples = [water.sample(first, stop) for water in self._waters]
        shares = np.einsum("pbi,dbi->dpb", beams, self._directions)[..., None]
        velocity = (
            sum(share * each[0] for share, each in zip(shares, samples, strict=True)) - own_m_s[..., None]
        )
        return velocity.astype(np.float32), *samples[0][1:]

    def _poses(self, time_s: Floats) -> list[Pose]:
        """The pose at which each channel measures."""
        leads_s = self._geometry.lead_s.tolist()
        by_lead = {lead_s: self._motion.pose(time_s - lead_s) for lead_s in set(leads_s)}
        return [by_lead[lead_s] for lead_s in leads_s]

    def _shift_m(self, time_s: Floats) -> Floats:
        """[ping, channel, cell, east north up]: how far each cell is from its resting place."""
        places_m = [
            pose.displacement_m[:, None] + arms_m @ pose.rotation.swapaxes(1, 2)
            for pose, arms_m in zip(self._poses(time_s), self._arms_m, strict=True)
        ]
        return np.asarray(np.stack(places_m, axis=1) + self._geometry.origin_m - self._geometry.position_m)


def _across(vectors: Floats) -> Floats:
    """[2, channel, 3]: two unit vectors at right angles to each channel and to each other."""
    return np.asarray(np.linalg.svd(vectors[:, None])[2][:, 1:].swapaxes(0, 1))
