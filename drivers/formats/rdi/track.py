"""The bottom-track block. Its velocities are in the same coordinates as the profile's."""

import numpy as np

from drivers.formats.fields import Bytes, Integers
from drivers.formats.rdi.layout import Pd0Layout
from drivers.formats.track import head_velocity_m_s, solve_beams
from drivers.pings import Samples

_RECORD = np.dtype(
    {
        "names": ["range_cm", "velocity_mm_s", "range_high"],
        "formats": ["(4,)<u2", "(4,)<i2", "(4,)u1"],
        "offsets": [16, 24, 77],
    }
)
_OFFSETS = np.arange(_RECORD.itemsize)


def read_track(
    layout: Pd0Layout, data: Bytes, found: Integers, rotation: Samples, applied: Samples
) -> tuple[Samples, Samples]:
    """The head's velocity and each beam's distance, from each ensemble's [start, length] of the block."""
    setup, (start, length) = layout.setup, found.T
    held = length[:, None] > _OFFSETS
    record = np.ascontiguousarray(data[(start[:, None] + _OFFSETS) * held] * held).view(_RECORD)[:, 0]
    # An old instrument's block ends before the range's high bytes.
    range_cm = record["range_cm"] + 65536.0 * record["range_high"] * held[:, -1:]
    is_bad = (record["velocity_mm_s"] == -32768) | (length == 0)[:, None]
    recorded = np.where(is_bad, np.nan, record["velocity_mm_s"] / 1000)
    if setup.coordinates == "beam":
        bed_m_s = solve_beams(setup.channel_vectors[: layout.rows], recorded[:, : layout.rows])
    elif setup.coordinates == "instrument":
        bed_m_s = recorded[:, :3]
    else:
        bed_m_s = (applied * recorded[:, :3, None]).sum(axis=1)
    distance_m = np.where(range_cm > 0, range_cm / 100, np.nan)[:, : layout.rows]
    return head_velocity_m_s(bed_m_s, rotation, setup.axis), distance_m.astype(np.float32)
