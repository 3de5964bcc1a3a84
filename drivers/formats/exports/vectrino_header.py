"""The set-up of a Vectrino's text export: from its `.hdr`, else from its first rows and the hints."""

import re
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from drivers.formats.exports.dates import read_date_ns
from drivers.formats.hints import Hints
from drivers.formats.nortek.vectrino import probe
from drivers.pings import Coordinates, Incomplete, Setup

# Columns of a parsed row. The time is NaN in a file that has none.
TIME, COUNTER = range(2)
VELOCITY, AMPLITUDE, SNR, CORRELATION = (slice(start, start + 4) for start in range(2, 18, 4))

Rows = NDArray[np.float64]

_LABEL = re.compile(
    r"(Time of first measurement|Sampling rate|Coordinate system|Serial number|Head frequency"
    r"|Transformation matrix) (.*)"
)
_COORDINATES: dict[str, Coordinates] = {"XYZ": "instrument", "ENU": "instrument", "BEAM": "beam"}
_NUMBER = re.compile(r"-?\d{1,6}(?:\.\d+)?")
_TIME_STEP_S = 0.001


@dataclass
class Header:
    values: dict[str, str] = field(default_factory=dict)
    _matrix_rows_due: int = 0

    def read(self, line: bytes) -> None:
        text = " ".join(line.decode("ascii", "replace").split())
        if found := _LABEL.fullmatch(text):
            # The first serial number is the instrument's, the second the probe's.
            self.values.setdefault(found[1], found[2])
            self._matrix_rows_due = 3 * (found[1] == "Transformation matrix")
        elif self._matrix_rows_due:
            self._matrix_rows_due -= 1
            self.values["Transformation matrix"] += " " + text

    @property
    def serial(self) -> str:
        return self.values.get("Serial number", "")[:14]

    def lay_out(self, rows: Rows, hints: Hints) -> tuple[Setup, int] | Incomplete:
        """The set-up, and the time of the first of `rows`."""
        start_ns = read_date_ns(self.values.get("Time of first measurement", ""), hints.date_order)
        if isinstance(start_ns, Incomplete):
            return start_ns
        rate_hz = self._maybe_number("Sampling rate") or _maybe_rate_hz(rows) or hints.rate_hz
        coordinates = (
            _COORDINATES.get(self.values.get("Coordinate system", "").upper())
            or hints.coordinates
            or _maybe_coordinates(rows[:, VELOCITY])
        )
        if not rate_hz:
            return Incomplete(
                ("rate",) + ("coordinates",) * (not coordinates),
                "the export has no .hdr file beside it, and no time column to give its rate",
            )
        matrix = self._maybe_matrix()
        if matrix is None:
            matrix = probe.maybe_hinted_matrix(hints)
        is_ideal = matrix is None and coordinates == "beam"
        if is_ideal:
            matrix = probe.IDEAL_MATRIX
        channels = 3 + bool((rows[:, VELOCITY] if matrix is None else matrix.T)[:, 3].any())
        setup = Setup(
            format="vectrino",
            model="Vectrino",
            serial=self.serial,
            kind="velocimeter",
            coordinates="beam" if coordinates == "beam" else "instrument",
            channel_vectors=probe.CHANNEL_VECTORS[:channels],
            axis=probe.AXIS,
            beam_matrix=None if matrix is None else tuple(map(tuple, matrix[:channels].tolist())),
            range_m=(probe.FOCUS_M,),
            cell_size_m=probe.SAMPLING_VOLUME_M,
            rate_hz=rate_hz,
            frequency_khz=self._maybe_number("Head frequency"),
            min_correlation_pct=probe.MIN_CORRELATION_PCT,
            mean_only_reason=probe.IDEAL_REASON if is_ideal else None,
            has_clock=start_ns is not None,
            missing=() if coordinates else ("coordinates",),
        )
        return setup, start_ns or 0

    def _maybe_number(self, label: str) -> float | None:
        found = _NUMBER.match(self.values.get(label, ""))
        return float(found[0]) if found and float(found[0]) >= 0.01 else None

    def _maybe_matrix(self) -> NDArray[np.float64] | None:
        words = self.values.get("Transformation matrix", "").split()
        if len(words) != 16 or not all(map(_NUMBER.fullmatch, words)):
            return None
        matrix = np.array(words, np.float64).reshape(4, 4)
        # Older programs write the instrument's own integers; four decimals still tell which they were.
        counts = matrix if abs(matrix).max() > 64 else np.rint(matrix * 4096)
        return counts / 4096 + 0.0 if counts.any() else None


def _maybe_rate_hz(rows: Rows) -> float | None:
    """From pairs of rows far apart, by the median, which a damaged time cannot move."""
    lag = max(1, len(rows) // 2)
    spans_s, samples = (rows[lag:, :2] - rows[:-lag, :2]).T
    usable = (spans_s > 0) & (samples > 0)
    if not usable.any():
        return None
    rate_hz = float(np.median(samples[usable] / spans_s[usable]))
    doubt_hz = rate_hz * _TIME_STEP_S / float(np.median(spans_s[usable]))
    if abs(rate_hz - round(rate_hz)) <= doubt_hz:
        rate_hz = float(round(rate_hz))
    return rate_hz if 0.01 <= rate_hz <= 1000 else None


def _maybe_coordinates(velocity: Rows) -> Coordinates | None:
    """A probe sees the vertical twice: as Z1 and Z2, or as the sums of its opposite beams."""
    first, second, third, fourth = velocity.T
    if len(velocity) < 20:
        return None
    if third.any() and not fourth.any():
        return "instrument"
    as_xyz, as_beams = np.mean((third - fourth) ** 2), np.mean((first + third - second - fourth) ** 2) / 4
    # Noise alone favours XYZ fourfold.
    return "instrument" if as_beams > 20 * as_xyz else "beam" if as_xyz > 20 * as_beams else None
