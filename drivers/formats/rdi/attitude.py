"""RDI's heading, pitch and roll as a rotation."""

import math

import numpy as np

from drivers.compiled import kernel
from drivers.pings import Samples


@kernel
def fill_rotation(
    heading_deg: float, pitch_deg: float, roll_deg: float, looking_up: bool, out: Samples
) -> None:
    """XYZ to east, north, up. Heading is the bearing of Y (beam 3), and Z points into the housing."""
    heading, roll = math.radians(heading_deg), math.radians(roll_deg)
    # Convert the pitch to the Euler angle, from which it differs because the tilt sensor hangs freely.
    pitch = math.atan(math.tan(math.radians(pitch_deg)) * math.cos(roll))
    sign = -1.0 if looking_up else 1.0
    sin_heading, cos_heading = math.sin(heading), math.cos(heading)
    sin_pitch, cos_pitch = math.sin(pitch), math.cos(pitch)
    sin_roll, cos_roll = sign * math.sin(roll), sign * math.cos(roll)
    out[0, 0] = cos_heading * cos_roll + sin_heading * sin_pitch * sin_roll
    out[0, 1] = sin_heading * cos_pitch
    out[0, 2] = cos_heading * sin_roll - sin_heading * sin_pitch * cos_roll
    out[1, 0] = -sin_heading * cos_roll + cos_heading * sin_pitch * sin_roll
    out[1, 1] = cos_heading * cos_pitch
    out[1, 2] = -sin_heading * sin_roll - cos_heading * sin_pitch * cos_roll
    out[2, 0] = -cos_pitch * sin_roll
    out[2, 1] = sin_pitch
    out[2, 2] = cos_pitch * cos_roll


def angles_deg(rotation: np.ndarray, looking_up: bool) -> np.ndarray:
    """The heading, pitch and roll [ping, 3] that give `rotation` [ping, 3, 3]."""
    (east, north, up), sign = rotation[:, :, 1].T, -1.0 if looking_up else 1.0
    roll = np.arctan2(-sign * rotation[:, 2, 0], sign * rotation[:, 2, 2])
    pitch = np.arctan(up / np.hypot(east, north) / np.cos(roll))
    return np.asarray(np.degrees(np.column_stack([np.arctan2(east, north), pitch, roll])))
