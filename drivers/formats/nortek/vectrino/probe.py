"""The geometry that all four-receiver Vectrino probes share."""

import math

import numpy as np
from numpy.typing import NDArray

from drivers.formats.hints import Hints
from drivers.pings import Vector

# X, Y, Z1, Z2. The probe looks along -Z.
CHANNEL_VECTORS: tuple[Vector, ...] = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0), (0.0, 0.0, 1.0))
AXIS: Vector = (0.0, 0.0, -1.0)
# Where the laboratory probe's beams meet, and the size of its sampling volume.
FOCUS_M, SAMPLING_VOLUME_M = 0.05, 0.006
BISECTOR_RAD = math.radians(15)
MIN_CORRELATION_PCT = 70.0

_ACROSS, _ALONG = 0.5 / math.sin(BISECTOR_RAD), 0.5 / math.cos(BISECTOR_RAD)
IDEAL_MATRIX = np.array(
    [[_ACROSS, 0, -_ACROSS, 0], [0, _ACROSS, 0, -_ACROSS], [_ALONG, 0, _ALONG, 0], [0, _ALONG, 0, _ALONG]]
)
IDEAL_REASON = "beam data without the probe's own matrix, so that of an ideal down-looking probe is used"


def maybe_hinted_matrix(hints: Hints) -> NDArray[np.float64] | None:
    """Return the hinted matrix as 4 by 4. A probe with no second vertical gets a last row of zeros."""
    rows = hints.beam_matrix or ()
    if len(rows) not in (3, 4) or any(len(row) != 4 for row in rows):
        return None
    return np.array([*rows, (0.0,) * 4][:4], np.float64)


def to_channels(matrices: NDArray[np.float64], beams: NDArray[np.float32]) -> NDArray[np.float32]:
    """Apply matrices [cell, channel, beam] to beams [ping, beam, cell], giving [ping, channel, cell]."""
    # Summed in a fixed order, so that the size of a block cannot change the last bit.
    terms = [matrices[:, :, beam].T * beams[:, None, beam] for beam in range(4)]
    return np.asarray(terms[0] + terms[1] + terms[2] + terms[3], np.float32)
