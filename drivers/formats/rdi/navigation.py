"""The vessel's velocity, from the navigation blocks that VmDas, WinRiver and river instruments add."""

import math
import re
import struct
from collections.abc import Iterator
from functools import reduce
from operator import xor
from typing import NamedTuple

import numpy as np

from drivers.formats.fields import SECOND_NS, Bytes, Integers
from drivers.formats.rdi import blocks
from drivers.pings import Samples

_KNOT_M_S = 1852 / 3600
# WGS 84.
_RADIUS_M, _ECCENTRICITY_SQUARED = 6_378_137.0, 0.00669438
# A speed above the first is a jump in the fix. Below the second, a receiver may give no course.
_FASTEST_M_S, _STILL_M_S = 30.0, 0.1
_LONGEST_GAP_S = 30.0
# An ensemble with no new reading keeps the latest velocity until the next is overdue, within these limits.
_SHORTEST_HOLD_S, _LONGEST_HOLD_S = 2.0, 15.0
# Accept only satellite fixes: not missing, dead-reckoned, manual or simulated ones.
_GOOD_QUALITIES, _BAD_MODES = (1, 2, 3, 4, 5, 9), (b"N", b"E", b"M", b"S")
# The kinds of NMEA block in which WinRiver has packed the sentence's fields as numbers.
_PACKED_GGA, _PACKED_VTG = 104, 105
# VmDas's flags.
_SPEED_AND_TRACK_VALID, _MADE_GOOD_VALID = 1 << 2 | 1 << 4, 1 << 6
_SENTENCE = re.compile(rb"\$(\w\w(GGA|VTG),[^*$\r\n\0]*)(?:\*([0-9A-Fa-f]{2}))?")


class _Velocity(NamedTuple):
    east_m_s: float
    north_m_s: float


class _Fix(NamedTuple):
    time_of_day_s: float
    latitude_deg: float
    longitude_deg: float


_UNKNOWN = _Velocity(math.nan, math.nan)


class Navigation:
    """Gives the vessel's velocity from the receiver's speed and course, or else from successive fixes."""

    def __init__(self) -> None:
        # By the kind of block, since each kind may come from another receiver.
        self._latest_fixes: dict[int, _Fix] = {}
        self._velocity, self._since_ns, self._hold_s = _UNKNOWN, 0, 0.0

    def read(self, data: Bytes, found: Integers, time_ns: Integers) -> Samples:
        """Return velocities [ping, 2], given the [start, length] of each ensemble with navigation blocks."""
        velocities = []
        for (start, length), now_ns in zip(found.tolist(), time_ns.tolist(), strict=True):
            if length:
                self._take(data[start : start + length].tobytes(), now_ns)
            is_fresh = 0 <= now_ns - self._since_ns <= self._hold_s * SECOND_NS
            velocities.append(self._velocity if is_fresh else _UNKNOWN)
        return np.array(velocities, np.float32)

    def _take(self, ensemble: bytes, now_ns: int) -> None:
        stated: list[_Velocity] = []
        fixes: dict[int, list[_Fix]] = {}
        for kind, reading in _readings(ensemble):
            if isinstance(reading, _Fix):
                fixes.setdefault(kind, []).append(reading)
            else:
                stated.append(reading)
        # Packed fixes have the most digits, so they come first.
        travels = [
            self._maybe_travel(kind, fixes[kind]) for kind in sorted(fixes, key=lambda k: k != _PACKED_GGA)
        ]
        if stated:
            east_m_s, north_m_s = (sum(part) / len(stated) for part in zip(*stated, strict=True))
            travels.insert(0, (_Velocity(east_m_s, north_m_s), 0.0))
        if travel := next(filter(None, travels), None):
            self._velocity, self._since_ns = travel[0], now_ns
            self._hold_s = min(max(_SHORTEST_HOLD_S, 1.5 * travel[1]), _LONGEST_HOLD_S)

    def _maybe_travel(self, kind: int, fixes: list[_Fix]) -> tuple[_Velocity, float] | None:
        """The mean velocity since the latest fix of an earlier ensemble, and the seconds that it covers."""
        start, end = self._latest_fixes.get(kind), fixes[-1]
        self._latest_fixes[kind] = end
        if start is None or _seconds_between(start, fixes[0]) > _LONGEST_GAP_S:
            start = fixes[0]
        span_s = _seconds_between(start, end)
        if not 0 < span_s < 3600:
            return None
        latitude = math.radians(end.latitude_deg)
        flattening = 1 - _ECCENTRICITY_SQUARED * math.sin(latitude) ** 2
        east = math.radians((end.longitude_deg - start.longitude_deg + 180) % 360 - 180)
        north = math.radians(end.latitude_deg - start.latitude_deg)
        velocity = _Velocity(
            east * _RADIUS_M * math.cos(latitude) / math.sqrt(flattening) / span_s,
            north * _RADIUS_M * (1 - _ECCENTRICITY_SQUARED) / flattening**1.5 / span_s,
        )
        return (velocity, span_s) if math.hypot(*velocity) < _FASTEST_M_S else None


def _seconds_between(start: _Fix, end: _Fix) -> float:
    return (end.time_of_day_s - start.time_of_day_s) % 86400


def _readings(ensemble: bytes) -> Iterator[tuple[int, _Fix | _Velocity]]:
    """Yield the kind of block and the reading, for each valid reading in the ensemble."""
    starts = struct.unpack_from(f"<{ensemble[5]}H", ensemble, 6)
    for start, stop in zip(starts, [*starts[1:], len(ensemble) - 2], strict=True):
        block = ensemble[start:stop]
        kind = int.from_bytes(block[:2], "little")
        reading: _Fix | _Velocity | None = None
        try:
            if kind == blocks.VMDAS:
                reading = _from_vmdas(block)
            elif kind == blocks.NMEA:
                kind = int.from_bytes(block[2:4], "little")
                reading = _from_nmea(kind, block[14:])
            elif blocks.FIRST_SENTENCE <= kind <= blocks.LAST_SENTENCE:
                reading = _from_sentence(block)
        except (struct.error, ValueError):
            continue  # a cut block or an empty field holds no reading
        if reading:
            yield kind, reading


def _from_vmdas(block: bytes) -> _Velocity | None:
    speed_mm_s, track, made_good_mm_s, made_good_track, flags = struct.unpack_from("<34xhH2xhH2xH", block)
    if flags & _SPEED_AND_TRACK_VALID == _SPEED_AND_TRACK_VALID:
        return _maybe_velocity(speed_mm_s / 1000, track * 360 / 65536)
    if flags & _MADE_GOOD_VALID:
        return _maybe_velocity(made_good_mm_s / 1000, made_good_track * 360 / 65536)
    return None


def _from_nmea(kind: int, body: bytes) -> _Fix | _Velocity | None:
    # Check the sentence's name too, since WinRiver also writes blocks of uninitialised memory.
    if kind == _PACKED_GGA and body[3:7] == b"GGA\0":
        return _maybe_fix(*struct.unpack_from("<7x10sdcdcB", body))
    if kind == _PACKED_VTG and body[3:7] == b"VTG\0":
        course_deg, knots, mode = struct.unpack_from("<7xf6xf6xc", body)
        return None if mode in _BAD_MODES else _maybe_velocity(knots * _KNOT_M_S, course_deg)
    return _from_sentence(body)


def _from_sentence(text: bytes) -> _Fix | _Velocity | None:
    match = _SENTENCE.search(text)
    if not match or (match[3] and int(match[3], 16) != reduce(xor, match[1])):
        return None
    fields = match[1].split(b",")[1:]
    if match[2] == b"GGA":
        clock, latitude, north, longitude, east, quality = fields[:6]
        return _maybe_fix(clock, _degrees(latitude), north, _degrees(longitude), east, int(quality))
    course, _, _, _, knots, _, _, _, mode = [*fields, b""][:9]
    return None if mode in _BAD_MODES else _maybe_velocity(float(knots) * _KNOT_M_S, float(course or "nan"))


def _degrees(degrees_and_minutes: bytes) -> float:
    degrees, minutes = divmod(float(degrees_and_minutes), 100)
    return degrees + minutes / 60


def _maybe_fix(
    clock: bytes, latitude_deg: float, north: bytes, longitude_deg: float, east: bytes, quality: int
) -> _Fix | None:
    if quality not in _GOOD_QUALITIES or not (abs(latitude_deg) <= 90 and abs(longitude_deg) <= 180):
        return None
    return _Fix(
        3600 * int(clock[:2]) + 60 * int(clock[2:4]) + float(clock[4:].split(b"\0")[0]),
        -abs(latitude_deg) if north == b"S" else latitude_deg,
        -abs(longitude_deg) if east == b"W" else longitude_deg,
    )


def _maybe_velocity(speed_m_s: float, course_deg: float) -> _Velocity | None:
    if not 0 <= speed_m_s < _FASTEST_M_S:
        return None
    if not 0 <= course_deg <= 360:
        return _Velocity(0.0, 0.0) if speed_m_s < _STILL_M_S else None
    course = math.radians(course_deg)
    return _Velocity(speed_m_s * math.sin(course), speed_m_s * math.cos(course))
