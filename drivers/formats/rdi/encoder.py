"""A virtual Workhorse or Sentinel V: single pings in beam coordinates, stamped to 10 ms."""

import struct
from itertools import accumulate

import numpy as np

from drivers.compiled import interpreted
from drivers.formats.hints import NO_HINTS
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
from drivers.formats.rdi import blocks
from drivers.formats.rdi.attitude import angles_deg, fill_rotation
from drivers.formats.rdi.geometry import nominal_matrix
from drivers.formats.rdi.layout import make_layout
from drivers.heads import Head, Readings


class WorkhorseEncoder(BaseEncoder):
    _SENTINEL = False

    def __init__(self, head: Head) -> None:
        require(self._SENTINEL or not head.vertical_beam, "a Workhorse has no vertical beam")
        require(not head.single_beam, "an RDI profiler has four slanted beams")
        require(1 <= head.cells <= 255, "an RDI profiler has 1 to 255 cells")
        require(0.01 <= head.cell_size_m <= 65, "an RDI profiler's cells are 0.01 to 65 m long")
        require(0 <= head.blanking_m <= 65, "an RDI profiler's blanking is 0 to 65 m")
        require(0 < head.rate_hz <= 100, "an RDI profiler's rate is above 0 and at most 100 Hz")
        require(abs(head.pitch_deg) < 90 and abs(head.roll_deg) <= 180, "pitch lies within ±90°, roll ±180°")
        require(0 <= head.serial < 2**32, "an RDI profiler's serial number fits 32 bits")
        require(not head.has_imu, "an RDI profiler has no IMU")
        self._head = head
        attitude = attitude_counts(head, 100)
        self.rotation = np.empty((3, 3))
        interpreted(fill_rotation)(*np.divide(attitude, 100), head.looking_up, self.rotation)

        bodies = self._bodies(attitude)
        found = {column: struct.pack("<H", blocks.IDS[column]) + body for column, body in bodies.items()}
        *offsets, end = accumulate(map(len, found.values()), initial=6 + 2 * len(found))
        self._offsets = dict(zip(found, offsets, strict=True))
        header = struct.pack(f"<2sHxB{len(found)}H", b"\x7f\x7f", end + 2, len(found), *offsets)
        self._template = header + b"".join(found.values()) + bytes(4)
        layout = make_layout(found, NO_HINTS)
        assert isinstance(layout, Layout)
        self.setup = layout.setup

    def preamble(self, time_ns: int) -> bytes:
        """Return no bytes, since every ensemble holds its own set-up."""
        return b""

    def _pack(self, readings: Readings) -> bytes:
        rows = repeated(self._template, len(readings.time_ns))
        self._put_leader(rows, readings)
        profiles = (
            counts(readings.channels_m_s, 0.001, "<i2", BAD_VELOCITY),
            counts(readings.correlation_pct, blocks.CORRELATION_UNIT_PCT, "u1"),
            counts(readings.amplitude_db, blocks.ECHO_UNIT_DB, "u1"),
        )
        for index, profile in enumerate(profiles):
            put(rows, self._offsets[blocks.VELOCITY + index] + 2, profile[:, :4].transpose(0, 2, 1))
            if self._head.vertical_beam:
                put(rows, self._offsets[blocks.VERTICAL_VELOCITY + index] + 2, profile[:, 4])
        if self._head.bottom_track:
            bed_m_s, distance_m = self._bed_track(readings)
            put(rows, self._offsets[blocks.TRACK] + 16, counts(distance_m, 0.01, "<u2"))
            put(rows, self._offsets[blocks.TRACK] + 24, counts(bed_m_s, 0.001, "<i2", BAD_VELOCITY))
        put(rows, rows.shape[1] - 2, rows.sum(axis=1, dtype=np.int64).astype("<u2"))
        return rows.tobytes()

    def _put_leader(self, rows: Rows, readings: Readings) -> None:
        at = self._offsets[blocks.VARIABLE]
        number = np.rint(readings.time_ns * 1e-9 * self._head.rate_hz).astype(np.int64)
        put(rows, at + 2, number.astype("<u2"))
        rows[:, at + 11] = number >> 16 & 0xFF
        clock = calendar(readings.time_ns, 10_000_000)
        rows[:, at + 57], clock[:, 0] = np.divmod(clock[:, 0], 100)
        rows[:, at + 4 : at + 11] = rows[:, at + 58 : at + 65] = clock
        put(rows, at + 26, counts(np.full(len(rows), readings.temperature_c), 0.01, "<i2"))
        if readings.rotation is not None:
            put_angles(rows, at + 18, angles_deg(readings.rotation, self._head.looking_up), 100)
        put(rows, at + 48, counts(readings.pressure_dbar, 0.001, "<i4"))

    def _bodies(self, attitude: tuple[int, int, int]) -> dict[int, bytes]:
        """Each block after its id, with zeros for what changes from ping to ping."""
        head, cells = self._head, self._head.cells
        size_cm, blank_cm = round(head.cell_size_m * 100), round(head.blanking_m * 100)
        firmware, beams, angle_deg = (
            (47, 0x47 + 0x10 * head.vertical_beam, 25) if self._SENTINEL else (50, 0x41, 20)
        )
        system = 0x43 | blocks.CONVEX | blocks.LOOKING_UP * head.looking_up
        fixed = struct.pack("<4B2x2B3H2B", firmware, 20, system, beams, 4, cells, 1, size_cm, blank_cm, 1, 64)
        fixed += struct.pack("<12x2B2H18xIB", 0x7D, 0x3D, blank_cm + size_cm, size_cm, head.serial, angle_deg)
        spare = bytes(self._SENTINEL)
        bodies = {
            blocks.FIXED: fixed + spare,
            blocks.VARIABLE: struct.pack("<12xH2xHhhH39x", 1500, *attitude, 35) + spare,
            blocks.VELOCITY: bytes(8 * cells),
            blocks.CORRELATION: bytes(4 * cells),
            blocks.ECHO: bytes(4 * cells),
        }
        if head.vertical_beam:
            bodies[blocks.VERTICAL_LEADER] = struct.pack("<5H28x", cells, 1, size_cm, blank_cm + size_cm, 1)
            bodies[blocks.VERTICAL_VELOCITY] = bytes(2 * cells)
            bodies[blocks.VERTICAL_CORRELATION] = bodies[blocks.VERTICAL_ECHO] = bytes(cells)
        if head.bottom_track:
            bodies[blocks.TRACK] = struct.pack("<H81x", 1)
        if self._SENTINEL:
            bodies[blocks.MATRIX] = counts(nominal_matrix(angle_deg), 1e-4, "<i2").tobytes()
        return bodies


class SentinelEncoder(WorkhorseEncoder):
    _SENTINEL = True
