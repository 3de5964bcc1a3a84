"""How fast the eddies pass cells that swing through them, which Taylor's hypothesis needs in place of the mean speed.

Five degrees of roll sweep a cell at 20 m sideways about as fast as the tide runs. Read at the mean speed, its
spectrum would give half as much dissipation again.
"""

from dataclasses import dataclass

import numpy as np

from dsp.compiled import Floats
from dsp.geometry import flow_frames

# The passing speed is described by this many values, each the mean of an equal share of the time.
_SPEEDS = 4
_MOST_PINGS = 256
# Past these ratios, as near slack water, a higher frequency would no longer mean a smaller eddy.
_RATIOS = (0.05, 8.0)
# The shear draws large eddies out along the flow, so a step across it counts this many times for them. Small eddies,
# seen above this multiple of the swing's frequency, are round. Both were fitted on simulated flow.
_NARROWNESS, _ROUND_ABOVE = 1.5, 2.0
# A sweep is left out if it changes no speed by this share.
_NEGLIGIBLE = 0.05


@dataclass(frozen=True, eq=False)
class Sweep:
    # [cell, `_SPEEDS`]: the passing speeds over the mean flow's, for round eddies and for narrow ones.
    ratios: Floats
    narrow_ratios: Floats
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
        in_flow_m_s /= np.maximum(np.hypot(*flow_m_s[:2]), 1e-3)[:, None, None, None]
        ratios, narrow_ratios = (_quantile_means(in_flow_m_s * (1, each, 1)) for each in (1, _NARROWNESS))
        if np.abs(ratios - 1).max() < _NEGLIGIBLE:
            return None
        return cls(ratios, narrow_ratios, float(np.sqrt(change) * rate_hz / (2 * np.pi)))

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
        weights = shares[None] / shares.sum()
        return Sweep(weights @ self.ratios, weights @ self.narrow_ratios, self.frequency_hz)

    def unswept_hz(self, frequency_hz: Floats) -> Floats:
        """[speed, cell, ...]: the frequencies that eddies seen at `frequency_hz` would have in a still cell."""
        squared = np.minimum(frequency_hz / max(self.frequency_hz, 1e-9), 1e6) ** 2
        swept, narrow = squared / (1 + squared), 1 / (1 + (squared / _ROUND_ABOVE**2) ** 2)
        gained = np.multiply.outer(self.ratios.T - 1, swept * (1 - narrow))
        return np.asarray(
            frequency_hz / (1 + gained + np.multiply.outer(self.narrow_ratios.T - 1, swept * narrow))
        )


def _quantile_means(passing: Floats) -> Floats:
    """[cell, `_SPEEDS`] from the vectors [cell, channel, ping, 3]; 1 for a cell without a mean flow."""
    sizes = np.sort(np.linalg.norm(passing, axis=-1).reshape(len(passing), -1), axis=1)
    means = sizes.reshape(len(passing), _SPEEDS, -1).mean(axis=2)
    return np.asarray(np.nan_to_num(means, nan=1.0).clip(*_RATIOS))
