"""Record ids and the bits of a data record (version 3)."""

BURST, AVERAGE, TRACK, VERTICAL, TEXT = 0x15, 0x16, 0x17, 0x18, 0xA0
# Text records with a lower tag are the user's own.
FIRST_CONFIGURATION_TAG = 0x10
COMMON_BYTES, VERSION_2_COMMON_BYTES = 76, 68
# The unit of a time stamp's fraction.
TICK_NS = 100_000

ACCELERATION_AT, COUNTS_PER_G = 46, 16384
# The AHRS block holds a matrix, a quaternion and then the gyros' rates.
AHRS_BYTES, AHRS_RATES_AT = 64, 52

# The contents word.
PRESSURE_VALID, TEMPERATURE_VALID, COMPASS_VALID, TILT_VALID = 0x1, 0x2, 0x4, 0x8
HAS_VELOCITY, HAS_AMPLITUDE, HAS_CORRELATION = 1 << 5, 1 << 6, 1 << 7
HAS_ALTIMETER, HAS_RAW_ALTIMETER, HAS_SURFACE_TRACK = 1 << 8, 1 << 9, 1 << 10
HAS_ECHOSOUNDER, HAS_AHRS = 1 << 11, 1 << 12
# Percent good and standard deviations, which only a mean of pings has.
HAS_STATISTICS = 3 << 13

# The status word.
BLANKING_IN_CM = 1 << 1
PLAN_SHIFT, ORIENTATION_SHIFT = 16, 25
Z_UP, Z_DOWN, AHRS = 4, 5, 7
