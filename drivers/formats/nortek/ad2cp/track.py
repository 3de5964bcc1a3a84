"""Bottom and ice track. Its records come between the pings, so each ping takes the latest one before it."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from drivers.formats.fields import NO_TIME, SECOND_NS, Bytes, Integers
from drivers.formats.hints import Hints
from drivers.formats.nortek.ad2cp import records
from drivers.formats.nortek.ad2cp.configuration import Configuration
from drivers.formats.nortek.ad2cp.frames import PROFILE, TRACK, kind_of
from drivers.formats.nortek.ad2cp.layout import COORDINATES, Ad2cpLayout, maybe_beam_vectors
from drivers.formats.nortek.ad2cp.unpack import whole_ns_of
from drivers.formats.nortek.attitude import fill_rotation
from drivers.formats.profiles import Block, Matrix
from drivers.formats.track import head_velocity_m_s, solve_beams
from drivers.pings import Coordinates, Samples

_MAX_AGE_NS = 10 * SECOND_NS
_COMMON = struct.Struct("<xBHI6xH8xH2hH24xH2xb9xI4x")
_HAS_DISTANCE, _HAS_MERIT = 1 << 8, 1 << 9
# A beam that found nothing has this figure of merit, a negative distance, and about -10 m/s.
_NO_MERIT, _LOST_M_S = 0xFFFF, -9.0


@dataclass(frozen=True, eq=False)
class Track:
    """One record. NaN marks a beam that did not find the bed."""

    serial: int
    time_ns: int
    coordinates: Coordinates
    beams: tuple[int, ...]
    # The bed's velocity relative to the head: along each beam, or else in XYZ.
    velocity_m_s: Matrix
    distance_m: dict[int, float]

    @classmethod
    def maybe_parse(cls, payload: Bytes) -> "Track | None":
        if len(payload) < _COMMON.size:
            return None
        at, contents, serial, ticks, heading, pitch, roll, shape, beam_map, exponent, status = (
            _COMMON.unpack_from(payload.data)
        )
        rows, frame, whole_ns = shape >> 12, shape >> 10 & 3, whole_ns_of(payload)
        needed = records.HAS_VELOCITY | _HAS_DISTANCE
        merits = rows if contents & _HAS_MERIT else 0
        is_whole = contents & needed == needed and at + 8 * rows + 2 * merits <= len(payload)
        if not is_whole or not 1 <= rows <= 4 or frame == 3 or whole_ns == NO_TIME:
            return None
        counts, distance_mm = np.frombuffer(payload, "<i4", 2 * rows, at).reshape(2, rows)
        velocity_m_s, found = counts * 10.0**exponent, distance_mm > 0
        is_good = found & (velocity_m_s > _LOST_M_S)
        if merits:
            is_good &= np.frombuffer(payload, "<u2", rows, at + 8 * rows) != _NO_MERIT
        coordinates = COORDINATES[frame]
        if coordinates == "beam":
            velocity_m_s[~is_good] = np.nan
        elif rows < 3 or not is_good.all():
            # Discard all axes: the instrument rotates a lost beam's bad-value marker into every one.
            velocity_m_s = np.full(3, np.nan)
        else:
            velocity_m_s = np.array([*velocity_m_s[:2], velocity_m_s[2:].mean()])
            if coordinates == "earth":
                applied = np.empty((3, 3), np.float32)
                flipped = status >> records.ORIENTATION_SHIFT & 7 == records.Z_DOWN
                fill_rotation(heading / 100, pitch / 100, roll / 100, flipped, applied)
                velocity_m_s = velocity_m_s @ applied
        beams = tuple(beam_map >> 4 * row & 15 or row + 1 for row in range(rows))
        distance_m = {beam: mm / 1000 for beam, mm in zip(beams, distance_mm.tolist(), strict=True) if mm > 0}
        return cls(serial, whole_ns + ticks * records.TICK_NS, coordinates, beams, velocity_m_s, distance_m)


class BottomTrack:
    def __init__(self) -> None:
        self._latest: Track | None = None

    def follow(self, data: Bytes, frames: Integers) -> list[Track | None]:
        """The latest record before each ping among `frames`."""
        tracks = []
        for start, stop in frames.tolist():
            kind = kind_of(data, start, stop)
            if kind == TRACK:
                self._latest = Track.maybe_parse(data[start + int(data[start + 1]) : stop])
            elif kind == PROFILE:
                tracks.append(self._latest)
        return tracks


def read_track(
    tracks: Sequence[Track | None],
    block: Block,
    layout: Ad2cpLayout,
    configuration: Configuration,
    hints: Hints,
) -> tuple[Samples, Samples]:
    """The head's velocity and each beam's distance, for the pings whose record is fresh."""
    bed_m_s = np.full((len(tracks), 3), np.nan)
    distance_m = np.full((len(tracks), layout.rows), np.nan, np.float32)
    for ping, (track, time_ns) in enumerate(zip(tracks, block.time_ns.tolist(), strict=True)):
        if (
            not track
            or str(track.serial) != layout.setup.serial
            or abs(time_ns - track.time_ns) > _MAX_AGE_NS
        ):
            continue
        distance_m[ping] = [track.distance_m.get(beam, np.nan) for beam in layout.beams]
        if track.coordinates != "beam":
            bed_m_s[ping] = track.velocity_m_s
        elif track.distance_m and (vectors := maybe_beam_vectors(track.beams, configuration, hints)):
            bed_m_s[ping] = solve_beams(vectors, track.velocity_m_s[None])[0]
    return head_velocity_m_s(bed_m_s, block.rotation, layout.setup.axis), distance_m
