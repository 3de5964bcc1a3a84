"""The blocks of a PD0 ensemble that are read, numbered as the columns of an ensemble table."""

FIXED, VARIABLE, VELOCITY, CORRELATION, ECHO = range(5)
VERTICAL_LEADER, VERTICAL_VELOCITY, VERTICAL_CORRELATION, VERTICAL_ECHO, PING_SETUP, MATRIX = range(5, 11)
IDS = (0x0000, 0x0080, 0x0100, 0x0200, 0x0300, 0x0F01, 0x0A00, 0x0B00, 0x0C00, 0x7001, 0x3200)

CORRELATION_UNIT_PCT = 100 / 255
ECHO_UNIT_DB = 0.45
# Bits of the fixed leader's bytes 4, 25 and 31.
CONVEX, LOOKING_UP = 1 << 3, 1 << 7
BINS_MAPPED, TILTS_USED = 1 << 0, 1 << 2
DEPTH_SENSOR = 1 << 5
