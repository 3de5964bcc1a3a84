"""Finding PD0 frames, and the blocks in them."""

import numpy as np

from drivers.compiled import kernel
from drivers.formats.fields import Bytes, Integers, u8, u16, u32
from drivers.formats.framing import NEEDS_MORE, NO_FRAME, scan_with
from drivers.formats.rdi import blocks

_ENSEMBLE, _WAVE_PACKET = 0x7F, 0x79
_BLOCKS = len(blocks.IDS)
# What `index_ensembles` remembers of the latest layout.
STATE_SLOTS = 11
_KEY_SLOTS = 4
_FIRST_CELL, _VERTICAL, _MATRIX, _AMBIGUITY, _INSTRUMENT, _HEADING, _SEEN = range(_KEY_SLOTS, STATE_SLOTS)


@kernel
def _probe(data: Bytes, at: int, stop: int) -> int:
    if stop - at > 1 and data[at + 1] != _ENSEMBLE and data[at + 1] != _WAVE_PACKET:
        return NO_FRAME
    if stop - at < 8:
        return NEEDS_MORE
    # The sync pair is common in data, so check the table of offsets before waiting for the whole frame.
    length, count = u16(data, at + 2), u8(data, at + 5)
    if count == 0 or u16(data, at + 6) != 6 + 2 * count:
        return NO_FRAME
    for entry in range(at + 6, min(at + 6 + 2 * count, stop - 1), 2):
        if not 6 + 2 * count <= u16(data, entry) <= length - 2:
            return NO_FRAME
    if at + length + 2 > stop:
        return NEEDS_MORE
    summed, total = data[at : at + length], 0
    for index in range(len(summed)):
        total += u8(summed, index)
    return length + 2 if total & 0xFFFF == u16(data, at + length) else NO_FRAME


@kernel
def scan(data: Bytes, state: Integers, final: bool) -> tuple[Integers, int, int]:
    return scan_with(_probe, 0x7F, 12, data, state, final)


@kernel
def index_ensembles(data: Bytes, frames: Integers, state: Integers) -> tuple[Integers, Integers, int]:
    """Locate the blocks of each ensemble that holds a profile.

    Returns a table [ensemble, block, (start, length)], in which a length of zero means absent or too
    short; each row at which the layout changes, with the `blocks.SEEN_` flags by then; and the bytes
    in ensembles that cannot be read.
    """
    table = np.zeros((len(frames), blocks.COLUMNS, 2), np.int64)
    changes = np.empty((len(frames), 2), np.int64)
    count = changed = unreadable = 0
    for index in range(len(frames)):
        start, stop = frames[index, 0], frames[index, 1]
        if data[start + 1] != _ENSEMBLE:
            continue
        found = table[count]
        _locate(data, start, stop, found)
        if found[blocks.VELOCITY, 1] == 0:
            continue
        if not _drop_short_blocks(data, found):
            unreadable += stop - start
            continue
        seen_changed = _update_seen(data, found, state)
        if _layout_changed(data, found, state) or seen_changed:
            changes[changed, 0], changes[changed, 1] = count, state[_SEEN]
            changed += 1
        count += 1
    return table[:count], changes[:changed], unreadable


@kernel
def _locate(data: Bytes, start: int, stop: int, found: Integers) -> None:
    for column in range(blocks.COLUMNS):
        found[column, 1] = 0
    count = u8(data, start + 5)
    for entry in range(count):
        at = start + u16(data, start + 6 + 2 * entry)
        # The last block is allowed the two reserved bytes, which some programs leave out.
        end = start + u16(data, start + 8 + 2 * entry) if entry + 1 < count else stop - 2
        block = u16(data, at)
        for column in range(_BLOCKS):
            if blocks.IDS[column] == block and end > at:
                found[column, 0], found[column, 1] = at, end - at
        if block in (blocks.VMDAS, blocks.NMEA) or blocks.FIRST_SENTENCE <= block <= blocks.LAST_SENTENCE:
            found[blocks.NAVIGATION, 0], found[blocks.NAVIGATION, 1] = start, stop - start


@kernel
def _drop_short_blocks(data: Bytes, found: Integers) -> bool:
    """Mark short blocks absent, and return whether a profile remains. Every cell has room for four beams."""
    if found[blocks.FIXED, 1] < 34 or found[blocks.VARIABLE, 1] < 28:
        return False
    fixed, leader = found[blocks.FIXED, 0], found[blocks.VERTICAL_LEADER, 0]
    cells, vertical = u8(data, fixed + 9), 0
    if found[blocks.VERTICAL_LEADER, 1] >= 10 and u16(data, leader + 6) > 0:
        vertical = u16(data, leader + 2)
    bodies = (0, 0, 8 * cells, 4 * cells, 4 * cells, 8, 2 * vertical, vertical, vertical, 24, 32, 30)
    for column in range(blocks.VELOCITY, _BLOCKS):
        if bodies[column] == 0 or found[column, 1] < 2 + bodies[column]:
            found[column, 1] = 0
    return bool(found[blocks.VELOCITY, 1] > 0 and data[fixed + 8] >= 2 and u16(data, fixed + 12) > 0)


@kernel
def _update_seen(data: Bytes, found: Integers, state: Integers) -> bool:
    """Update the `blocks.SEEN_` flags, which a new instrument or compass resets. True if they changed."""
    fixed, heading = found[blocks.FIXED, 0], u16(data, found[blocks.VARIABLE, 0] + 18)
    serial = u32(data, fixed + 54) if found[blocks.FIXED, 1] >= 58 else 0
    compass = u8(data, fixed + 30) & u8(data, fixed + 31) & blocks.HEADING_SENSOR
    # A new heading alignment or bias also resets the flags, since it moves a heading that was typed in.
    instrument = (serial ^ u32(data, fixed + 26)) << 24 | u8(data, fixed + 2) << 16 | compass << 8 | 1
    is_new = instrument != state[_INSTRUMENT]
    seen = 0 if is_new else state[_SEEN]
    if found[blocks.TRACK, 1]:
        seen |= blocks.SEEN_TRACK
    if found[blocks.NAVIGATION, 1]:
        seen |= blocks.SEEN_NAVIGATION
    # With no compass in use, the heading is external if it changes or VmDas has used it for earth data.
    moved = not is_new and heading != state[_HEADING]
    used = found[blocks.NAVIGATION, 1] > 0 and u8(data, fixed + 25) >> 3 & 3 == blocks.EARTH and heading != 0
    if not compass and (moved or used):
        seen |= blocks.SEEN_HEADING
    changed = is_new or seen != state[_SEEN]
    state[_INSTRUMENT], state[_HEADING], state[_SEEN] = instrument, heading, seen
    return bool(changed)


@kernel
def _layout_changed(data: Bytes, found: Integers, state: Integers) -> bool:
    fixed = found[blocks.FIXED, 0]
    present = 0
    for column in (blocks.CORRELATION, blocks.ECHO):
        present = 2 * present + min(1, found[column, 1])
    # The key has the leaders' set-up fields, less the up bit and the distances that vary with sound speed.
    key = (
        u32(data, fixed + 2) & ~(blocks.LOOKING_UP << 16) | u32(data, fixed + 8) << 32,
        u32(data, fixed + 12) | u8(data, fixed + 25) << 32 | u16(data, fixed + 26) << 40,
        u32(data, fixed + 54) | u8(data, fixed + 58) << 32 if found[blocks.FIXED, 1] > 58 else 0,
        present | min(52, found[blocks.VARIABLE, 1]) << 8,
    )
    first_cm = u16(data, fixed + 32)
    changed = abs(first_cm - state[_FIRST_CELL]) > max(1, u16(data, fixed + 12) // 4)
    for slot in range(_KEY_SLOTS):
        changed |= state[slot] != key[slot]
        state[slot] = key[slot]
    # Compare the vertical beam, matrix and ping set-up only if present: a missing block is no new set-up.
    vertical = matrix = ambiguity = 0
    if found[blocks.VERTICAL_VELOCITY, 1]:
        leader = found[blocks.VERTICAL_LEADER, 0]
        vertical = u16(data, leader + 2) | u16(data, leader + 6) << 16
        changed |= vertical != state[_VERTICAL]
    if found[blocks.MATRIX, 1]:
        matrix = 1
        changed |= state[_MATRIX] == 0
    if found[blocks.PING_SETUP, 1]:
        ambiguity = u16(data, found[blocks.PING_SETUP, 0] + 24)
        changed |= ambiguity != state[_AMBIGUITY]
    if changed:
        state[_FIRST_CELL], state[_VERTICAL] = first_cm, vertical
        state[_MATRIX], state[_AMBIGUITY] = matrix, ambiguity
    return bool(changed)
