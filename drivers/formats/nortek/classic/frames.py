"""Finding classic records, and the fields that several of them share."""

import numpy as np

from drivers.compiled import kernel
from drivers.formats.fields import Bytes, Integers, u8, u16, unix_time_ns
from drivers.formats.framing import NEEDS_MORE, NO_FRAME, scan_with
from drivers.formats.nortek.checksum import probe_record
from drivers.formats.nortek.classic import records

_LENGTH_RANGES = np.array([records.LENGTH_RANGES.get(record_id, (1, 0)) for record_id in range(256)])


@kernel
def _probe(data: Bytes, at: int, stop: int) -> int:
    if stop - at < 4:
        return NEEDS_MORE
    record_id = u8(data, at + 1)
    unstated = record_id == records.SAMPLE or record_id == records.EARTH_WAVE
    length = 24 if unstated else 2 * u16(data, at + 2)
    # Check the length against the record's id, since the header has no checksum of its own.
    if not _LENGTH_RANGES[record_id, 0] <= length <= _LENGTH_RANGES[record_id, 1]:
        return NO_FRAME
    return probe_record(data, at, length, stop)


@kernel
def scan(data: Bytes, state: Integers, final: bool) -> tuple[Integers, int, int]:
    return scan_with(_probe, 0xA5, records.SHORTEST_BYTES, data, state, final)


@kernel
def end_of_run(data: Bytes, frames: Integers, first: int) -> int:
    """Find the next frame that is unlike the first. A Vector's sample, system and IMU records are alike."""
    leader = -1
    for index in range(first, len(frames)):
        at = frames[index, 0]
        record_id = u8(data, at + 1)
        form = record_id | (frames[index, 1] - at) << 8
        if record_id == records.SAMPLE or record_id == records.SYSTEM or record_id == records.IMU:
            form = records.SAMPLE
        elif record_id == records.HR:
            form |= u16(data, at + 34) << 32
        if index > first and form != leader:
            return index
        leader = form
    return len(frames)


@kernel
def _bcd(data: Bytes, at: int) -> int:
    byte = u8(data, at)
    return (byte >> 4) * 10 + (byte & 15) if byte & 15 < 10 else 100


@kernel
def clock_ns(data: Bytes, at: int) -> int:
    """The time of the record at `at`, or NO_TIME."""
    year, month, day = 2000 + _bcd(data, at + 8), _bcd(data, at + 9), _bcd(data, at + 6)
    return unix_time_ns(year, month, day, _bcd(data, at + 7), _bcd(data, at + 4), _bcd(data, at + 5))
