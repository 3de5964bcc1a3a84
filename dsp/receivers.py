"""A velocimeter's receivers: how its channels are made of them, and what is left when one is dead."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsp.compiled import Floats, Integers, Mask

# Four receivers on +X, +Y, −X and −Y, each of which senses along a line 15° off the axis.
_ACROSS, _ALONG = 0.5 / np.sin(np.radians(15)), 0.5 / np.cos(np.radians(15))
_FOUR_RECEIVERS = np.array(
    [[_ACROSS, 0, -_ACROSS, 0], [0, _ACROSS, 0, -_ACROSS], [_ALONG, 0, _ALONG, 0], [0, _ALONG, 0, _ALONG]]
)
# A channel does not depend on a receiver whose weight is under this share of the channel's largest.
_MIN_WEIGHT = 0.05


Rows = tuple[tuple[float, ...], ...]


@dataclass(frozen=True, eq=False)
class Receivers:
    # [cell, channel, receiver], or one for all cells. The channels are X, Y and Z, or X, Y, Z1 and Z2.
    matrices: Floats

    @classmethod
    def of(cls, matrices: tuple[Rows, ...], channels: int) -> "Receivers | None":
        if not matrices:
            return cls(_FOUR_RECEIVERS[None]) if channels == 4 else None
        stack = np.array(matrices, np.float64)
        is_valid = stack.shape[1] == channels and (np.linalg.matrix_rank(stack, tol=1e-2) == channels).all()
        return cls(stack) if is_valid else None

    def for_cells(self, cells: int) -> "Receivers":
        return self if len(self.matrices) == cells else Receivers(self.matrices[[0] * cells])

    @property
    def has_spare(self) -> bool:
        """Whether Z is measured twice. Z1 − Z2 then holds no flow, only the receivers' errors."""
        return bool(self.matrices.shape[1] == 4)

    @cached_property
    def noise_gains(self) -> Floats:
        """[cell, row]: noise variance over one receiver's, for each channel and then for Z1 − Z2 (0 without it)."""
        misfit = self.matrices[:, 2:3] - self.matrices[:, -1:]
        return np.asarray((np.concatenate([self.matrices, misfit], axis=1) ** 2).sum(axis=2))

    @cached_property
    def from_beams(self) -> Floats:
        """[cell, channel, beam], square. Receivers that the channels cannot tell apart count as one beam."""
        kept: list[int] = []
        for receiver in range(self.matrices.shape[2]):
            if (np.linalg.matrix_rank(self.matrices[..., [*kept, receiver]], tol=1e-2) > len(kept)).all():
                kept.append(receiver)
        return np.ascontiguousarray(self.matrices[..., kept])

    @cached_property
    def to_beams(self) -> Floats:
        return np.ascontiguousarray(np.linalg.pinv(self.from_beams), np.float64)

    @cached_property
    def rebuilds(self) -> Floats:
        """[cell, dead receiver's number or 0, channel, channel]: from the recorded channels to those without it.

        With a spare, Z1 − Z2 is the dead receiver's error, which is then taken out of every channel. Without
        one, the rows of the channels that need that receiver are NaN.
        """
        cells, channels, receivers = self.matrices.shape
        rebuilds = np.tile(np.eye(channels), (cells, receivers + 1, 1, 1))
        needs = needed(self.matrices)
        for cell, receiver in np.ndindex(cells, receivers):
            weights, rebuild = self.matrices[cell, :, receiver], rebuilds[cell, receiver + 1]
            if self.has_spare and needs[cell, 2:, receiver].sum() == 1:
                rebuild -= np.outer(weights, [0, 0, 1, -1]) / (weights[2] - weights[3])
            else:
                rebuild[needs[cell, :, receiver]] = np.nan
        return rebuilds

    def without(self, dead: Integers) -> Floats:
        """`matrices` for the rebuilt channels, given each cell's dead receiver's number or 0."""
        if not dead.any():
            return self.matrices
        return np.asarray(np.nan_to_num(self.rebuilds[np.arange(len(dead)), dead]) @ self.matrices)


def needed(matrix: Floats) -> Mask:
    """[..., row, receiver]: whether the row rests on the receiver."""
    size = np.abs(matrix)
    return np.asarray(size > _MIN_WEIGHT * size.max(axis=-1, keepdims=True))
