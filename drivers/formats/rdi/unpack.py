"""Unpacking a run of like PD0 ensembles."""

import numpy as np

from drivers.compiled import kernel
from drivers.formats import profiles
from drivers.formats.fields import Bytes, Integers, i16, ping_time, stamp_ns, u8, u16, velocity_m_s
from drivers.formats.profiles import Block
from drivers.formats.rdi import blocks
from drivers.formats.rdi.attitude import fill_rotation
from drivers.pings import Samples


@kernel
def unpack(
    data: Bytes,
    table: Integers,
    cadence: Integers,
    nearest: Integers,
    has_compass: bool,
    is_horizontal: bool,
    block: Block,
    applied: Samples,
) -> None:
    """Fill `block`, and `applied` with the rotation that the instrument gave to ship or earth data."""
    for ping in range(len(table)):
        found = table[ping]
        leader = _part(data, found, blocks.VARIABLE)
        block.time_ns[ping], block.suspect[ping] = ping_time(
            _whole_ns(leader), u8(leader, 10) * 10_000_000, cadence
        )
        fixed = _part(data, found, blocks.FIXED)
        # Ignore the up bit of a horizontal head, which always has Z upward.
        looking_up = u8(fixed, 4) & blocks.LOOKING_UP != 0 and not is_horizontal
        _read_sensors(
            fixed, leader, has_compass, looking_up, block.sensors, ping, block.rotation[ping], applied[ping]
        )

        velocity, values = block.velocity[ping], _part(data, found, blocks.VELOCITY)
        for row in range(velocity.shape[0]):
            for cell in range(velocity.shape[1]):
                velocity[row, cell] = velocity_m_s(values, 2 + 8 * cell + 2 * row, 0.001)
        _read_counts(
            _part(data, found, blocks.CORRELATION),
            _part(data, found, blocks.VERTICAL_CORRELATION),
            blocks.CORRELATION_UNIT_PCT,
            nearest,
            block.correlation[ping],
        )
        _read_counts(
            _part(data, found, blocks.ECHO),
            _part(data, found, blocks.VERTICAL_ECHO),
            blocks.ECHO_UNIT_DB,
            nearest,
            block.amplitude[ping],
        )
        vertical, values = block.vertical[ping], _part(data, found, blocks.VERTICAL_VELOCITY)
        for cell in range(len(vertical)):
            vertical[cell] = velocity_m_s(values, 2 + 2 * cell, 0.001) if len(values) else np.nan
        for cell in range(len(nearest)):
            block.channels[ping, 4, cell] = vertical[nearest[cell]] if nearest[cell] >= 0 else np.nan


@kernel
def _part(data: Bytes, found: Integers, column: int) -> Bytes:
    return data[found[column, 0] : found[column, 0] + found[column, 1]]


@kernel
def _whole_ns(leader: Bytes) -> int:
    year = u8(leader, 4)
    century = 19 if year >= 80 else 20
    if len(leader) >= 65 and 19 <= leader[57] <= 20:
        century = u8(leader, 57)
    return stamp_ns(100 * century + year, u8(leader, 5), u8(leader, 6), leader, 7)


@kernel
def _read_counts(slanted: Bytes, vertical: Bytes, unit: float, nearest: Integers, out: Samples) -> None:
    if len(slanted):
        for row in range(min(4, out.shape[0])):
            for cell in range(out.shape[1]):
                out[row, cell] = slanted[2 + 4 * cell + row] * unit
    for cell in range(len(nearest)):
        out[4, cell] = vertical[2 + nearest[cell]] * unit if len(vertical) and nearest[cell] >= 0 else np.nan


@kernel
def _read_sensors(
    fixed: Bytes,
    leader: Bytes,
    has_compass: bool,
    looking_up: bool,
    sensors: Samples,
    ping: int,
    rotation: Samples,
    applied: Samples,
) -> None:
    heading, pitch, roll = u16(leader, 18) / 100, i16(leader, 20) / 100, i16(leader, 22) / 100
    bearing = heading if has_compass else 0.0
    sensors[profiles.HEADING, ping] = bearing
    sensors[profiles.PITCH, ping], sensors[profiles.ROLL, ping] = pitch, roll
    sensors[profiles.SOUND_SPEED, ping] = u16(leader, 14)
    sensors[profiles.TEMPERATURE, ping] = i16(leader, 26) / 100
    if len(leader) >= 52:
        pressure = u16(leader, 48) + 65536 * i16(leader, 50)
        # A unit with no pressure sensor writes zero.
        fitted = pressure != 0 or u8(fixed, 31) & blocks.DEPTH_SENSOR != 0
        sensors[profiles.PRESSURE, ping] = pressure / 1000 if fitted else np.nan

    fill_rotation(bearing, pitch, roll, looking_up, rotation)
    transform = u8(fixed, 25)
    coordinates = transform >> 3 & 3
    if coordinates >= blocks.SHIP:
        if not transform & blocks.TILTS_USED:
            pitch = roll = 0.0
        fill_rotation(heading if coordinates == blocks.EARTH else 0.0, pitch, roll, looking_up, applied)
