"""Unpacking a run of like AD2CP records, each burst ping with the vertical ping that led it."""

import numpy as np

from drivers.compiled import kernel
from drivers.formats import profiles
from drivers.formats.fields import (
    NO_TIME,
    SECOND_NS,
    Bytes,
    Integers,
    f32,
    i16,
    period_ns,
    ping_time,
    stamp_ns,
    u8,
    u16,
    u32,
    velocity_m_s,
)
from drivers.formats.nortek.ad2cp import records
from drivers.formats.nortek.ad2cp.frames import PROFILE, VERTICAL, kind_of, plan_of
from drivers.formats.nortek.attitude import fill_rotation
from drivers.formats.profiles import Block
from drivers.pings import Samples

# The largest data offset, then four bytes for each of 1023 cells.
VERTICAL_BYTES = 255 + 4 * 1023


@kernel
def unpack(
    data: Bytes,
    frames: Integers,
    waiting: Bytes,
    cadence: Integers,
    nearest: Integers,
    has_compass: bool,
    block: Block,
) -> None:
    """Fill `block` with the profiles among `frames`.

    waiting: for each plan, the payload of a vertical record that no ping has taken; its first byte is
    zero when there is none.
    """
    ping = 0
    for index in range(len(frames)):
        start, stop = frames[index, 0], frames[index, 1]
        kind, at = kind_of(data, start, stop), start + u8(data, start + 1)
        if kind == VERTICAL:
            source, target = data[at:stop], waiting[plan_of(data, at)]
            for byte in range(min(len(source), len(target))):
                target[byte] = source[byte]
        elif kind == PROFILE and ping < len(block.time_ns):
            payload = data[at:stop]
            time_ns, suspect = ping_time(whole_ns_of(payload), u16(payload, 14) * records.TICK_NS, cadence)
            block.time_ns[ping], block.suspect[ping] = time_ns, suspect
            end = _read_profile(payload, block.velocity[ping], block.amplitude[ping], block.correlation[ping])
            _read_sensors(payload, end, has_compass, block.sensors, ping, block.rotation[ping])
            if block.vertical.shape[1]:
                record = waiting[plan_of(data, at)]
                # Pair by time stamp, as the two counters drift apart. With a bad stamp, pair by order.
                whole_ns, fraction_ns = whole_ns_of(record), u16(record, 14) * records.TICK_NS
                untimed = suspect or whole_ns == NO_TIME or fraction_ns >= SECOND_NS
                paired = record[0] != 0 and (
                    untimed or 0 <= time_ns - whole_ns - fraction_ns < period_ns(cadence)
                )
                lead_s = (time_ns - whole_ns - fraction_ns) / SECOND_NS
                block.sensors[profiles.VERTICAL_LEAD, ping] = lead_s if paired and not untimed else np.nan
                _read_vertical(
                    record,
                    paired,
                    nearest,
                    block.vertical[ping],
                    block.channels[ping],
                    block.amplitude[ping],
                    block.correlation[ping],
                )
                record[0] = 0
            ping += 1


@kernel
def whole_ns_of(payload: Bytes) -> int:
    return stamp_ns(1900 + u8(payload, 8), u8(payload, 9) + 1, u8(payload, 10), payload, 11)


@kernel
def _unit_m_s(payload: Bytes) -> float:
    return float(10.0 ** float((u8(payload, 58) ^ 0x80) - 0x80))


@kernel
def _read_profile(payload: Bytes, velocity: Samples, amplitude: Samples, correlation: Samples) -> int:
    """Fill the arrays from one record, and return the offset of the block after the profile."""
    rows, cells = velocity.shape
    contents, at, unit_m_s = u16(payload, 2), u8(payload, 1), _unit_m_s(payload)
    for row in range(rows):
        part = payload[at : at + 2 * cells]
        for cell in range(cells):
            velocity[row, cell] = velocity_m_s(part, 2 * cell, unit_m_s)
        at += 2 * cells
    for bit, unit, out in (
        (records.HAS_AMPLITUDE, 0.5, amplitude),
        (records.HAS_CORRELATION, 1.0, correlation),
    ):
        if contents & bit:
            for row in range(rows):
                part = payload[at : at + cells]
                for cell in range(cells):
                    out[row, cell] = part[cell] * unit
                at += cells
    return at


@kernel
def _read_vertical(
    payload: Bytes,
    paired: bool,
    nearest: Integers,
    velocity: Samples,
    channels: Samples,
    amplitude: Samples,
    correlation: Samples,
) -> None:
    cells = len(velocity)
    contents, at, unit_m_s = u16(payload, 2), u8(payload, 1), _unit_m_s(payload)
    for cell in range(cells):
        velocity[cell] = velocity_m_s(payload, at + 2 * cell, unit_m_s) if paired else np.nan
    amplitude_at = at + 2 * cells
    correlation_at = amplitude_at + (cells if contents & records.HAS_AMPLITUDE else 0)
    for cell in range(len(nearest)):
        source = nearest[cell]
        channels[-1, cell] = amplitude[-1, cell] = correlation[-1, cell] = np.nan
        if paired and source >= 0:
            channels[-1, cell] = velocity[source]
            if contents & records.HAS_AMPLITUDE:
                amplitude[-1, cell] = payload[amplitude_at + source] * 0.5
            if contents & records.HAS_CORRELATION:
                correlation[-1, cell] = payload[correlation_at + source]


@kernel
def _read_sensors(
    payload: Bytes, after_profile: int, has_compass: bool, sensors: Samples, ping: int, rotation: Samples
) -> None:
    contents = u16(payload, 2)
    heading, pitch, roll = u16(payload, 24) / 100, i16(payload, 26) / 100, i16(payload, 28) / 100
    if not has_compass:
        heading = 0.0
    sensors[profiles.HEADING, ping] = heading
    sensors[profiles.PITCH, ping] = pitch
    sensors[profiles.ROLL, ping] = roll
    sensors[profiles.SOUND_SPEED, ping] = u16(payload, 16) / 10
    sensors[profiles.TEMPERATURE, ping] = (
        i16(payload, 18) / 100 if contents & records.TEMPERATURE_VALID else np.nan
    )
    sensors[profiles.PRESSURE, ping] = (
        u32(payload, 20) / 1000 if contents & records.PRESSURE_VALID else np.nan
    )
    sensors[profiles.BATTERY, ping] = u16(payload, 38) / 10

    # Surface tracking follows the altimeter's block, and is the better of the two.
    distance_m = np.nan
    for bit, length in ((records.HAS_ALTIMETER, 8), (records.HAS_SURFACE_TRACK, 20)):
        if contents & bit:
            found_m = f32(payload, after_profile)
            distance_m = found_m if found_m > 0 else distance_m
            after_profile += length
    sensors[profiles.BOUNDARY, ping] = distance_m
    _read_motion(payload, after_profile, sensors, ping)

    # Give no rotation for a head on its side, since the meaning of its angles is not documented.
    orientation = u32(payload, 68) >> records.ORIENTATION_SHIFT & 7
    upright = orientation in (records.Z_UP, records.Z_DOWN, records.AHRS)
    needed = records.TILT_VALID | (records.COMPASS_VALID if has_compass else 0)
    if not upright or contents & needed != needed:
        heading = pitch = roll = np.nan
    fill_rotation(heading, pitch, roll, orientation == records.Z_DOWN, rotation)


@kernel
def _read_motion(payload: Bytes, at: int, sensors: Samples, ping: int) -> None:
    """Read the accelerometers and any gyros. `at` is the offset that follows surface tracking."""
    contents = u16(payload, 2)
    if contents & records.HAS_RAW_ALTIMETER and at + 4 <= len(payload):
        at += 6 + 2 * u32(payload, at)
    if contents & records.HAS_ECHOSOUNDER:
        at += 2 * (u16(payload, 30) & 0x3FF)
    has_gyros = contents & records.HAS_AHRS != 0 and at + records.AHRS_BYTES <= len(payload)
    for axis in range(3):
        in_g = i16(payload, records.ACCELERATION_AT + 2 * axis) / records.COUNTS_PER_G
        sensors[profiles.ACCELERATION + axis, ping] = in_g * profiles.STANDARD_GRAVITY_M_S2
        rate_deg_s = f32(payload, at + records.AHRS_RATES_AT + 4 * axis) if has_gyros else np.nan
        sensors[profiles.ANGULAR_RATE + axis, ping] = np.radians(rate_deg_s)
