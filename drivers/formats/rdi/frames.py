"""Finding PD0 frames, and the blocks in them."""

import numpy as np

from drivers.compiled import kernel
from drivers.formats.fields import Bytes, Integers, u8, u16, u32
from drivers.formats.framing import NEEDS_MORE, NO_FRAME, scan_with
from drivers.formats.rdi import blocks

_ENSEMBLE, _WAVE_PACKET = 0x7F, 0x79
_BLOCKS = len(blocks.IDS)
# What `index_ensembles` remembers of the latest layout.
STATE_SLOTS = 8
_KEY_SLOTS = 4
_FIRST_CELL, _VERTICAL, _MATRIX, _AMBIGUITY = range(_KEY_SLOTS, STATE_SLOTS)


@kernel
def _probe(data: Bytes, at: int, stop: int) -> int:
    if stop - at > 1 and data[at + 1] != _ENSEMBLE and data[at + 1] != _WAVE_PACKET:
        return NO_FRAME
    if stop - at < 8:
        return NEEDS_MORE
    # The sync pair is common in data. The table of offsets exposes a false one without a wait.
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
    short; the rows at which the layout changes; and the bytes in ensembles that cannot be read.
    """
    table = np.zeros((len(frames), _BLOCKS, 2), np.int64)
    changes = np.empty(len(frames), np.int64)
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
        if _layout_changed(data, found, state):
            changes[changed] = count
            changed += 1
        count += 1
    return table[:count], changes[:changed], unreadable


@kernel
def _locate(data: Bytes, start: int, stop: int, found: Integers) -> None:
    for column in range(_BLOCKS):
        found[column, 1] = 0
    count = u8(data, start + 5)
    for entry in range(count):
        at = start + u16(data, start + 6 + 2 * entry)
        # The last block is allowed the two reserved bytes, which some programs leave out.
        end = start + u16(data, start + 8 + 2 * entry) if entry + 1 < count else stop - 2
        for column in range(_BLOCKS):
            if blocks.IDS[column] == u16(data, at) and end > at:
                found[column, 0], found[column, 1] = at, end - at


@kernel
def _drop_short_blocks(data: Bytes, found: Integers) -> bool:
    """Whether what remains is a four-beam profile."""
    if found[blocks.FIXED, 1] < 34 or found[blocks.VARIABLE, 1] < 28:
        return False
    fixed, leader = found[blocks.FIXED, 0], found[blocks.VERTICAL_LEADER, 0]
    cells, vertical = u8(data, fixed + 9), 0
    if found[blocks.VERTICAL_LEADER, 1] >= 10 and u16(data, leader + 6) > 0:
        vertical = u16(data, leader + 2)
    bodies = (0, 0, 8 * cells, 4 * cells, 4 * cells, 8, 2 * vertical, vertical, vertical, 24, 32)
    for column in range(blocks.VELOCITY, _BLOCKS):
        if bodies[column] == 0 or found[column, 1] < 2 + bodies[column]:
            found[column, 1] = 0
    return bool(found[blocks.VELOCITY, 1] > 0 and data[fixed + 8] >= 4 and u16(data, fixed + 12) > 0)


@kernel
def _layout_changed(data: Bytes, found: Integers, state: Integers) -> bool:
    fixed = found[blocks.FIXED, 0]
    present = 0
    for column in (blocks.CORRELATION, blocks.ECHO):
        present = 2 * present + min(1, found[column, 1])
    # All that the set-up takes from the leaders, but the up bit and the distances that follow the sound speed.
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
    # An ensemble that only lacks the vertical beam, the matrix or the ping set-up is no new set-up.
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
