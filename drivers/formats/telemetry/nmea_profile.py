"""From the sentences of one `$PNOR` profile to a ping."""

import math
import re
from dataclasses import dataclass, field

import numpy as np

from drivers.formats.hints import Hints
from drivers.formats.nortek.ad2cp.records import ORIENTATION_SHIFT, Z_DOWN, Z_UP
from drivers.formats.nortek.attitude import fill_rotation
from drivers.formats.nortek.classic import records
from drivers.formats.nortek.classic.settings import symmetric_matrix
from drivers.formats.profiles import XYZ, Matrix, cell_ranges
from drivers.formats.telemetry.nmea_sentences import SENSORS, Cell, Information, State
from drivers.formats.telemetry.profile import MAX_CELLS, PingMaker, apply_weights, cell_table, hinted_cells
from drivers.pings import Coordinates, Incomplete, Pings, Samples, Setup

_SIGNATURE = 4
_MODELS = {0: "Aquadopp", 2: "Aquadopp Profiler", 3: "AWAC", _SIGNATURE: "Signature"}
_SIGNATURE_HEAD = re.compile(r"(Signature ?(\d+?))_?(\d{6})")
_ANGLES_DEG = {"AWAC": 25.0, "Aquadopp Profiler": 25.0, "1000": 25.0, "500": 25.0, "250": 20.0, "100": 20.0}
_SIGNATURE_DB_PER_COUNT = 0.5
# Positions are printed to a decimetre.
_POSITION_STEP_M = 0.1
_REASON = "NMEA sentences do not say how many pings are in a profile (the binary format does)"


@dataclass
class Profile:
    state: State = field(default_factory=State)
    cells: list[Cell] = field(default_factory=list)
    n_bytes: int = 0


class NmeaPings:
    """Remembers the cells, so that a profile that lost some sentences keeps the set-up of the others."""

    def __init__(self, hints: Hints) -> None:
        self._hints, self._maker = hints, PingMaker()
        self._information: Information | None = None
        self._positions_m: dict[int, float | None] = {}
        self._unnumbered_m: list[float] = []
        self._times_ns: dict[str, tuple[int, int]] = {}

    def make(self, profile: Profile, information: Information | None) -> Pings | Incomplete:
        state, cells = profile.state, profile.cells
        if cells[0].number is None:
            information = None  # formats 3 and 4 send no PNORI, so this one is another output's
        stated = information.coordinates if information else cells[0].coordinates
        coordinates = stated or (None if self._hints.coordinates == "ship" else self._hints.coordinates)
        rows = min(max(len(cell.velocity_m_s) for cell in cells), information.beams if information else 4)
        model, serial, angle_deg = _identity(information)
        angle_deg = angle_deg or self._hints.beam_angle_deg
        to_axes = self._to_axes(coordinates, rows, angle_deg, information)
        if isinstance(to_axes, Incomplete):
            return to_axes
        range_m, cell_size_m, placed = self._place(cells, information)

        def table(values: dict[int, list[float]]) -> Samples | None:
            return cell_table(values, rows, len(range_m)) if any(values.values()) else None

        velocity = cell_table({at: cell.velocity_m_s for at, cell in placed.items()}, rows, len(range_m))
        amplitude = table({at: cell.amplitude for at, cell in placed.items()})
        correlation = table({at: cell.correlation_pct for at, cell in placed.items()})
        if amplitude is not None and cells[0].amplitude_is_counts:
            is_classic = information.instrument_type != _SIGNATURE if information else rows < 4
            amplitude *= records.DB_PER_COUNT if is_classic else _SIGNATURE_DB_PER_COUNT
        channels, rotation, axis_z = apply_weights(to_axes, velocity), _rotation(state), 1.0
        if coordinates == "earth" and _was_rotated(state):
            if rows < 3 or np.isnan(rotation).any():
                # The velocities cannot be turned back, so east, north and up serve as the axes.
                axis_z, rotation = -1.0 if rotation[2, 2] < 0 else 1.0, np.eye(3, dtype=np.float32)
            else:
                channels = apply_weights(rotation.T, channels)
        setup = Setup(
            format="nortek-nmea",
            model=model,
            serial=serial,
            kind="profiler",
            # A Signature sends its fifth beam as a profile of its own.
            series="vertical" if rows == 1 else "",
            coordinates=coordinates or "instrument",
            channel_vectors=XYZ[2:] if rows == 1 else XYZ[: len(to_axes)],
            axis=(0.0, 0.0, axis_z),
            beam_angle_deg=angle_deg if rows > 2 else None,
            range_m=range_m,
            cell_size_m=cell_size_m,
            rate_hz=self._hints.rate_hz,
            mean_only_reason=_REASON,
            missing=() if coordinates else ("coordinates",),
        )
        return self._maker.ping(
            setup,
            self._time_ns(setup.series, state),
            velocity_m_s=velocity,
            channels_m_s=channels,
            amplitude_db=amplitude,
            # The older instruments measure none, and leave the fields empty.
            correlation_pct=None if correlation is None or np.isnan(correlation).all() else correlation,
            rotation=rotation,
            **{name: state.sensors.get(name, math.nan) for name in SENSORS},
        )

    def _time_ns(self, series: str, state: State) -> int:
        """Return a profile's time. Stamps are whole seconds, so the hinted rate spaces those within one."""
        assert state.time_ns is not None
        last_ns, count = self._times_ns.get(series, (None, 0))
        count = count + 1 if state.time_ns == last_ns else 0
        self._times_ns[series] = state.time_ns, count
        rate_hz = self._hints.rate_hz or 0
        return state.time_ns + (round(count * 1e9 / rate_hz) if count < rate_hz else 0)

    def _to_axes(
        self,
        coordinates: Coordinates | None,
        rows: int,
        angle_deg: float | None,
        information: Information | None,
    ) -> Matrix | Incomplete:
        """Return the matrix from the velocities as sent to the two or three axes of their frame."""
        if rows == 1:
            return np.eye(1)
        if coordinates != "beam":
            # Average the two verticals of a four-beam head.
            return np.array([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0.5, 0.5]]) if rows == 4 else np.eye(rows)
        hinted = self._hints.beam_matrix or ()
        if len(hinted) >= min(rows, 3) and all(len(row) == rows for row in hinted):
            matrix = np.array(hinted[:4], np.float64)
            return np.vstack([matrix[:2], matrix[2:].mean(axis=0)]) if rows > 2 else matrix[:2]
        # Assume a symmetric head, except for a Signature, which does not say which three beams it uses.
        is_symmetric = rows == 3 and information is not None and information.instrument_type != _SIGNATURE
        if rows != 4 and not is_symmetric:
            return Incomplete(
                ("beam_matrix",), "the sentences give beam velocities, but not the head's shape"
            )
        if not angle_deg:
            return Incomplete(("beam_angle",), "the sentences give beam velocities, but not the beam angle")
        if is_symmetric:
            return symmetric_matrix(3, angle_deg)
        across, along = 0.5 / math.sin(math.radians(angle_deg)), 0.25 / math.cos(math.radians(angle_deg))
        return np.array([[across, 0, -across, 0], [0, -across, 0, across], [along] * 4])

    def _place(
        self, cells: list[Cell], information: Information | None
    ) -> tuple[tuple[float, ...], float, dict[int, Cell]]:
        """The ranges, the cell size, and the cells by their index."""
        if cells[0].number is None:
            return self._place_by_position(cells)
        if information != self._information:
            self._information, self._positions_m = information, {}
        placed = {cell.number - 1: cell for cell in cells if cell.number}
        self._positions_m |= {at: cell.position_m for at, cell in placed.items()}
        count = max(max(self._positions_m) + 1, information.cells if information else 0)
        stated = sorted((at, each) for at, each in self._positions_m.items() if each is not None)
        if information:
            size_m = information.cell_size_m
            range_m = cell_ranges(information.blanking_m + size_m, size_m, count)
            # Let the tolerance grow along the profile, since the cell size is rounded to a centimetre.
            if all(abs(range_m[at] - each) <= _POSITION_STEP_M + 0.005 * at for at, each in stated):
                return range_m, size_m, placed
        if len(stated) > 1 and stated[-1][1] > stated[0][1]:
            (first, first_m), (last, last_m) = stated[0], stated[-1]
            size_m = round((last_m - first_m) / (last - first), 4)
            return cell_ranges(first_m - first * size_m, size_m, count), size_m, placed
        return *hinted_cells(self._hints, count), placed

    def _place_by_position(self, cells: list[Cell]) -> tuple[tuple[float, ...], float, dict[int, Cell]]:
        by_position = {cell.position_m: cell for cell in cells if cell.position_m is not None}
        known, found = set(self._unnumbered_m), set(by_position)
        # Few cells in common mean that the instrument has been set up anew.
        is_same = 2 * len(found & known) > min(len(found), len(known)) and len(found | known) <= MAX_CELLS
        self._unnumbered_m = range_m = sorted(found | known if is_same else found)
        steps_m = np.diff(range_m)
        size_m = round(float(np.median(steps_m)), 4) if len(steps_m) else self._hints.cell_size_m or math.nan
        placed = {at: by_position[each] for at, each in enumerate(range_m) if each in by_position}
        return tuple(range_m), size_m, placed


def _identity(information: Information | None) -> tuple[str, str, float | None]:
    """The model, the serial number, and the beam angle that the model implies."""
    if information is None:
        return "Nortek profiler", "", None
    if found := _SIGNATURE_HEAD.fullmatch(information.head):
        return found[1], found[3], _ANGLES_DEG.get(found[2])
    model = _MODELS.get(information.instrument_type, "Nortek profiler")
    return model, information.head, _ANGLES_DEG.get(model)


def _code(digits: str) -> int:
    return int(digits, 16) if re.fullmatch(r"[0-9A-Fa-f]{1,8}", digits) else 0


def _is_classic(state: State) -> bool:
    return len(state.status) <= 4


def _was_rotated(state: State) -> bool:
    """Whether earth data were really rotated. An AWAC or Aquadopp whose compass fails sends XYZ instead."""
    return not (_is_classic(state) and _code(state.error) & records.NOT_ROTATED)


def _rotation(state: State) -> Samples:
    """From XYZ to east, north and up. NaN where the sentences do not tell."""
    rotation = np.full((3, 3), np.nan, np.float32)
    status = _code(state.status)
    if _is_classic(state):
        is_known, is_flipped = not _code(state.error) & records.NO_ATTITUDE, bool(status & records.FLIPPED)
    else:
        # Below Z_UP a Signature lies on its side, and its angles follow other rules.
        orientation = status >> ORIENTATION_SHIFT & 7
        is_known, is_flipped = orientation >= Z_UP, orientation == Z_DOWN
    if is_known and state.sensors:
        heading, pitch, roll = (state.sensors[name] for name in ("heading_deg", "pitch_deg", "roll_deg"))
        fill_rotation(heading, pitch, roll, is_flipped, rotation)
    return rotation
