"""Little-endian fields and clock readings, for kernels. The caller checks the bounds."""

import math

import numpy as np
from numpy.typing import NDArray

from drivers.compiled import kernel, subroutine

Bytes = NDArray[np.uint8]
Integers = NDArray[np.int64]

SECOND_NS = 1_000_000_000
NO_TIME = -1
# Slots of a series' cadence array: its latest time, its latest step, and its configured period or 0.
LATEST, STEP, PERIOD = range(3)


@subroutine
def u8(data: Bytes, at: int) -> int:
    return np.int64(data[at])  # type: ignore[return-value]  # numba's int() would keep it unsigned


@subroutine
def u16(data: Bytes, at: int) -> int:
    return u8(data, at) | u8(data, at + 1) << 8


@subroutine
def i16(data: Bytes, at: int) -> int:
    return (u16(data, at) ^ 0x8000) - 0x8000


@subroutine
def u32(data: Bytes, at: int) -> int:
    return u16(data, at) | u16(data, at + 2) << 16


@subroutine
def f32(data: Bytes, at: int) -> float:
    """An IEEE single; NaN unless it is finite."""
    bits = u32(data, at)
    exponent = bits >> 23 & 0xFF
    if exponent == 0 or exponent == 0xFF:
        return 0.0 if exponent == 0 else np.nan
    return math.ldexp((1.0 - 2.0 * (bits >> 31)) * (bits & 0x7FFFFF | 0x800000), exponent - 150)


@subroutine
def velocity_m_s(data: Bytes, at: int, unit_m_s: float) -> float:
    count = i16(data, at)
    return np.nan if count == -32768 else count * unit_m_s


@subroutine
def stamp_ns(year: int, month: int, day: int, data: Bytes, hour_at: int) -> int:
    """Unix time of a date and the bytes of hour, minute and second; NO_TIME if there is no such moment."""
    return unix_time_ns(year, month, day, u8(data, hour_at), u8(data, hour_at + 1), u8(data, hour_at + 2))


@kernel
def unix_time_ns(year: int, month: int, day: int, hour: int, minute: int, second: int) -> int:
    if not (1970 <= year < 2100 and 1 <= month <= 12 and hour < 24 and minute < 60 and second < 60):
        return NO_TIME
    # Every fourth year of this span is a leap year.
    leap = 1 if year % 4 == 0 else 0
    if not 1 <= day <= (28 + leap if month == 2 else 30 + (month + month // 8) % 2):
        return NO_TIME
    before_month = (367 * month - 362) // 12 - (2 - leap if month > 2 else 0)
    days = 365 * (year - 1970) + (year - 1969) // 4 + before_month + day - 1
    return (((days * 24 + hour) * 60 + minute) * 60 + second) * SECOND_NS


def new_cadence() -> Integers:
    return np.array([NO_TIME, 0, 0], np.int64)


@kernel
def period_ns(cadence: Integers) -> int:
    period: int = cadence[PERIOD] if cadence[PERIOD] > 0 else cadence[STEP]
    return period if period > 0 else SECOND_NS


@kernel
def ping_time(whole_ns: int, fraction_ns: int, cadence: Integers) -> tuple[int, bool]:
    """Return a ping's time, and whether its stamp was invalid so that the time came from the cadence."""
    latest: int = cadence[LATEST]
    suspect = whole_ns == NO_TIME or fraction_ns >= SECOND_NS
    if suspect:
        time_ns = 0 if latest == NO_TIME else latest + period_ns(cadence)
        # Prefer a valid whole second that is far from the extrapolated time, as after a pause.
        if whole_ns != NO_TIME and abs(time_ns - whole_ns) > 2 * SECOND_NS:
            time_ns = whole_ns
    else:
        time_ns = whole_ns + fraction_ns
        if latest != NO_TIME and 0 < time_ns - latest < 86400 * SECOND_NS:
            cadence[STEP] = time_ns - latest
    cadence[LATEST] = time_ns
    return time_ns, suspect
