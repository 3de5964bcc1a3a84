"""The `.hdr` that Nortek's converter writes beside a Vectrino's or a Vector's text export."""

import re
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from drivers.formats.nortek import pulse_pairs

_MATRIX = "Transformation matrix"
_LABEL = re.compile(
    r"(Time of first measurement|Sampling rate|Nominal velocity range|Burst interval|Samples per burst"
    r"|Coordinate system|Serial number|Head frequency|Compass|Pressure sensor(?! cal)|Soundspeed|System38"
    rf"|{_MATRIX}) (.*)"
)
_FIRST_LINE = re.compile(rb"\[.*\]|-{9,}|Number +of +measurements .*")
_COLUMN = re.compile(r"\d+ (Amplitude|Correlation) \(Beam1\).*")
_NUMBER = re.compile(r"-?\d{1,6}(?:\.\d+)?")
MAX_LINES = 400


@dataclass(frozen=True)
class PulsePairs:
    """How one model times the two pulses whose phase difference gives the velocity."""

    frequency_khz: float
    clock_hz: float
    # The lag in clock ticks for each nominal range, where a real header has shown it.
    lags_by_nominal_range: dict[float, int]


@dataclass
class Header:
    values: dict[str, str] = field(default_factory=dict)
    lines: int = 0
    # True once the settings have ended and the lists of columns have begun.
    lists_columns: bool = False
    # Which of "Amplitude" and "Correlation" those lists name.
    listed: set[str] = field(default_factory=set)
    _matrix_rows_due: int = 0

    def read(self, line: bytes) -> None:
        text = " ".join(line.decode("ascii", "replace").split())
        self.lines += 1
        if found := _LABEL.fullmatch(text):
            # Keep the first value: the first serial number is the instrument's, the second the probe's.
            self.values.setdefault(found[1], found[2])
            self._matrix_rows_due = (len(found[2].split()) - 1) * (found[1] == _MATRIX)
        elif self._matrix_rows_due:
            self._matrix_rows_due -= 1
            self.values[_MATRIX] += " " + text
        elif column := _COLUMN.fullmatch(text):
            self.listed.add(column[1])
        self.lists_columns |= text == "Data file format"

    @property
    def serial(self) -> str:
        return self.values.get("Serial number", "")[:14]

    def word(self, label: str) -> str:
        return self.values.get(label, "").upper()

    def maybe_number(self, label: str) -> float | None:
        found = _NUMBER.match(self.values.get(label, ""))
        return float(found[0]) if found and float(found[0]) >= 0.01 else None

    def maybe_matrix(self, beams: int) -> NDArray[np.float64] | None:
        words = self.values.get(_MATRIX, "").split()
        if len(words) != beams**2 or not all(map(_NUMBER.fullmatch, words)):
            return None
        matrix = np.array(words, np.float64).reshape(beams, beams)
        # Recover the instrument's counts of 1/4096. Older programs write those, newer ones four decimals.
        counts = matrix if abs(matrix).max() > 64 else np.rint(matrix * 4096)
        return counts / 4096 + 0.0 if np.linalg.matrix_rank(counts[:3]) == 3 else None

    def maybe_ambiguity_m_s(self, model: PulsePairs, sound_speed_m_s: float | None) -> float | None:
        nominal_m_s = self.maybe_number("Nominal velocity range") or 0
        lag_ticks = self.maybe_number("System38") or model.lags_by_nominal_range.get(nominal_m_s)
        if not sound_speed_m_s or not 1300 < sound_speed_m_s < 1700:
            sound_speed_m_s = pulse_pairs.USUAL_SOUND_SPEED_M_S
        return pulse_pairs.maybe_ambiguity_m_s(
            lag_ticks, model.clock_hz, model.frequency_khz, sound_speed_m_s
        )


def begins_header(line: bytes, *, after_rows: bool) -> bool:
    """Whether a header starts here. After rows only its first setting counts: a title may be a user's note."""
    return bool(_FIRST_LINE.fullmatch(line.strip())) and (not after_rows or b"measurements" in line)
