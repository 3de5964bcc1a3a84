"""The attitude of a ping, and the rotation that the instrument applied to its velocities."""

import numpy as np

from drivers.compiled import kernel
from drivers.formats.nortek.attitude import fill_rotation
from drivers.formats.nortek.classic import records
from drivers.pings import Samples


@kernel
def fill_attitude(
    heading: float, pitch: float, roll: float, flipped: bool, error: int, rotation: Samples, applied: Samples
) -> None:
    """Fill the attitude `rotation` and, for earth data, the rotation `applied`. Angles are in degrees."""
    fill_rotation(heading, pitch, roll, flipped, applied)
    for row in range(3):
        for column in range(3):
            rotation[row, column] = np.nan if error & records.NO_ATTITUDE else applied[row, column]
            if error & records.NOT_ROTATED:
                applied[row, column] = 1.0 if row == column else 0.0
