"""A virtual Vector with a fixed probe, in XYZ, and a virtual 1 MHz AWAC giving single pings on its beams.

Their clocks count whole seconds, so pings must lie on a grid that includes those. The format has no
bad-value marker: a NaN goes out as -32768, which no setting of either instrument can reach.
"""

from collections.abc import Iterable

import numpy as np

from drivers.compiled import interpreted
from drivers.formats.fields import SECOND_NS, Integers
from drivers.formats.hints import NO_HINTS
from drivers.formats.nortek.attitude import angles_deg, fill_rotation
from drivers.formats.nortek.checksum import row_checksums
from drivers.formats.nortek.classic import profile_layout, records, vector_layout
from drivers.formats.nortek.classic.settings import Settings, symmetric_matrix
from drivers.formats.nortek.configuration import (
    HARDWARE,
    HEAD,
    LENGTHS,
    USER,
    ConfigurationRecords,
    pack_record,
)
from drivers.formats.packing import (
    BAD_VELOCITY,
    BaseEncoder,
    Rows,
    attitude_counts,
    calendar,
    counts,
    put,
    put_angles,
    repeated,
    require,
)
from drivers.formats.profiles import Layout
from drivers.heads import Head, Readings

_SENSORS = records.HAS_PRESSURE | records.HAS_COMPASS | records.HAS_TILT
_SERIAL_OUTPUT = 1 << 5
_BATTERY, _SOUND_SPEED = 135, 15000
# An ideal fixed probe, whose bisectors lean 15°, in 1/4096.
_VECTOR_MATRIX = (10551, -5275, -5275, 0, 9137, -9137, 1413, 1413, 1413)
# From XYZ to the IMU's axes, and from north, east and down to east, north and up.
_TO_IMU = np.array([[0, 0, 1], [0, 1, 0], [-1, 0, 0]])
_FROM_NED = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]])


class _ClassicEncoder(BaseEncoder):
    def __init__(self, head: Head, flipped: bool, configuration: list[bytes]) -> None:
        require(
            not head.vertical_beam and not head.single_beam, "this instrument has three slanted beams only"
        )
        require(max(abs(head.pitch_deg), abs(head.roll_deg)) <= 180, "pitch and roll lie within ±180°")
        require(not head.bottom_track, "this instrument has no bottom track")
        self._attitude = attitude_counts(head, 10)
        self._status = records.FLIPPED * flipped
        self._records = ConfigurationRecords(configuration)
        self.rotation = np.empty((3, 3))
        interpreted(fill_rotation)(*np.divide(self._attitude, 10), flipped, self.rotation)

    def preamble(self, time_ns: int) -> bytes:
        return bytes(self._records)


class VectorEncoder(_ClassicEncoder):
    def __init__(self, head: Head) -> None:
        require(head.cells == 1, "a Vector has one cell")
        require(head.rate_hz in (1, 2, 4, 8, 16, 32, 64), "a Vector's rate is 1, 2, 4, 8, 16, 32 or 64 Hz")
        self._rate_hz, self._has_imu = int(head.rate_hz), head.has_imu
        configuration = [
            *_identity(
                "VEC", head.serial, 6000, _VECTOR_MATRIX, records.HAS_PRESSURE if head.has_imu else _SENSORS
            ),
            _user(averaging=records.TIMER_HZ // self._rate_hz, frame=1, cells=1, interval_s=600),
        ]
        # The probe looks along -Z, so it looks up when the housing is upside down.
        super().__init__(head, head.looking_up, configuration)
        layout = vector_layout.make_layout(
            Settings(self._records, NO_HINTS), float(head.rate_hz), has_imu=False
        )
        assert isinstance(layout, Layout)
        self.setup = layout.setup

    def _pack(self, readings: Readings) -> bytes:
        period_ns = SECOND_NS // self._rate_hz
        index = (readings.time_ns + period_ns // 2) // period_ns
        samples = repeated(bytes([0xA5, records.SAMPLE]).ljust(24, b"\0"), len(index))
        samples[:, 3] = index % 256
        _put_pressure(samples, 4, 6, readings)
        put(samples, 10, counts(readings.channels_m_s, 1e-3, "<i2", BAD_VELOCITY))
        put(samples, 16, counts(readings.amplitude_db, records.DB_PER_COUNT, "u1"))
        put(samples, 19, counts(readings.correlation_pct, 1, "u1"))
        sensors = _BATTERY, _SOUND_SPEED, *self._attitude, _temperature(readings), self._status
        systems = repeated(pack_record(records.SYSTEM, 28, "6x2H4hxB", *sensors), len(index))
        _put_clock(systems, index * period_ns)
        if self._has_imu:
            systems[:, 14:20] = 0
        elif readings.rotation is not None:
            put_angles(systems, 14, angles_deg(readings.rotation, bool(self._status)), 10)
        imu = [self._imu_records(index, readings)] if self._has_imu else []
        rows = np.hstack([_checksummed(each) for each in (systems, samples, *imu)])
        # A system record goes before the first sample of each second.
        sent = np.ones(rows.shape, np.bool_)
        sent[index % self._rate_hz != 0, :28] = False
        return rows[sent].tobytes()

    def _imu_records(self, index: Integers, readings: Readings) -> Rows:
        rotation, in_g, rate_rad_s = self._inertial(readings)
        rows = repeated(pack_record(records.IMU, 86, "xB", records.IMU_RATES), len(index))
        rows[:, 4] = index % 256
        put(rows, 6, np.hstack([in_g @ _TO_IMU.T, rate_rad_s @ _TO_IMU.T]).astype("<f4"))
        put(rows, 42, (_TO_IMU @ rotation.swapaxes(1, 2) @ _FROM_NED).astype("<f4"))
        put(rows, 78, (index * records.IMU_TIMER_HZ // self._rate_hz).astype("<u4"))
        return rows


class AwacEncoder(_ClassicEncoder):
    def __init__(self, head: Head) -> None:
        interval_s = round(1 / head.rate_hz) if head.rate_hz > 0 else 0
        require(
            1 <= interval_s <= 65535 and abs(interval_s * head.rate_hz - 1) < 1e-6,
            "an AWAC's rate is one profile in a whole number of seconds, such as 1 or 0.5 Hz",
        )
        require(not head.has_imu, "an AWAC has no IMU")
        require(1 <= head.cells <= 128, "an AWAC has 1 to 128 cells")
        require(0.25 <= head.cell_size_m <= 8, "an AWAC's cells are 0.25 to 8 m long")
        require(0 <= head.blanking_m <= 65, "an AWAC's blanking is 0 to 65 m")
        first_m, slant = head.blanking_m + head.cell_size_m, profile_layout.SLANT
        matrix = counts(symmetric_matrix(3, profile_layout.BEAM_ANGLE_DEG), 1 / 4096, "<i2")
        user = _user(
            averaging=1,
            frame=2,
            cells=head.cells,
            interval_s=interval_s,
            blanking=round(first_m / slant / profile_layout.BLANKING_M_PER_COUNT),
            cell=round(256 * head.cell_size_m / slant / profile_layout.CELL_M_PER_COUNT[1000]),
        )
        identity = _identity("WPR", head.serial, 1000, matrix.ravel().tolist())
        super().__init__(head, not head.looking_up, [*identity, user])
        self._length = records.DATA_OFFSETS[records.AWAC] + 9 * head.cells + head.cells % 2 + 2
        layout = profile_layout.make_layout(
            pack_record(records.AWAC, self._length, ""), Settings(self._records, NO_HINTS)
        )
        assert isinstance(layout, Layout)
        self.setup = layout.setup

    def _pack(self, readings: Readings) -> bytes:
        sensors = _BATTERY, _SOUND_SPEED, *self._attitude, self._status, _temperature(readings)
        rows = repeated(
            pack_record(records.AWAC, self._length, "10x2H3hxB2xh", *sensors), len(readings.time_ns)
        )
        _put_clock(rows, readings.time_ns)
        _put_pressure(rows, 24, 26, readings)
        at = records.DATA_OFFSETS[records.AWAC]
        put(rows, at, counts(readings.channels_m_s, 1e-3, "<i2", BAD_VELOCITY))
        put(
            rows,
            at + 2 * readings.channels_m_s[0].size,
            counts(readings.amplitude_db, records.DB_PER_COUNT, "u1"),
        )
        return _checksummed(rows).tobytes()


def _identity(
    prefix: str, serial: int, frequency_khz: int, matrix: Iterable[int], sensors: int = _SENSORS
) -> list[bytes]:
    require(0 <= serial <= 99999, "this instrument's serial number has at most five digits")
    name = f"{prefix}{serial:5d}".encode()
    return [
        pack_record(HARDWARE, LENGTHS[HARDWARE], "14s24x4s", name, b"3.44"),
        pack_record(HEAD, LENGTHS[HEAD], "2H2x12s8x9h172xH", sensors, frequency_khz, name, *matrix, 3),
    ]


def _user(
    *, averaging: int, frame: int, cells: int, interval_s: int, blanking: int = 16, cell: int = 7
) -> bytes:
    values = blanking, records.TIMER_HZ, 1, averaging, 3, frame, cells, cell, interval_s, _SERIAL_OUTPUT
    return pack_record(USER, LENGTHS[USER], "2xH4x4H12x4H18xH", *values)


def _temperature(readings: Readings) -> int:
    return int(counts(readings.temperature_c, 0.01, "<i2"))


def _put_clock(rows: Rows, time_ns: Integers) -> None:
    digits = calendar(time_ns, SECOND_NS)[:, [4, 5, 2, 3, 0, 1]] % 100
    rows[:, 4:10] = digits // 10 * 16 + digits % 10


def _put_pressure(rows: Rows, high_at: int, low_at: int, readings: Readings) -> None:
    pressure = counts(readings.pressure_dbar, 0.001, "<u4").clip(max=0xFFFFFF)
    rows[:, high_at] = pressure >> 16
    put(rows, low_at, pressure.astype("<u2"))


def _checksummed(rows: Rows) -> Rows:
    put(rows, rows.shape[1] - 2, row_checksums(rows[:, :-2]))
    return rows
