"""The records that a Vector's decoder buffers until it knows the time, the rate and if there is an IMU."""

from itertools import pairwise
from statistics import median_low

import numpy as np

from drivers.formats.fields import NO_TIME, Bytes
from drivers.formats.framing import join_frames
from drivers.formats.nortek.classic import records
from drivers.formats.nortek.classic import vector_unpack as kernels
from drivers.formats.nortek.classic.frames import clock_ns
from drivers.formats.profiles import empty_block


class RecordBuffer:
    def __init__(self) -> None:
        self.records: list[bytes] = []
        self.samples = 0
        self.first_counter = 0
        # Counter steps from the first sample to the last one before `stamp_ns`; -1 if there is none.
        self.steps_before_stamp = -1
        self.stamp_ns: int | None = None
        self.first_system: bytes | None = None
        # Each IMU record's counter and timer.
        self.imu_ticks: list[tuple[int, int]] = []
        self._counter = 0

    def add(self, data: Bytes, start: int, stop: int) -> None:
        record = data[start:stop].tobytes()
        self.records.append(record)
        if record[1] == records.SAMPLE:
            if not self.samples:
                self.first_counter, self._counter = record[3], record[3] - 1
            if self.stamp_ns is None:
                self.steps_before_stamp += (record[3] - self._counter) % 256
            self.samples, self._counter = self.samples + 1, record[3]
        elif record[1] == records.SYSTEM:
            self.first_system = self.first_system or record
            if self.stamp_ns is None and (stamp_ns := clock_ns(data, start)) != NO_TIME:
                self.stamp_ns = stamp_ns
        elif offset := kernels.matrix_offset(data, start, stop):
            self.imu_ticks.append((record[4], int.from_bytes(record[offset + 36 : offset + 40], "little")))

    def maybe_imu_rate_hz(self) -> float | None:
        """Return the rate by the IMU's timer, which paces in whole milliseconds: 32 Hz becomes 31 ms."""
        periods_ms = [
            round((ticks - earlier_ticks) % 2**32 / steps * 1000 / records.IMU_TIMER_HZ)
            for (earlier, earlier_ticks), (counter, ticks) in pairwise(self.imu_ticks)
            if (steps := (counter - earlier) % 256)
        ]
        period_ms = median_low(periods_ms) if periods_ms else 0
        return 1000 / period_ms if 10 <= period_ms <= 1000 else None

    def maybe_counted_rate_hz(self) -> float | None:
        # Unpack with a period of 1 ns: any real count per second contradicts that, and sets TRUE_RATE.
        timing = kernels.new_timing()
        timing[kernels.PERIOD] = 1
        data, frames = join_frames(self.records)
        block, applied = empty_block(len(frames), 3, 3, 3, 1, 0), np.empty((len(frames), 3, 3), np.float32)
        kernels.unpack(data, frames, True, timing, np.zeros(24, np.uint8), block, applied)
        return float(timing[kernels.TRUE_RATE]) or None
