"""A virtual Signature 1000 in burst mode, in beam coordinates."""

import struct

import numpy as np

from drivers.compiled import interpreted
from drivers.formats.hints import NO_HINTS
from drivers.formats.nortek.ad2cp import records
from drivers.formats.nortek.ad2cp.configuration import Configuration
from drivers.formats.nortek.ad2cp.layout import AZIMUTH_DEG, Header, make_layout
from drivers.formats.nortek.attitude import fill_rotation
from drivers.formats.nortek.checksum import row_checksums
from drivers.formats.packing import (
    BAD_VELOCITY,
    BaseEncoder,
    Rows,
    attitude_counts,
    calendar,
    counts,
    put,
    repeated,
    require,
)
from drivers.formats.profiles import Layout
from drivers.heads import Head, Readings

_CONTENTS = 0xEF  # every sensor valid; velocity, amplitude and correlation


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
        if not self._head.vertical_beam:
            return slanted.tobytes()
        lead_ns = round(min(0.5 / self._head.rate_hz, 0.125) * 1e9)
        vertical = _framed(records.VERTICAL, self._payloads(self._vertical, readings, slice(4, 5), lead_ns))
        return np.hstack([vertical, slanted]).tobytes()

    def _configuration(self) -> bytes:
        head = self._head
        beams = 1 if head.single_beam else 4 + head.vertical_beam
        lines = [
            f'ID,STR="Signature1000",SN={head.serial}',
            "GETPLAN,AVG=0,BURST=1,MIBURST=3600,SA=35.0,SO=1,FREQ=1000",
            f"GETBURST,NC={head.cells},NB={beams},CS={head.cell_size_m:.3f},"
            f'BD={head.blanking_m:.3f},CY="BEAM",SR={f"{head.rate_hz:.9f}".rstrip("0").rstrip(".")},'
            f"NS={max(2, round(3600 * head.rate_hz))},VR=5.00,DF=3,NPING=1,"
            f"CH={5 * head.single_beam},VR5=5.00,DISV=0",
            *(f"BEAMCFGLIST,BEAM={beam},THETA=25.00,PHI={phi:.2f}" for beam, phi in AZIMUTH_DEG.items()),
            "BEAMCFGLIST,BEAM=5,THETA=0.00,PHI=0.00",
        ]
        return "".join(line + "\r\n" for line in lines).encode()

    def _template(self, beams: int, beam_map: int) -> bytes:
        head = self._head
        payload = bytearray(records.COMMON_BYTES + 4 * beams * head.cells)
        struct.pack_into("<BBHI", payload, 0, 3, records.COMMON_BYTES, _CONTENTS, head.serial)
        struct.pack_into("<H6xHhh", payload, 16, 15000, *self._attitude)
        shape = beams << 12 | 2 << 10 | head.cells
        span_mm_s = round(2000 * (head.ambiguity_m_s or 5.2))
        size_mm, blanking_cm = round(head.cell_size_m * 1000), round(head.blanking_m * 100)
        struct.pack_into("<3H2xH", payload, 30, shape, size_mm, blanking_cm, 180)
        struct.pack_into(
            "<3h2H2xb", payload, 46, *counts(self.rotation[2], 2**-14, "<i2"), span_mm_s, beam_map, -3
        )
        orientation = records.Z_UP if head.looking_up else records.Z_DOWN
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
        return rows


def _framed(record_id: int, payloads: Rows) -> Rows:
    headers = repeated(struct.pack("<4BH4x", 0xA5, 10, record_id, 0x10, payloads.shape[1]), len(payloads))
    put(headers, 6, row_checksums(payloads))
    put(headers, 8, row_checksums(headers[:, :8]))
    return np.hstack([headers, payloads])
