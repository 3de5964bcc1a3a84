"""Unpacking a Vector's records. Samples are spaced by their counter and tied to the system records' clock."""

import math

import numpy as np

from drivers.compiled import kernel
from drivers.formats import profiles
from drivers.formats.fields import NO_TIME, SECOND_NS, Bytes, Integers, f32, i16, u8, u16, velocity_m_s
from drivers.formats.nortek.classic import records
from drivers.formats.nortek.classic.attitude import fill_attitude
from drivers.formats.nortek.classic.frames import clock_ns
from drivers.formats.profiles import Block
from drivers.pings import Samples

# Slots of the timing array. LAST and COUNTER are the latest sample's. STAMP is a system record's time that no
# sample has used yet. UNSYNCED is 1 until a system record ties this burst to the clock.
PERIOD, LAST, COUNTER, STAMP, UNSYNCED, _LAST_WAS_OUTLIER = range(6)
# Samples per second: the latest count, the one under way and its start, and a count that contradicts PERIOD.
_COUNTED, _COUNTING, _COUNTING_SINCE, TRUE_RATE = range(6, 10)
# The orientation bit's running vote, and what it has decided.
_VOTE, _FLIPPED = range(10, 12)
NO_COUNTER = -1
_VOTES_TO_FLIP = 5
# A system record can come between a sample and its IMU record.
IMU_LAG_RECORDS = 2
STATUS_AT, _ERROR_AT = 23, 22


def new_timing() -> Integers:
    timing = np.zeros(12, np.int64)
    timing[[COUNTER, STAMP, UNSYNCED, _COUNTING_SINCE]] = NO_COUNTER, NO_TIME, 1, NO_TIME
    return timing


def seed_vote(timing: Integers, status: int) -> None:
    """Give an orientation to the samples that come before any system record."""
    if not timing[_VOTE]:
        timing[_FLIPPED] = status & records.FLIPPED


@kernel
def matrix_offset(data: Bytes, start: int, stop: int) -> int:
    """Return the offset of an IMU record's orientation matrix, which its timer follows; 0 if it has none."""
    kind = data[start + 5]
    offset = 42 if kind == records.IMU_RATES else 30 if kind == records.IMU_STEPS else 0
    return offset if start + offset + 42 <= stop else 0


@kernel
def unpack(
    data: Bytes,
    frames: Integers,
    has_imu: bool,
    timing: Integers,
    system: Bytes,
    block: Block,
    applied: Samples,
) -> tuple[int, int]:
    """Fill `block`, and count the frames used and samples filled. `system` is the latest system record.

    Stops early at a rate that the clock contradicts, and at an IMU record that was not expected.
    """
    count, sample_index = 0, -1 - IMU_LAG_RECORDS
    sensors = block.sensors
    for index in range(len(frames)):
        at = frames[index, 0]
        if data[at + 1] == records.SYSTEM:
            for byte in range(len(system)):
                system[byte] = data[at + byte]
            timing[STAMP] = clock_ns(data, at)
            vote = timing[_VOTE] + (1 if system[STATUS_AT] & records.FLIPPED else -1)
            if abs(vote) <= _VOTES_TO_FLIP:
                timing[_VOTE] = vote
            if vote != 0:
                timing[_FLIPPED] = 1 if vote > 0 else 0
        elif data[at + 1] == records.IMU:
            offset = matrix_offset(data, at, frames[index, 1])
            if offset and not has_imu:
                return index, count
            if offset and index - sample_index <= IMU_LAG_RECORDS and data[at + 4] == timing[COUNTER]:
                _read_imu(data, at + offset, count - 1, block.rotation, applied, sensors)
                _read_motion(data, at, SECOND_NS / timing[PERIOD], count - 1, sensors)
        else:
            block.time_ns[count] = _advance(timing, u8(data, at + 3))
            block.suspect[count] = timing[UNSYNCED] != 0
            unit_m_s = 1e-4 if system[STATUS_AT] & records.FINE_SCALE else 1e-3
            for row in range(3):
                block.velocity[count, row, 0] = velocity_m_s(data, at + 10 + 2 * row, unit_m_s)
                block.amplitude[count, row, 0] = data[at + 16 + row] * records.DB_PER_COUNT
                block.correlation[count, row, 0] = data[at + 19 + row]
            sensors[profiles.PRESSURE, count] = (u8(data, at + 4) << 16 | u16(data, at + 6)) / 1000
            # Until a system record has come, its first byte is zero and its sensors are unknown.
            known = 1.0 if system[0] else np.nan
            sensors[profiles.BATTERY, count] = known * i16(system, 10) / 10
            sensors[profiles.SOUND_SPEED, count] = known * i16(system, 12) / 10
            sensors[profiles.TEMPERATURE, count] = known * i16(system, 20) / 100
            tenth = np.nan if has_imu else known / 10
            heading, pitch, roll = tenth * i16(system, 14), tenth * i16(system, 16), tenth * i16(system, 18)
            sensors[profiles.HEADING, count] = heading
            sensors[profiles.PITCH, count] = pitch
            sensors[profiles.ROLL, count] = roll
            for row in range(profiles.ACCELERATION, profiles.ANGULAR_RATE + 3):
                sensors[row, count] = np.nan
            error, flipped = u8(system, _ERROR_AT), timing[_FLIPPED] != 0
            fill_attitude(heading, pitch, roll, flipped, error, block.rotation[count], applied[count])
            count, sample_index = count + 1, index
            if timing[TRUE_RATE]:
                return index + 1, count
    return len(frames), count


@kernel
def _advance(timing: Integers, counter: int) -> int:
    """Update the timing, and return the time of the sample with this counter."""
    period, last, stamp = timing[PERIOD], timing[LAST], timing[STAMP]
    step = 1 if timing[COUNTER] == NO_COUNTER else (counter - timing[COUNTER]) & 0xFF
    time_ns: int = last + step * period
    timing[_COUNTING] += step
    if stamp != NO_TIME and step:
        # Correct the time so that the samples either side of a system record lie either side of its stamp.
        after_stamp = stamp + ((step - 1) * period if step * period <= SECOND_NS else 0)
        unbroken = step == 1 and counter != 0 and not timing[UNSYNCED]
        is_outlier = unbroken and abs(time_ns - stamp) > 2 * SECOND_NS and not timing[_LAST_WAS_OUTLIER]
        if is_outlier:
            pass  # ignore one stamp that jumps; a second in a row is accepted
        elif timing[UNSYNCED] or last >= stamp + 2 * period:
            time_ns = after_stamp
        elif time_ns < stamp:
            time_ns = stamp
        elif last >= stamp:
            time_ns -= min(last - stamp + period // 32, period // 4)
        timing[_LAST_WAS_OUTLIER], timing[UNSYNCED], timing[STAMP] = 1 if is_outlier else 0, 0, NO_TIME

        # Count only seconds with no sample lost at either end, and accept a rate after two equal counts.
        if step == 1 and stamp - timing[_COUNTING_SINCE] == SECOND_NS:
            counted = timing[_COUNTING]
            if counted == timing[_COUNTED] and abs(counted * period - SECOND_NS) >= period:
                timing[TRUE_RATE] = counted
            timing[_COUNTED] = counted
        timing[_COUNTING], timing[_COUNTING_SINCE] = 0, stamp if step == 1 else NO_TIME
    timing[LAST], timing[COUNTER] = time_ns, counter
    return time_ns


@kernel
def _read_imu(data: Bytes, at: int, ping: int, rotation: Samples, applied: Samples, sensors: Samples) -> None:
    """Read the IMU's matrix. It takes north, east, down to the IMU's axes: the instrument's Z, Y and -X."""
    # Reject the whole matrix if a row is not a unit vector, since it would scale the velocities.
    is_valid = True
    for row in range(3):
        squares = 0.0
        for column in range(3):
            squares += f32(data, at + 4 * (3 * row + column)) ** 2
        is_valid &= 0.9 < squares < 1.1
    for row in range(3):
        for column in range(3):
            sign = -1.0 if (row == 2) != (column == 0) else 1.0
            value = f32(data, at + 4 * (3 * (2 - column) + (2 if row == 2 else 1 - row)))
            rotation[ping, row, column] = applied[ping, row, column] = sign * value if is_valid else np.nan
    east, north = rotation[ping, 0, 0], rotation[ping, 1, 0]
    sensors[profiles.HEADING, ping] = math.degrees(math.atan2(east, north)) % 360
    sensors[profiles.PITCH, ping] = math.degrees(math.atan2(rotation[ping, 2, 0], math.hypot(east, north)))
    sensors[profiles.ROLL, ping] = math.degrees(math.atan2(rotation[ping, 2, 1], rotation[ping, 2, 2]))


@kernel
def _read_motion(data: Bytes, at: int, rate_hz: float, ping: int, sensors: Samples) -> None:
    """Read the accelerometers and gyros. The instrument's X, Y and Z are the IMU's -Z, Y and X."""
    has_steps = data[at + 5] == records.IMU_STEPS
    acceleration_at, rate_at, scale = (at + 18, at + 6, rate_hz) if has_steps else (at + 6, at + 18, 1.0)
    for axis in range(3):
        gain, offset = scale if axis else -scale, 4 * (2 - axis)
        in_g = gain * f32(data, acceleration_at + offset)
        sensors[profiles.ACCELERATION + axis, ping] = in_g * profiles.STANDARD_GRAVITY_M_S2
        sensors[profiles.ANGULAR_RATE + axis, ping] = gain * f32(data, rate_at + offset)
