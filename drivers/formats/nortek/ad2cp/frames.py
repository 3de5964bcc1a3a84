"""Finding AD2CP records, and sorting them into runs that can be unpacked together."""

import numpy as np

from drivers.compiled import kernel
from drivers.formats.fields import Bytes, Integers, u8, u16, u32
from drivers.formats.framing import MAX_FRAME_BYTES, NEEDS_MORE, NO_FRAME, scan_with
from drivers.formats.nortek.ad2cp import records
from drivers.formats.nortek.checksum import checksum

# The kinds of record that the decoder tells apart.
IGNORED, UNREADABLE, CONFIGURATION, VERSION_2, TRACK, VERTICAL, PROFILE = range(7)
# Columns of the table of runs. LEADER is the first frame of the run's kind; ignored ones may surround it.
KIND, FIRST, STOP, LEADER, PINGS, SERIES, SHAPE, FORM = range(8)


@kernel
def _probe(data: Bytes, at: int, stop: int) -> int:
    if stop - at < 2:
        return NEEDS_MORE
    header = u8(data, at + 1)
    if header != 10 and header != 12:
        return NO_FRAME
    body = at + header
    if body > stop:
        return NEEDS_MORE
    length = u16(data, at + 4) if header == 10 else u32(data, at + 4)
    if checksum(data, at, body - 2) != u16(data, body - 2) or header + length > MAX_FRAME_BYTES:
        return NO_FRAME
    if body + length > stop:
        return NEEDS_MORE
    return header + length if checksum(data, body, body + length) == u16(data, body - 4) else NO_FRAME


@kernel
def scan(data: Bytes, state: Integers, final: bool) -> tuple[Integers, int, int]:
    return scan_with(_probe, 0xA5, 10, data, state, final)


@kernel
def kind_of(data: Bytes, start: int, stop: int) -> int:
    """Classify a record. It is VERTICAL or PROFILE only if it holds every block that will be read from it."""
    record, at = u8(data, start + 2), start + u8(data, start + 1)
    if record == records.TEXT and at < stop:
        return CONFIGURATION if u8(data, at) >= records.FIRST_CONFIGURATION_TAG else IGNORED
    if record == records.TRACK:
        return TRACK
    if record != records.BURST and record != records.AVERAGE and record != records.VERTICAL:
        return IGNORED
    if stop - at >= records.VERSION_2_COMMON_BYTES and data[at] == 2:
        return VERSION_2
    if stop - at < records.COMMON_BYTES or data[at] != 3:
        return UNREADABLE
    contents, shape = u16(data, at + 2), u16(data, at + 30)
    beams, cells = shape >> 12, shape & 0x3FF
    if not contents & records.HAS_VELOCITY or beams * cells == 0:
        return IGNORED
    needed = u8(data, at + 1) + beams * cells * (2 + (contents >> 6 & 1) + (contents >> 7 & 1))
    needed += (8 if contents & records.HAS_ALTIMETER else 0) + (
        20 if contents & records.HAS_SURFACE_TRACK else 0
    )
    if needed > stop - at or beams > 4 or shape >> 10 & 3 == 3 or u16(data, at + 32) == 0:
        return UNREADABLE
    if record == records.VERTICAL:
        return VERTICAL if beams == 1 else UNREADABLE
    return PROFILE


@kernel
def plan_of(data: Bytes, payload: int) -> int:
    return u32(data, payload + 68) >> records.PLAN_SHIFT & 1


@kernel
def find_runs(data: Bytes, frames: Integers, verticals: Integers, tracked: Integers) -> Integers:
    """Return a row for each run of like profiles, new shape of beam 5, and other record of interest.

    The rows' frames cover all that are given, so that no vertical record is missed.
    verticals: for each plan, the shape and serial number of the latest record of beam 5.
    tracked: 1 once bottom track has come since the latest configuration. Only its first record gets a row.
    """
    runs = np.zeros((len(frames), 8), np.int64)
    row = 0
    for index in range(len(frames)):
        start = frames[index, 0]
        kind, at = kind_of(data, start, frames[index, 1]), start + u8(data, start + 1)
        series = shape = form = 0
        if kind >= VERTICAL:
            plan = plan_of(data, at)
            series = 2 * plan + (1 if data[start + 2] == records.AVERAGE else 0)
            # shape: beams, axes, cells, size and blanking. form: serial, beam numbers, blocks and sensors.
            shape = (
                u32(data, at + 30)
                | u16(data, at + 34) << 32
                | (u8(data, at + 68) & records.BLANKING_IN_CM) << 48
            )
            form = u32(data, at + 4) | u16(data, at + 54) << 32 | (u16(data, at + 2) >> 2) << 48
            if kind == VERTICAL:
                serial = u32(data, at + 4)
                if verticals[plan, 0] == shape and verticals[plan, 1] == serial:
                    kind = IGNORED
                verticals[plan, 0], verticals[plan, 1] = shape, serial
        elif kind == CONFIGURATION:
            # Report beam 5 and bottom track anew: beam 5 may keep its shape but change its velocity range.
            verticals[0, 0] = verticals[1, 0] = tracked[0] = 0
        elif kind == TRACK:
            kind = IGNORED if tracked[0] else TRACK
            tracked[0] = 1
        if kind != IGNORED:
            joins = kind == PROFILE and runs[row, KIND] == PROFILE and runs[row, SERIES] == series
            if runs[row, KIND] != IGNORED and not (
                joins and runs[row, SHAPE] == shape and runs[row, FORM] == form
            ):
                row += 1
                runs[row, FIRST] = index
            if runs[row, PINGS] == 0:
                runs[row, LEADER] = index
            runs[row, KIND], runs[row, SERIES], runs[row, SHAPE], runs[row, FORM] = kind, series, shape, form
            runs[row, PINGS] += 1
        runs[row, STOP] = index + 1
    return runs[: row + 1]
