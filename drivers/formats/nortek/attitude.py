"""Nortek's heading, pitch and roll as a rotation."""

import math

import numpy as np

from drivers.compiled import kernel
from drivers.pings import Samples


@kernel
def fill_rotation(heading_deg: float, pitch_deg: float, roll_deg: float, flipped: bool, out: Samples) -> None:
    """XYZ to east, north, up. Heading is the bearing of X; a flipped head has Y and Z reversed."""
    yaw, pitch, roll = math.radians(90.0 - heading_deg), math.radians(pitch_deg), math.radians(roll_deg)
    sign = -1.0 if flipped else 1.0
    sin_yaw, cos_yaw = math.sin(yaw), math.cos(yaw)
    sin_pitch, cos_pitch = math.sin(pitch), math.cos(pitch)
    sin_roll, cos_roll = sign * math.sin(roll), sign * math.cos(roll)
    out[0, 0] = cos_yaw * cos_pitch
    out[0, 1] = -cos_yaw * sin_pitch * sin_roll - sin_yaw * cos_roll
    out[0, 2] = -cos_yaw * sin_pitch * cos_roll + sin_yaw * sin_roll
    out[1, 0] = sin_yaw * cos_pitch
    out[1, 1] = -sin_yaw * sin_pitch * sin_roll + cos_yaw * cos_roll
    out[1, 2] = -sin_yaw * sin_pitch * cos_roll - cos_yaw * sin_roll
    out[2, 0] = sin_pitch
    out[2, 1] = cos_pitch * sin_roll
    out[2, 2] = cos_pitch * cos_roll


def angles_deg(rotation: np.ndarray, flipped: bool) -> np.ndarray:
    """The heading, pitch and roll [ping, 3] that give `rotation` [ping, 3, 3]."""
    (east, north, up), sign = rotation[:, :, 0].T, -1.0 if flipped else 1.0
    roll = np.arctan2(sign * rotation[:, 2, 1], sign * rotation[:, 2, 2])
    return np.asarray(
        np.degrees(np.column_stack([np.arctan2(east, north), np.arctan2(up, np.hypot(east, north)), roll]))
    )
