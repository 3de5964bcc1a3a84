"""How fast the eddies pass cells that swing through them, which Taylor's hypothesis needs in place of the mean speed.

Five degrees of roll sweep a cell at 20 m sideways about as fast as the tide runs. Read at the mean speed, its
spectrum would give half as much dissipation again (Lumley and Terray 1983 treat the like for waves).
"""

from dataclasses import dataclass

import numpy as np

from dsp.compiled import Floats
from dsp.geometry import flow_frames

# The passing speed is described by this many values, each the mean of an equal share of the time.
_SPEEDS = 4
_MOST_PINGS = 256
# The shear draws eddies out along the flow, so a step across it counts for more. This was fitted on simulated flow.
_NARROWNESS = 1.2
# A sweep is left out if it changes no speed by this share.
_NEGLIGIBLE = 0.05


@dataclass(frozen=True, eq=False)
class Sweep:
    # [cell, `_SPEEDS`]: the passing speeds over the mean flow's.
    ratios: Floats
    # The frequency of the swing. Slower eddies are too large to be swept through.
    frequency_hz: float

    @classmethod
    def maybe(
        cls, flow_m_s: Floats, velocity_m_s: Floats, spin_rad_s: Floats, arms_m: Floats, rate_hz: float
    ) -> "Sweep | None":
        """From the mean flow [3, cell], the head's velocity and spin [ping, 3], and each sample's offset from it.

        `arms_m` is [cell, channel, 3]. All are in east, north and up.
        """
        known = np.flatnonzero(np.isfinite(velocity_m_s + spin_rad_s).all(axis=1))
        if len(known) < 4 * _SPEEDS:
            return None
        furthest_m_s = velocity_m_s[known] + np.cross(spin_rad_s[known], arms_m[-1].mean(axis=0))
        change = np.diff(furthest_m_s, axis=0).var(axis=0).sum() / max(furthest_m_s.var(axis=0).sum(), 1e-12)
        some = known[
            np.linspace(0, len(known) - 1, min(_MOST_PINGS, len(known) // _SPEEDS * _SPEEDS)).astype(int)
        ]
        own_m_s = velocity_m_s[some] + np.cross(spin_rad_s[some], arms_m[:, :, None])
        in_flow_m_s = (flow_m_s.T[:, None, None] - own_m_s) @ flow_frames(*flow_m_s[:2]).swapaxes(1, 2)[
            :, None
        ]
        passing_m_s = np.linalg.norm(in_flow_m_s * (1, _NARROWNESS, 1), axis=-1).reshape(len(arms_m), -1)
        speeds_m_s = np.sort(passing_m_s, axis=1).reshape(len(arms_m), _SPEEDS, -1).mean(axis=2)
        ratios = np.nan_to_num(speeds_m_s / np.maximum(np.hypot(*flow_m_s[:2]), 1e-3)[:, None], nan=1.0)
        if np.abs(ratios - 1).max() < _NEGLIGIBLE:
            return None
        return cls(ratios, float(np.sqrt(change) * rate_hz / (2 * np.pi)))

    @property
    def gain(self) -> Floats:
        """[cell]: the one ratio that gives the same level in the −5/3 range."""
        return np.asarray((self.ratios ** (2 / 3)).mean(axis=1) ** 1.5)

    @property
    def spread(self) -> Floats:
        """[cell]: the rms departure of the passing speed from the mean flow's, as a share of it."""
        return np.asarray(np.sqrt(((self.ratios - 1) ** 2).mean(axis=1)))

    def pooled(self, shares: Floats) -> "Sweep":
        """Return the sweep of one cell that stands for all of them, weighted by `shares` [cell]."""
        return Sweep((shares @ self.ratios / shares.sum())[None], self.frequency_hz)

    def unswept_hz(self, frequency_hz: Floats) -> Floats:
        """[speed, cell, ...]: the frequencies that eddies seen at `frequency_hz` would have in a still cell."""
        share = 1 / (1 + (self.frequency_hz / np.maximum(frequency_hz, 1e-9)) ** 2)
        return np.asarray(frequency_hz / (1 + np.multiply.outer(self.ratios.T - 1, share)))
