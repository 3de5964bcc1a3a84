"""A virtual Signature 1000 in burst mode, in beam coordinates."""

import struct

import numpy as np

from drivers.compiled import interpreted
from drivers.formats.hints import NO_HINTS
from drivers.formats.nortek.ad2cp import records
from drivers.formats.nortek.ad2cp.configuration import Configuration
from drivers.formats.nortek.ad2cp.layout import AZIMUTH_DEG, Header, make_layout
from drivers.formats.nortek.attitude import angles_deg, fill_rotation
from drivers.formats.nortek.checksum import row_checksums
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

_CONTENTS = 0xEF  # every sensor valid; velocity, amplitude and correlation
_TRACK_CONTENTS, _TRACK_BYTES = 0x32F, 78  # likewise; velocity, distance and figure of merit


class SignatureEncoder(BaseEncoder):
    def __init__(self, head: Head) -> None:
        require(1 <= head.cells <= 1023, "a Signature has 1 to 1023 cells")
        require(0.001 <= head.cell_size_m <= 65, "a Signature's cells are 0.001 to 65 m long")
        require(0 <= head.blanking_m <= 65, "a Signature's blanking is 0 to 65 m")
        require(0 < head.rate_hz <= 1000, "a Signature's rate is above 0 and at most 1000 Hz")
        require(max(abs(head.pitch_deg), abs(head.roll_deg)) <= 180, "pitch and roll lie within ±180°")
        require(0 <= head.serial < 2**32, "a Signature's serial number fits 32 bits")
        require(not (head.single_beam and head.vertical_beam), "a single-beam head has no second beam")
        require(0.1 <= (head.ambiguity_m_s or 1) <= 10, "a Signature's velocity range is 0.1 to 10 m/s")
        require(not (head.single_beam and head.bottom_track), "a single-beam head has no bottom track")
        self._head = head
        self._attitude = attitude_counts(head, 100)
        self.rotation = np.empty((3, 3))
        interpreted(fill_rotation)(*np.divide(self._attitude, 100), not head.looking_up, self.rotation)
        self._slanted = self._template(beams=4, beam_map=0x4321)
        self._vertical = self._template(beams=1, beam_map=0x5)
        layout = make_layout(
            Header.parse(self._vertical if head.single_beam else self._slanted),
            None,
            is_burst=True,
            series="",
            configuration=Configuration.parse(self._configuration()),
            hints=NO_HINTS,
        )
        assert isinstance(layout, Layout)
        self.setup = layout.setup

    def preamble(self, time_ns: int) -> bytes:
        payload = bytes([records.FIRST_CONFIGURATION_TAG]) + self._configuration() + b"\0"
        payload += b"\0" * (len(payload) % 2)
        return _framed(records.TEXT, repeated(payload, 1)).tobytes()

    def _pack(self, readings: Readings) -> bytes:
        if self._head.single_beam:
            return _framed(
                records.VERTICAL, self._payloads(self._vertical, readings, slice(0, 1), 0)
            ).tobytes()
        slanted = _framed(records.BURST, self._payloads(self._slanted, readings, slice(0, 4), 0))
        before = []
        if self._head.bottom_track:
            before.append(_framed(records.TRACK, self._tracks(slanted[:, 10:], readings)))
        if self._head.vertical_beam:
            lead_ns = round(min(0.5 / self._head.rate_hz, 0.125) * 1e9)
            before.append(
                _framed(records.VERTICAL, self._payloads(self._vertical, readings, slice(4, 5), lead_ns))
            )
        return np.hstack([*before, slanted]).tobytes()

    def _configuration(self) -> bytes:
        head = self._head
        beams = 1 if head.single_beam else 4 + head.vertical_beam
        lines = [
            f'ID,STR="Signature1000",SN={head.serial}',
            "GETPLAN,AVG=0,BURST=1,MIBURST=3600,SA=35.0,SO=1,FREQ=1000",
            f"GETBURST,NC={head.cells},NB={beams},CS={head.cell_size_m:.3f},"
            f'BD={head.blanking_m:.3f},CY="BEAM",SR={f"{head.rate_hz:.9f}".rstrip("0").rstrip(".")},'
            f"NS={max(2, round(3600 * head.rate_hz))},VR=5.00,DF=3,NPING=1,"
            f"CH={5 * head.single_beam},VR5=5.00,DISV=0" + ",BT=1" * head.bottom_track,
            *(f"BEAMCFGLIST,BEAM={beam},THETA=25.00,PHI={phi:.2f}" for beam, phi in AZIMUTH_DEG.items()),
            "BEAMCFGLIST,BEAM=5,THETA=0.00,PHI=0.00",
        ]
        return "".join(line + "\r\n" for line in lines).encode()

    def _template(self, beams: int, beam_map: int) -> bytes:
        head = self._head
        payload = bytearray(records.COMMON_BYTES + 4 * beams * head.cells + records.AHRS_BYTES * head.has_imu)
        contents = _CONTENTS | records.HAS_AHRS * head.has_imu
        struct.pack_into("<BBHI", payload, 0, 3, records.COMMON_BYTES, contents, head.serial)
        struct.pack_into("<H6xHhh", payload, 16, 15000, *self._attitude)
        shape = beams << 12 | 2 << 10 | head.cells
        span_mm_s = round(2000 * (head.ambiguity_m_s or 5.2))
        size_mm, blanking_cm = round(head.cell_size_m * 1000), round(head.blanking_m * 100)
        struct.pack_into("<3H2xH", payload, 30, shape, size_mm, blanking_cm, 180)
        struct.pack_into("<2H2xb", payload, 52, span_mm_s, beam_map, -3)
        orientation = records.AHRS if head.has_imu else records.Z_UP if head.looking_up else records.Z_DOWN
        struct.pack_into("<I", payload, 68, orientation << records.ORIENTATION_SHIFT | records.BLANKING_IN_CM)
        return bytes(payload)

    def _payloads(self, template: bytes, readings: Readings, beams: slice, lead_ns: int) -> Rows:
        rows = repeated(template, len(readings.time_ns))
        clock = calendar(readings.time_ns - lead_ns, 100_000)
        rows[:, 8:14] = clock[:, :6] - [1900, 1, 0, 0, 0, 0]
        put(rows, 14, clock[:, 6].astype("<u2"))
        put(rows, 18, counts(np.full(len(rows), readings.temperature_c), 0.01, "<i2"))
        put(rows, 20, counts(readings.pressure_dbar, 0.001, "<u4"))
        put(rows, 72, (np.rint(readings.time_ns * 1e-9 % 3600 * self._head.rate_hz) + 1).astype("<u4"))
        at, values = records.COMMON_BYTES, readings.channels_m_s[0, beams].size
        put(rows, at, counts(readings.channels_m_s[:, beams], 0.001, "<i2", BAD_VELOCITY))
        put(rows, at + 2 * values, counts(readings.amplitude_db[:, beams], 0.5, "u1"))
        put(rows, at + 3 * values, counts(readings.correlation_pct[:, beams], 1, "u1"))
        self._put_motion(rows, readings)
        return rows

    def _put_motion(self, rows: Rows, readings: Readings) -> None:
        head, (rotation, in_g, rate_rad_s) = self._head, self._inertial(readings)
        put(rows, records.ACCELERATION_AT, counts(in_g, 1 / records.COUNTS_PER_G, "<i2"))
        if head.has_imu or readings.rotation is not None:
            # An AHRS never flips its axes: looking down, its roll is near 180°.
            put_angles(rows, 24, angles_deg(rotation, not (head.looking_up or head.has_imu)), 100)
        if head.has_imu:
            # The quaternion is left as zeros.
            at = rows.shape[1] - records.AHRS_BYTES
            put(rows, at, rotation.astype("<f4"))
            put(rows, at + records.AHRS_RATES_AT, np.degrees(rate_rad_s).astype("<f4"))

    def _tracks(self, bursts: Rows, readings: Readings) -> Rows:
        """A record of bottom track for each burst's payload, with the same time and sensors."""
        rows = np.zeros((len(bursts), _TRACK_BYTES + 40), np.uint8)
        rows[:, :52], rows[:, 70:74] = bursts[:, :52], bursts[:, 68:72]
        rows[:, :4] = np.frombuffer(struct.pack("<2BH", 1, _TRACK_BYTES, _TRACK_CONTENTS), np.uint8)
        rows[:, 56:61] = np.frombuffer(struct.pack("<H2xb", 0x4321, -5), np.uint8)
        bed_m_s, distance_m = self._bed_track(readings)
        put(rows, _TRACK_BYTES, counts(bed_m_s, 1e-5, "<i4", -1_000_000))
        put(rows, _TRACK_BYTES + 16, counts(distance_m, 0.001, "<i4", -1))
        put(rows, _TRACK_BYTES + 32, np.where(np.isnan(bed_m_s), 0xFFFF, 100).astype("<u2"))
        return rows


def _framed(record_id: int, payloads: Rows) -> Rows:
    headers = repeated(struct.pack("<4BH4x", 0xA5, 10, record_id, 0x10, payloads.shape[1]), len(payloads))
    put(headers, 6, row_checksums(payloads))
    put(headers, 8, row_checksums(headers[:, :8]))
    return np.hstack([headers, payloads])
