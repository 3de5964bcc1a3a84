"""RDI's PD8: each ensemble as a small table of text, ended by a blank line.

It states neither the cells' ranges nor which way the head faces, and it has no checksum.
"""

import math
import re
from dataclasses import dataclass, field

import numpy as np

from drivers.formats.dates import maybe_time_ns
from drivers.formats.exports.lines import LineDecoder, commas_separate, normalise_line
from drivers.formats.hints import NO_HINTS, Hints
from drivers.formats.profiles import XYZ
from drivers.formats.rdi import blocks
from drivers.formats.rdi.attitude import fill_rotation
from drivers.formats.rdi.geometry import nominal_matrix
from drivers.formats.telemetry.profile import PingMaker, apply_weights, cell_table, hinted_cells
from drivers.pings import Incomplete, Setup

# The patterns match at the end of a line, since a logger may have put text in front.
_NUMBER = rb"(-?\d{1,4}(?:\.\d+)?)"
_CLOCK = re.compile(rb"(\d{4})/(\d\d)/(\d\d) (\d\d):(\d\d):(\d\d\.\d\d) \d{1,8}$")
_ATTITUDE = re.compile(rb"Hdg: ?%s Pitch: ?%s Roll: ?%s$" % (_NUMBER, _NUMBER, _NUMBER))
_WATER = re.compile(rb"Temp: ?%s SoS: ?%s BIT: ?\w+$" % (_NUMBER, _NUMBER))
_HEADING = re.compile(rb"Bin Dir Mag (\S+) .* Echo1 Echo2 Echo3 Echo4$")
_CELL = re.compile(
    rb"(?:^|[ \]])(\d{1,3}) (--|\d{1,3}(?:\.\d+)?) (--|\d{1,5}(?:\.\d+)?)((?: -?\d{1,5}){4})((?: \d{1,3}){4})$"
)
_LOGGERS_STAMP_ALONE = re.compile(rb"[-\[\d/ T]*\d\d:\d\d:\d\d(?:\.\d+)?Z?\]?:?")
_NOT_ASCII = bytes(range(128, 256))
_BAD = -32768
_MAX_CELLS = 255
_REASON = (
    "PD8 text does not say how many pings are in an ensemble (PD0 does), and the head is taken to look up"
)
_NO_ANGLE = Incomplete(("beam_angle",), "PD8 text does not state the beam angle, which beam velocities need")


@dataclass
class _Ensemble:
    time_ns: int | None = None
    n_bytes: int = 0
    attitude_deg: tuple[float, ...] = (math.nan,) * 3
    temperature_c: float = math.nan
    sound_speed_m_s: float = math.nan
    # By the cell's index: four velocities in mm/s, then four echoes in counts.
    cells: dict[int, list[float]] = field(default_factory=dict)


class Pd8Decoder(LineDecoder):
    skip_reason = "lines that are damaged or are no part of a PD8 ensemble"
    reads_blank_lines = True

    def __init__(self, hints: Hints = NO_HINTS) -> None:
        super().__init__(hints)
        self._maker = PingMaker()
        self._ensemble = _Ensemble()
        self._cells = 0
        self._is_labelled_earth = True
        # Blank lines since the last line of text, and how many stand between the lines of one ensemble.
        self._blanks = self._spacing = 0

    def _read(self, line: bytes, n_bytes: int) -> None:
        # Strip the non-ASCII bytes that noise on the wire can leave after a whole line.
        text = b" ".join(
            normalise_line(line, commas_separate=commas_separate(line)).rstrip(_NOT_ASCII).split()
        )
        if (not line and not n_bytes) or _LOGGERS_STAMP_ALONE.fullmatch(text):
            self._blanks += 1
            if self._blanks > self._spacing and self._ensemble.cells:
                self._end()
            return
        blanks, self._blanks = self._blanks, 0
        if found := _CELL.search(text):
            self._padded_width = len(line) if b"   " in line else 0
            if not self._read_cell(found):
                self._skip(n_bytes)
                return
        elif found := _CLOCK.search(text):
            self._end()
            year, month, day, hour, minute = map(int, found.groups()[:5])
            self._ensemble.time_ns = maybe_time_ns(year, month, day, hour, minute, float(found[6]))
        elif found := _ATTITUDE.search(text):
            self._end_if_it_has_cells()
            self._ensemble.attitude_deg = tuple(map(float, found.groups()))
        elif found := _WATER.search(text):
            self._end_if_it_has_cells()
            self._ensemble.temperature_c, self._ensemble.sound_speed_m_s = map(float, found.groups())
            self._spacing = blanks
        elif found := _HEADING.search(text):
            self._end_if_it_has_cells()
            self._is_labelled_earth, self._spacing = found[1] == b"E/W", blanks
        else:
            self._skip(n_bytes)
            return
        self._ensemble.n_bytes += n_bytes

    def _read_cell(self, found: re.Match[bytes]) -> bool:
        index, velocity = int(found[1]) - 1, [*map(int, found[4].split())]
        if not 0 <= index < _MAX_CELLS:
            return False
        if self._is_labelled_earth and not _agrees(found[2], found[3], *velocity[:2]):
            return False
        cells = self._ensemble.cells
        if index in cells:
            if cells[index][0] == velocity[0] and index == max(cells):
                return False  # the line came twice
            self._end()  # the next ensemble's first lines were lost
        elif index >= self._cells and index > max(cells, default=-1) + 3:
            return False  # a damaged number must not lengthen the profile
        self.proved |= self._ensemble.time_ns is not None
        self._ensemble.cells[index] = [
            *(math.nan if each == _BAD else each for each in velocity),
            *map(float, found[5].split()),
        ]
        return True

    def _end_if_it_has_cells(self) -> None:
        if self._ensemble.cells:
            self._end()

    def _end(self) -> None:
        ensemble, self._ensemble = self._ensemble, _Ensemble()
        if ensemble.time_ns is None or not ensemble.cells:
            self._skip(ensemble.n_bytes)
        elif self._hints.coordinates == "beam" and not self._hints.beam_angle_deg:
            self._report_once(_NO_ANGLE, self._out)
        else:
            self._add_ping(ensemble, ensemble.time_ns)

    def _flush(self) -> None:
        """Do nothing: each ensemble becomes a ping when it ends."""

    def _add_ping(self, ensemble: _Ensemble, time_ns: int) -> None:
        hints = self._hints
        # The labels are not known to follow the instrument's setting, so the site file overrules them.
        coordinates = hints.coordinates or ("earth" if self._is_labelled_earth else None)
        # An ensemble that lost its last lines keeps the length of the others.
        self._cells = max(self._cells, max(ensemble.cells) + 1)
        table = cell_table(ensemble.cells, 8, self._cells)
        velocity = table[:4] / np.float32(1000)
        heading, pitch, roll = ensemble.attitude_deg
        rotation, to_axes = np.empty((3, 3), np.float32), np.eye(3, 4)
        fill_rotation(heading, pitch, roll, True, rotation)
        if coordinates == "earth":
            if math.isnan(heading):
                fill_rotation(0.0, 0.0, 0.0, True, rotation)  # any attitude leads back to the same velocities
            to_axes = rotation.T @ to_axes
        elif coordinates == "beam" and hints.beam_angle_deg:
            to_axes = nominal_matrix(hints.beam_angle_deg)[:3]
        range_m, cell_size_m = hinted_cells(hints, self._cells)
        setup = Setup(
            format="pd8",
            model="RDI profiler",
            kind="profiler",
            coordinates=coordinates or "instrument",
            channel_vectors=XYZ,
            axis=(0.0, 0.0, -1.0),
            beam_angle_deg=hints.beam_angle_deg,
            range_m=range_m,
            cell_size_m=cell_size_m,
            rate_hz=hints.rate_hz,
            mean_only_reason=_REASON,
            missing=() if coordinates else ("coordinates",),
        )
        self._out.append(
            self._maker.ping(
                setup,
                time_ns,
                velocity_m_s=velocity,
                channels_m_s=apply_weights(to_axes, velocity),
                amplitude_db=table[4:] * np.float32(blocks.ECHO_UNIT_DB),
                rotation=rotation,
                heading_deg=heading,
                pitch_deg=pitch,
                roll_deg=roll,
                temperature_c=ensemble.temperature_c,
                sound_speed_m_s=ensemble.sound_speed_m_s,
            )
        )


def _agrees(direction: bytes, magnitude: bytes, east: int, north: int) -> bool:
    """Whether a row's speed and direction match its east and north, which detects most damage to them."""
    if b"--" in (direction, magnitude) or _BAD in (east, north):
        return True
    angle, speed = math.radians(float(direction)), float(magnitude)
    return math.hypot(speed * math.sin(angle) - east, speed * math.cos(angle) - north) <= 1.5 + 0.002 * speed
