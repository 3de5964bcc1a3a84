"""Nortek's checksum: 0xB58C plus each 16-bit word, a last odd byte counting as a high one."""

import numpy as np
from numpy.typing import NDArray

from drivers.compiled import kernel, subroutine
from drivers.formats.fields import Bytes, u8, u16
from drivers.formats.framing import NEEDS_MORE, NO_FRAME

_SEED = 0xB58C


@kernel
def checksum(data: Bytes, start: int, stop: int) -> int:
    part = data[start:stop]
    total = _SEED
    for word in range(len(part) // 2):
        total += u16(part, 2 * word)
    if len(part) % 2:
        total += u8(part, len(part) - 1) << 8
    return total & 0xFFFF


@subroutine
def probe_record(data: Bytes, at: int, length: int, stop: int) -> int:
    """A probe's verdict on a record that ends in its checksum."""
    if at + length > stop:
        return NEEDS_MORE
    return length if checksum(data, at, at + length - 2) == u16(data, at + length - 2) else NO_FRAME


def row_checksums(rows: Bytes) -> NDArray[np.uint16]:
    """The checksum of each row, for rows of even length."""
    words = np.ascontiguousarray(rows).view("<u2")
    return np.asarray(words.sum(axis=1, dtype=np.int64) + _SEED).astype("<u2")
