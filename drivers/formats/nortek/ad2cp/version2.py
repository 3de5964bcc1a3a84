"""Data records of version 2, rewritten as version 3 so that one reader serves both."""

import struct

from drivers.formats.nortek.ad2cp import records

# Keeps the bits for the profile's blocks and the sensors' flags. The higher bits' meaning is not known.
_KNOWN_CONTENTS = 0xFF


def to_version_3(frame: bytes) -> bytes:
    """Rewrite a frame as version 3. The header's length and checksums go stale, but are not read again."""
    header, old = frame[: frame[1]], frame[frame[1] :]
    serial, contents, shape, size_mm, blanking_mm, battery, *gravity, beam_map, exponent = struct.unpack_from(
        "<2xIH26x3H2xH6x3h2xH2xb", old
    )
    # The status bits are not documented, so the accelerometer tells which way the head faces.
    x, y, z = gravity
    orientation = (records.Z_UP if z > 0 else records.Z_DOWN) if abs(z) > max(abs(x), abs(y)) else 0
    beams = sum((beam_map >> 3 * row & 7) << 4 * row for row in range(4))
    new = struct.pack(
        "<2BHI22s3H2xH6x3h2xH2xb9xI4x",
        *(3, records.COMMON_BYTES, contents & _KNOWN_CONTENTS, serial, old[8:30]),
        *(shape, size_mm, blanking_mm, battery, *gravity, beams, exponent),
        orientation << records.ORIENTATION_SHIFT,
    )
    return header + new + old[old[1] :]
