"""Finding Vectrino records and unpacking runs of samples."""

import numpy as np
from numpy.typing import NDArray

from drivers.compiled import kernel
from drivers.formats.fields import Bytes, Integers, i16, u8, u16
from drivers.formats.framing import NEEDS_MORE, NO_FRAME, scan_with
from drivers.formats.nortek.checksum import probe_record
from drivers.formats.nortek.vectrino import records
from drivers.pings import Samples

_LENGTH_BY_ID = np.array([records.LENGTHS.get(record_id, 0) for record_id in range(256)])
# An amplitude of zero is read as one count, which keeps it finite and under any noise floor.
DECIBELS = 20 * np.log10(np.arange(256).clip(1))

# Slots of the sample count: the latest index since the time origin, and its counter byte.
INDEX, COUNTER = range(2)
NO_COUNTER = -1
# The quantities of an unpacked run.
VELOCITY, CORRELATION, AMPLITUDE, SNR = range(4)


@kernel
def _probe(data: Bytes, at: int, stop: int) -> int:
    if stop - at < 4:
        return NEEDS_MORE
    record_id = u8(data, at + 1)
    length: int = _LENGTH_BY_ID[record_id]
    # Accept only the id's known length, since the header has no checksum. A sample has no length field.
    if length == 0 or (record_id != records.SAMPLE and 2 * u16(data, at + 2) != length):
        return NO_FRAME
    return probe_record(data, at, length, stop)


@kernel
def scan(data: Bytes, state: Integers, final: bool) -> tuple[Integers, int, int]:
    return scan_with(_probe, 0xA5, 16, data, state, final)


@kernel
def end_of_samples(data: Bytes, frames: Integers, first: int, until_z2: bool) -> int:
    """Return the index of the next frame that is not a sample or, with `until_z2`, has a non-zero Z2."""
    for index in range(first, len(frames)):
        at = frames[index, 0]
        if data[at + 1] != records.SAMPLE or (until_z2 and u16(data, at + 10) != 0):
            return index
    return len(frames)


@kernel
def unpack(
    data: Bytes,
    frames: Integers,
    count: Integers,
    origin_ns: int,
    period_ns: float,
    noise_db: NDArray[np.float64],
    to_channels: NDArray[np.float64],
    time_ns: Integers,
    values: Samples,
    channels: Samples,
) -> None:
    """Fill `time_ns`, `values` [quantity, sample, row, 1] and `channels`. Lost samples leave gaps in time."""
    for sample in range(len(frames)):
        at = frames[sample, 0]
        counter = u8(data, at + 3)
        count[INDEX] += 1 if count[COUNTER] == NO_COUNTER else (counter - count[COUNTER] - 1) % 256 + 1
        count[COUNTER] = counter
        time_ns[sample] = origin_ns + round(count[INDEX] * period_ns)
        unit_m_s = 1e-4 if data[at + 2] & records.FINE_SCALE else 1e-3
        for row in range(4):
            amplitude_db = DECIBELS[data[at + 12 + row]]
            values[VELOCITY, sample, row, 0] = i16(data, at + 4 + 2 * row) * unit_m_s
            values[CORRELATION, sample, row, 0] = data[at + 16 + row]
            values[AMPLITUDE, sample, row, 0] = amplitude_db
            values[SNR, sample, row, 0] = amplitude_db - noise_db[row]
        for channel in range(len(to_channels)):
            total = 0.0
            for row in range(4):
                total += to_channels[channel, row] * values[VELOCITY, sample, row, 0]
            channels[sample, channel, 0] = total
