"""The blocks of a PD0 ensemble that are read, numbered as the columns of an ensemble table."""

FIXED, VARIABLE, VELOCITY, CORRELATION, ECHO = range(5)
VERTICAL_LEADER, VERTICAL_VELOCITY, VERTICAL_CORRELATION, VERTICAL_ECHO, PING_SETUP, MATRIX = range(5, 11)
TRACK = 11
IDS = (0x0000, 0x0080, 0x0100, 0x0200, 0x0300, 0x0F01, 0x0A00, 0x0B00, 0x0C00, 0x7001, 0x3200, 0x0600)
# Navigation blocks repeat within an ensemble, so their column holds the whole ensemble that has any.
NAVIGATION = len(IDS)
COLUMNS = NAVIGATION + 1
VMDAS, NMEA, FIRST_SENTENCE, LAST_SENTENCE = 0x2000, 0x2022, 0x2100, 0x2103

# Flags for what an instrument has sent so far, which a single ensemble may lack.
SEEN_TRACK, SEEN_NAVIGATION, SEEN_HEADING = 1, 2, 4

# Coordinates, in bits 3 and 4 of the fixed leader's byte 25.
SHIP, EARTH = 2, 3
CORRELATION_UNIT_PCT = 100 / 255
ECHO_UNIT_DB = 0.45
# Bits of the fixed leader's bytes 4 and 25, and of 30 and 31: the sensors in use, and those fitted.
CONVEX, LOOKING_UP = 1 << 3, 1 << 7
BINS_MAPPED, TILTS_USED = 1 << 0, 1 << 2
HEADING_SENSOR, DEPTH_SENSOR = 1 << 4, 1 << 5
