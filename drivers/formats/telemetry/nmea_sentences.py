"""Nortek's `$PNOR` sentences, one at a time, as in chapter 7 of the Signature Integrator's Guide (2017).

A digit after the name tells the data format: none for DF 100, which the AWAC and Aquadopp send too, and
1 to 4 for DF 101 to 104. Formats 2 and 3 put a tag before each value, in the same order as 1 and 4.
"""

import math
import re
from dataclasses import dataclass, field
from functools import reduce
from operator import xor

from drivers.formats.dates import maybe_time_ns
from drivers.formats.telemetry.profile import MAX_CELLS
from drivers.pings import Coordinates

SENTENCE = re.compile(r"\$([A-Z0-9]{4,8},[^$*]*)\*([0-9A-Fa-f]{2})")
_COORDINATES: dict[str, Coordinates] = {
    **dict.fromkeys(("0", "ENU"), "earth"),
    **dict.fromkeys(("1", "XYZ"), "instrument"),
    **dict.fromkeys(("2", "BEAM"), "beam"),
}
_COORDINATES_BY_TAG: dict[str, Coordinates] = {"VE": "earth", "VX": "instrument", "V1": "beam"}
_DATE, _TIME = re.compile(r"(\d\d)(\d\d)(\d\d)"), re.compile(r"(\d\d)(\d\d)(\d\d(?:\.\d+)?)")
_NUMBER = re.compile(r"[-+]?\d{1,6}(?:\.\d*)?")
# Bad values: any "variant of -9", as the guide says, or the binary -32768 mm/s that real instruments print.
_BAD = re.compile(r"-9+(?:\.0*|\.9+)?|-32\.7[67]\d*")
_FASTEST_M_S = 32.0
SENSORS = (
    *("battery_v", "sound_speed_m_s", "heading_deg", "pitch_deg", "roll_deg"),
    *("pressure_dbar", "temperature_c"),
)


@dataclass(frozen=True)
class Information:
    """The instrument's set-up, from PNORI."""

    instrument_type: int
    head: str
    beams: int
    cells: int
    blanking_m: float
    cell_size_m: float
    coordinates: Coordinates


@dataclass(frozen=True)
class State:
    """Time, codes and sensors, from PNORS. Formats 3 and 4 put the time and codes in PNORH."""

    time_ns: int | None = None
    # As hex digits: eight on a Signature, and two on the older instruments.
    error: str = ""
    status: str = ""
    sensors: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Cell:
    """One cell, from PNORC. Formats 3 and 4 give neither its time nor its number."""

    time_ns: int | None = None
    number: int | None = None
    position_m: float | None = None
    coordinates: Coordinates | None = None
    velocity_m_s: list[float]
    amplitude: list[float]
    amplitude_is_counts: bool = False
    correlation_pct: list[float]


def is_valid(body: str, checksum: str) -> bool:
    return reduce(xor, body.encode("latin-1"), 0) == int(checksum, 16)


def parse(body: str) -> Information | State | Cell | None:
    """Parse a sentence. Return None if it is not about currents; raise ValueError for impossible fields."""
    name, *tagged = (each.strip() for each in body.split(","))
    fields = [each.rpartition("=")[2] for each in tagged]
    match name:
        case "PNORI" | "PNORI1" | "PNORI2":
            return _information(fields)
        case "PNORS":
            return _state(fields[:4], fields[4:11])
        case "PNORS1" | "PNORS2":
            return _state(fields[:4], _without_deviations(fields[4:], tagged[4:]))
        case "PNORH3" | "PNORH4":
            date, time, error, status = fields[:4]
            return State(_time_ns(date[2:] + date[:2], time), error, status)
        case "PNORS3" | "PNORS4":
            return State(sensors=_sensors(fields[:7]))
        case "PNORC":
            return _cell_with_speed(fields)
        case "PNORC1" | "PNORC2":
            return _cell_with_position(fields, tagged)
        case "PNORC3" | "PNORC4":
            return _cell_of_speed_alone(fields)
    return None


def _information(fields: list[str]) -> Information:
    kind, head, beams, cells, blanking, size, coordinates = fields[:7]
    is_possible = 1 <= int(beams) <= 5 and 1 <= int(cells) <= MAX_CELLS and _value(size) > 0
    if not is_possible or not _value(blanking) >= 0 or coordinates not in _COORDINATES:
        raise ValueError("no instrument is set up so")
    head = re.sub(r"[^\w .-]", "", head, flags=re.ASCII)[:40]
    return Information(
        int(kind), head, int(beams), int(cells), float(blanking), float(size), _COORDINATES[coordinates]
    )


def _state(leading: list[str], sensors: list[str]) -> State:
    date, time, error, status = leading
    return State(_time_ns(date, time), error, status, _sensors(sensors))


def _without_deviations(fields: list[str], tagged: list[str]) -> list[str]:
    battery, sound_speed, deviation, heading, pitch, _, roll, _, pressure, _, temperature = fields[:11]
    # The vessel-mounted model puts the heading, which has one decimal, before its deviation, which has two.
    if tagged[2].startswith("H=") or (_decimals(deviation), _decimals(heading)) == (1, 2):
        heading = deviation
    return [battery, sound_speed, heading, pitch, roll, pressure, temperature]


def _sensors(fields: list[str]) -> dict[str, float]:
    sensors = dict(zip(SENSORS, map(_value, fields), strict=True))
    # Check tilts by range, not by the bad-value marker: -9.0 degrees is an ordinary tilt.
    for name, text, limit_deg in (("pitch_deg", fields[3], 90), ("roll_deg", fields[4], 180)):
        sensors[name] = float(text) if text and abs(float(text)) <= limit_deg else math.nan
    return sensors


def _cell_with_speed(fields: list[str]) -> Cell:
    """Parse PNORC: three or four velocities, speed, direction, amplitude unit, amplitudes, correlations."""
    unit_at = 8 if fields[8:9] in (["C"], ["D"]) else 9
    beams, echo = unit_at - 5, [*map(_value, fields[unit_at + 1 :])]
    if fields[unit_at : unit_at + 1] not in (["C"], ["D"]):
        raise ValueError("no unit of amplitude")
    # A head with three beams may leave the place of a fourth empty.
    used = 3 if not fields[2 + beams] else beams
    return Cell(
        time_ns=_time_ns(*fields[:2]),
        number=_cell_number(fields[2]),
        velocity_m_s=[*map(_velocity, fields[3 : 3 + used])],
        amplitude=echo[:used],
        amplitude_is_counts=fields[unit_at] == "C",
        correlation_pct=echo[beams : beams + used],
    )


def _cell_with_position(fields: list[str], tagged: list[str]) -> Cell:
    """Parse PNORC1 or PNORC2, which may lack the velocities, the amplitudes or the correlations."""
    date, time, number, position, *values = fields
    tags = [each.partition("=")[0] for each in tagged[4:] if "=" in each]
    if len(tags) == len(values):
        kinds = [tag[:1] for tag in tags]
    elif len(values) in (9, 12) and _decimals(values[0]) > 1:
        kinds = [kind for kind in "VAC" for _ in range(len(values) // 3)]
    else:
        kinds = ["CAV"[min(2, _decimals(each))] if each else "" for each in values]
    velocity, amplitude, correlation = (
        [each for each, kind in zip(values, kinds, strict=True) if kind == wanted][:4] for wanted in "VAC"
    )
    return Cell(
        time_ns=_time_ns(date, time),
        number=_cell_number(number),
        position_m=_position_m(position),
        coordinates=_COORDINATES_BY_TAG.get(tags[0]) if tags else None,
        velocity_m_s=[*map(_velocity, velocity)],
        amplitude=[*map(_value, amplitude)],
        correlation_pct=[*map(_value, correlation)],
    )


def _cell_of_speed_alone(fields: list[str]) -> Cell:
    position, speed, direction, correlation = fields[:4]
    speed_m_s, angle = _velocity(speed), math.radians(_value(direction))
    return Cell(
        position_m=_position_m(position),
        coordinates="earth",
        velocity_m_s=[speed_m_s * math.sin(angle), speed_m_s * math.cos(angle)],
        # Leave out the mean amplitude, for which the guide gives no unit.
        amplitude=[],
        correlation_pct=[_value(correlation)] * 2,
    )


def _time_ns(month_day_year: str, time: str) -> int:
    date, clock = _DATE.fullmatch(month_day_year), _TIME.fullmatch(time)
    if date and clock:
        month, day, year = map(int, date.groups())
        time_ns = maybe_time_ns(2000 + year, month, day, int(clock[1]), int(clock[2]), float(clock[3]))
        if time_ns is not None:
            return time_ns
    raise ValueError("no such time")


def _cell_number(text: str) -> int:
    if not 1 <= int(text) <= MAX_CELLS:
        raise ValueError("no such cell")
    return int(text)


def _position_m(text: str) -> float:
    if not _value(text) >= 0:
        raise ValueError("no such position")
    return float(text)


def _value(text: str) -> float:
    if not text or _BAD.fullmatch(text):
        return math.nan
    if not _NUMBER.fullmatch(text):
        raise ValueError("not a number")
    return float(text)


def _velocity(text: str) -> float:
    """Parse a velocity, rejecting huge ones: two bad components give a printed speed of 46.34."""
    value = _value(text)
    return value if abs(value) < _FASTEST_M_S else math.nan


def _decimals(text: str) -> int:
    return len(text.partition(".")[2])
