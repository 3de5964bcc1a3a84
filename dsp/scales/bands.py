"""Bands of about equal width in log frequency."""

from dataclasses import dataclass

import numpy as np

from dsp.compiled import Floats, Integers
from dsp.spectra import BINS_PER_INDEPENDENT


@dataclass(frozen=True, eq=False)
class Bands:
    """Band i starts at bin `starts[i]` and holds `bins[i]` of them."""

    starts: Integers
    bins: Integers

    @classmethod
    def of(cls, frequency_hz: Floats, most: int) -> "Bands":
        """Make up to `most` bands: fewer where a band would be narrower than a bin."""
        edges_hz = np.geomspace(frequency_hz[0], frequency_hz[-1], most, endpoint=False)
        starts = np.array(sorted(set(np.searchsorted(frequency_hz, edges_hz * (1 - 1e-9)).tolist())))
        return cls(starts, np.diff(starts, append=len(frequency_hz)))

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Average [..., bin] over each band, to [..., band]."""
        return np.asarray(np.add.reduceat(values, self.starts, axis=-1) / self.bins)

    @property
    def independent(self) -> Floats:
        """[band]: how many independent bins it is worth."""
        return np.asarray(1 + (self.bins - 1) / BINS_PER_INDEPENDENT)
