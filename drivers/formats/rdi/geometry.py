"""Where the beams of RDI's heads point.

The ideal matrices are those of Teledyne RDI, "ADCP Coordinate Transformation" (P/N 951-6079-00).
"""

import math
from dataclasses import dataclass

import numpy as np

from drivers.formats.hints import Hints
from drivers.formats.profiles import Matrix, as_vectors
from drivers.formats.rdi import blocks
from drivers.pings import Incomplete, Vector

_ANGLES_DEG = {0: 15.0, 1: 20.0, 2: 30.0}
_HORIZONTAL_MODELS = {11: "H-ADCP", 28: "ChannelMaster"}
_JANUS_MODELS = {
    **dict.fromkeys([8, 16, 43, 50, 51, 52, 77, 78], "Workhorse"),
    **dict.fromkeys([47, 66], "Sentinel V"),
    **dict.fromkeys([14, 23], "Ocean Surveyor"),
    **{10: "Rio Grande", 19: "Navigator", 31: "StreamPro", 34: "Explorer", 44: "RiverRay", 56: "RiverPro"},
}
MODELS_BY_FIRMWARE = _HORIZONTAL_MODELS | _JANUS_MODELS


@dataclass(frozen=True, eq=False)
class Geometry:
    # [beam, 4], from X, Y, Z and error velocity. Water that moves toward the transducer is positive, so
    # the first three columns are unit vectors that point into the housing.
    to_beams: Matrix
    axis: Vector
    angle_deg: float

    @property
    def is_horizontal(self) -> bool:
        """Whether the beams lie in the plane of X and Y, so that Z is not measured."""
        return not self.to_beams[:, 2].any()


def nominal_matrix(angle_deg: float, convex: bool = True) -> Matrix:
    """The four beams of a Janus head to X, Y, Z and error velocity."""
    across, along = 1 / (2 * math.sin(math.radians(angle_deg))), 1 / (4 * math.cos(math.radians(angle_deg)))
    side = across if convex else -across
    scales = np.array([[side], [side], [along], [across / math.sqrt(2)]])
    return np.array(scales * [[1, -1, 0, 0], [0, 0, -1, 1], [1, 1, 1, 1], [1, 1, -1, -1]], np.float64)


def make_geometry(fixed: bytes, own_matrix: bytes | None, hints: Hints) -> Geometry | Incomplete:
    """Build the head's geometry. A Janus head gets four beams, however many the leader says are in use."""
    firmware, beams = fixed[2], fixed[8]
    if beams == 3 and firmware not in MODELS_BY_FIRMWARE:
        return _from_hints(firmware, hints)
    stated_deg = fixed[58] if len(fixed) > 58 and 0 < fixed[58] < 90 else None
    angle_deg = stated_deg or _ANGLES_DEG.get(fixed[5] & 3) or hints.beam_angle_deg
    if not angle_deg:
        return Incomplete(("beam_angle",), "the ensembles do not state their beam angle")
    if beams == 2 or firmware in _HORIZONTAL_MODELS:
        # Y points away from the head. Beam 1 leans toward +X, beam 2 toward -X, and beam 3 lies between.
        sin, cos = math.sin(math.radians(angle_deg)), math.cos(math.radians(angle_deg))
        fan = np.array([[-sin, -cos, 0, 0], [sin, -cos, 0, 0], [0, -1, 0, 0]])
        return Geometry(fan[:beams], (0.0, 1.0, 0.0), float(angle_deg))
    to_beams = _maybe_own_inverse(own_matrix)
    if to_beams is None:
        nominal = nominal_matrix(angle_deg, bool(fixed[4] & blocks.CONVEX))
        to_beams = np.linalg.inv(nominal).round(12).astype(np.float64)
    return Geometry(to_beams, (0.0, 0.0, -1.0), float(angle_deg))


def _from_hints(firmware: int, hints: Hints) -> Geometry | Incomplete:
    rows = hints.beam_matrix or ()
    if len(rows) >= 3 and all(len(row) >= 3 for row in rows):
        vectors = np.linalg.pinv([row[:3] for row in rows[:3]]).round(12).astype(np.float64)
        total = vectors.sum(axis=0)
        if _are_unit(vectors) and np.linalg.norm(total) > 1:
            axis = -total / np.linalg.norm(total)
            angle_deg = round(math.degrees(math.acos(min(1.0, (-vectors @ axis).min()))), 1)
            return Geometry(np.column_stack([vectors, np.zeros(3)]), as_vectors(axis[None])[0], angle_deg)
    return Incomplete(
        ("beam_matrix",),
        f"where the three beams of a head with firmware {firmware} point is not known "
        "(the command PS3 prints its matrix from beams to X, Y and Z)",
    )


def _maybe_own_inverse(block: bytes | None) -> Matrix | None:
    """The inverse of the unit's calibrated matrix, if that describes four beams of unit length."""
    if block is None:
        return None
    matrix = np.frombuffer(block, "<i2", 16, 2).reshape(4, 4) / 10000
    if abs(np.linalg.det(matrix)) < 1e-3:
        return None
    inverse = np.linalg.inv(matrix).astype(np.float64)
    return inverse if _are_unit(inverse[:, :3]) else None


def _are_unit(vectors: Matrix) -> bool:
    return np.allclose(np.linalg.norm(vectors, axis=1), 1, atol=0.05)
