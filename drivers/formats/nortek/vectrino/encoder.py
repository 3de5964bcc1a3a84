"""A virtual down-looking Vectrino, in XYZ at 0.1 mm/s.

The format has no bad-value marker, so a NaN goes out as zero with no correlation. Its only clock is
the preamble's, in whole seconds: start on one for times to read back exactly.
"""

import struct
from datetime import UTC, datetime

import numpy as np

from drivers.formats.hints import NO_HINTS
from drivers.formats.nortek.checksum import row_checksums
from drivers.formats.nortek.configuration import ConfigurationRecords, pack_record
from drivers.formats.nortek.vectrino import records
from drivers.formats.packing import BaseEncoder, counts, put, repeated, require
from drivers.heads import Head, Readings
from drivers.pings import Setup

_NOISE_COUNTS = 12
_LAGS_US = 70, 160


class VectrinoEncoder(BaseEncoder):
    def __init__(self, head: Head) -> None:
        require(head.cells == 1 and not head.vertical_beam, "a Vectrino has one cell and no vertical beam")
        require(not head.single_beam, "a Vectrino has four beams")
        require(not head.has_imu and not head.bottom_track, "a Vectrino has no IMU and no bottom track")
        require(1 <= head.rate_hz <= 200, "a Vectrino samples at 1 to 200 Hz")
        divisor = round(records.TIMER_HZ / head.rate_hz)
        require(
            abs(divisor * head.rate_hz - records.TIMER_HZ) < 1e-6,
            f"a Vectrino's rate is {records.TIMER_HZ} Hz over a whole number, such as 25, 50, 100 or 200",
        )
        self._period_ns = divisor * 10**9 // records.TIMER_HZ
        self._configuration = [
            _record(records.HARDWARE, "14s24x4s", f"VNO{head.serial:5d}".encode(), b"1.31"),
            _record(records.HEAD, "2xH2x12s8x16h158xH", 10000, b"VCN 0001", *records.NOMINAL_MATRIX, 4),
            _record(records.USER, "12xHH12xH24xH388x2H", divisor, 4, 1, 1 << 4, *_LAGS_US),
        ]
        configuration = ConfigurationRecords(self._configuration)
        setup = records.make_setup(configuration, NO_HINTS, has_clock=True, z2_seen=True)
        assert isinstance(setup, Setup)
        self.setup = setup
        self.rotation = np.eye(3)

    def preamble(self, time_ns: int) -> bytes:
        header = _record(records.HEADER, "4x2H4B4xhH", *_LAGS_US, *[_NOISE_COUNTS] * 4, 2000, 14820)
        clock = bytes.fromhex(datetime.fromtimestamp(time_ns // 10**9, UTC).strftime("%M%S%d%H%y%m"))
        return b"".join(
            [*self._configuration, header, _record(records.FILE_INFO, "6s10s", clock, b"File info:")]
        )

    def _pack(self, readings: Readings) -> bytes:
        rows = repeated(
            struct.pack("3B19x", 0xA5, records.SAMPLE, records.FINE_SCALE | 3), len(readings.time_ns)
        )
        rows[:, 3] = (readings.time_ns + self._period_ns // 2) // self._period_ns % 256
        lost = np.isnan(readings.channels_m_s).any(axis=1, keepdims=True)
        put(rows, 4, counts(readings.channels_m_s, 1e-4, "<i2"))
        put(rows, 12, counts(10 ** (readings.amplitude_db / 20), 1, "u1"))
        put(rows, 16, counts(np.where(lost, 0, readings.correlation_pct), 1, "u1"))
        put(rows, 20, row_checksums(rows[:, :20]))
        return rows.tobytes()


def _record(record_id: int, layout: str, *values: int | bytes) -> bytes:
    return pack_record(record_id, records.LENGTHS[record_id], layout, *values)
