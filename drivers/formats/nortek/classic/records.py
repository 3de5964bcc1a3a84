"""Record ids, lengths and bits."""

from drivers.formats.nortek.configuration import LENGTHS as CONFIGURATION_LENGTHS

SAMPLE, SYSTEM, BURST_HEADER, IMU = 0x10, 0x11, 0x12, 0x71
POINT, AWAC, AQUADOPP, CONTINENTAL, HR = 0x01, 0x20, 0x21, 0x24, 0x2A
WAVE, WAVE_HEADER, EARTH_WAVE = 0x30, 0x31, 0x36
_DIAGNOSTICS_HEADER, _DIAGNOSTICS = 0x06, 0x80

FIXED_LENGTHS = {
    **CONFIGURATION_LENGTHS,
    SAMPLE: 24,
    SYSTEM: 28,
    BURST_HEADER: 42,
    POINT: 42,
    WAVE: 24,
    WAVE_HEADER: 60,
    EARTH_WAVE: 24,
    _DIAGNOSTICS_HEADER: 36,
    _DIAGNOSTICS: 42,
}
# Where the velocities begin.
DATA_OFFSETS = {POINT: 30, AWAC: 118, AQUADOPP: 30, CONTINENTAL: 118, HR: 54}
SHORTEST_BYTES, LONGEST_BYTES = 16, 4096
# Probe checks, stage, processed wave products and the Aquadopp's magnetometer record.
_UNREAD = (0x07, 0x42, 0x60, 0x61, 0x62, 0x63, 0x65, 0x6A, 0x81)
LENGTH_RANGES = {
    **dict.fromkeys(_UNREAD, (SHORTEST_BYTES, LONGEST_BYTES)),
    **{record_id: (offset + 6, LONGEST_BYTES) for record_id, offset in DATA_OFFSETS.items()},
    **{record_id: (length, length) for record_id, length in FIXED_LENGTHS.items()},
    IMU: (SHORTEST_BYTES, 256),
}

# The status byte. The fine scale is 0.1 mm/s in place of 1 mm/s.
FLIPPED, FINE_SCALE = 1 << 0, 1 << 1
# The error byte: no attitude, and XYZ sent in place of earth coordinates.
NO_ATTITUDE, NOT_ROTATED = 1 << 0 | 1 << 6, 1 << 0 | 1 << 7
# The sensors that the head record lists.
HAS_PRESSURE, HAS_COMPASS, HAS_TILT = 1 << 0, 1 << 1, 1 << 2

TIMER_HZ = 512
IMU_TIMER_HZ = 62_500
# The kinds of IMU record that hold a matrix: with rates, and with their steps since the last sample.
IMU_RATES, IMU_STEPS = 0xCC, 0xC3
# Nominal: a receiver's own scale lies between 0.40 and 0.47.
DB_PER_COUNT = 0.43
