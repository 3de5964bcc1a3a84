"""What a head's channels measure, and the velocity that they give."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dsp.compiled import Floats, Samples, kernel
from dsp.receivers import Receivers, Rows

# A single beam tells the speed only if it lies about level, so that it can lie along the flow.
_MAX_SINGLE_BEAM_RISE = float(np.sin(np.radians(20)))


@dataclass(frozen=True)
class Geometry:
    """Channel i measures `vectors[i] · u`, with u the velocity in the instrument's axes."""

    vectors: tuple[tuple[float, float, float], ...]
    # True where all channels see the same water, as in a velocimeter.
    coincident: bool = False
    # The last channel pings at its own time and on its own cells: it gives a variance, but no covariance.
    has_vertical_beam: bool = False
    # From receivers to channels, where channels are sums of receivers and so share their noise.
    mixing: Rows | None = None
    # `mixing` for each cell, where cells have their own matrices.
    mixing_by_cell: tuple[Rows, ...] = field(default=(), compare=False)

    @property
    def channels(self) -> int:
        return len(self.vectors)

    @property
    def joint(self) -> int:
        """How many channels, from the first, are sampled together."""
        return max(1, self.channels - self.has_vertical_beam)

    @cached_property
    def rank(self) -> int:
        return int(np.linalg.matrix_rank(np.array(self.vectors[: self.joint]), tol=1e-2))

    @cached_property
    def inverses(self) -> Floats:
        """[bits of the valid joint channels, axis, channel]: least squares; NaN where too few are valid."""
        masks = (np.arange(2**self.joint)[:, None] >> np.arange(self.joint)) & 1
        valid = np.array(self.vectors[: self.joint]) * masks[..., None]
        enough = np.linalg.matrix_rank(valid, tol=1e-2) == self.rank
        return np.where(enough[:, None, None], np.linalg.pinv(valid, rcond=1e-2), np.nan)

    @cached_property
    def noise_correlation(self) -> Floats:
        """The correlation [joint, joint] of the channels' noise, if the receivers are equally noisy."""
        if self.mixing is None:
            return np.eye(self.joint)
        mixing = np.array(self.mixing)[: self.joint]
        unit = mixing / np.linalg.norm(mixing, axis=1, keepdims=True)
        return np.asarray(unit @ unit.T)

    def receivers(self, cells: int) -> Receivers | None:
        """Return a velocimeter's receivers; None unless its matrix is known or it has four channels."""
        return self._receivers and self._receivers.for_cells(cells)

    @cached_property
    def _receivers(self) -> Receivers | None:
        matrices = self.mixing_by_cell or ((self.mixing,) if self.mixing else ())
        return Receivers.of(matrices, self.channels) if self.coincident else None

    def lies_level(self, attitude: Floats) -> bool:
        rise = np.array(self.vectors[: self.joint]) @ attitude[2]
        return bool(np.all(np.abs(rise) < _MAX_SINGLE_BEAM_RISE))

    def for_velocity(self, rotation: Samples) -> Samples:
        """Return `rotation` [ping, 3, 3], scaled for a nearly level single beam to give the level flow."""
        if self.rank > 1:
            return rotation
        rise = rotation[:, 2] @ np.array(self.vectors[0], np.float32)
        scale = 1 / (1 - np.where(np.abs(rise) < _MAX_SINGLE_BEAM_RISE, rise, 0) ** 2)
        return np.asarray(rotation * scale[:, None, None], np.float32)


def channel_mask(bits: int, channels: int) -> Floats:
    return ((bits >> np.arange(channels)) & 1).astype(np.float64)


@kernel
def earth_velocity(channels_m_s: Samples, rotation: Samples, inverses: Floats) -> Samples:
    """[east/north/up, cell, ping] from [channel, cell, ping]. Four beams may lack one; else NaN."""
    _, cells, pings = channels_m_s.shape
    joint = inverses.shape[2]
    velocity = np.empty((3, cells, pings), np.float32)
    for cell in range(cells):
        for ping in range(pings):
            bits = 0
            for channel in range(joint):
                bits |= (not np.isnan(channels_m_s[channel, cell, ping])) << channel
            x = y = z = 0.0 if bits else np.nan
            for channel in range(joint):
                value = channels_m_s[channel, cell, ping]
                if not np.isnan(value):
                    x += inverses[bits, 0, channel] * value
                    y += inverses[bits, 1, channel] * value
                    z += inverses[bits, 2, channel] * value
            for axis in range(3):
                velocity[axis, cell, ping] = (
                    rotation[ping, axis, 0] * x + rotation[ping, axis, 1] * y + rotation[ping, axis, 2] * z
                )
    return velocity


def mean_attitude(rotation: Samples) -> tuple[Floats, float]:
    """The rotation nearest to the mean of [ping, 3, 3], and the rms angle about it in degrees."""
    known = rotation[np.isfinite(rotation[:, 0, 0])]
    if not len(known):
        return np.full((3, 3), np.nan), np.nan
    left, stretch, right = np.linalg.svd(known.mean(axis=0, dtype=np.float64))
    handedness = np.array([1.0, 1.0, np.sign(np.linalg.det(left @ right))])
    mean_cosine = (stretch @ handedness - 1) / 2
    return (left * handedness) @ right, float(np.degrees(np.arccos(np.clip(mean_cosine, -1, 1))))


def flow_frames(east: Floats, north: Floats) -> Floats:
    """[cell, 3, 3]: rows are u (along the flow), v (to its left) and w (up) in earth axes."""
    angle = np.arctan2(north, east)
    frames = np.zeros((len(angle), 3, 3))
    frames[:, 0, 0] = frames[:, 1, 1] = np.cos(angle)
    frames[:, 0, 1] = np.sin(angle)
    frames[:, 1, 0] = -frames[:, 0, 1]
    frames[:, 2, 2] = 1
    return frames


def bearing_deg(east: Floats, north: Floats) -> Floats:
    """Return the direction toward which the flow runs, clockwise from north."""
    return np.degrees(np.arctan2(east, north)) % 360
