"""The Vector's samples.

A sample comes out with its last byte, or with its IMU record. Only after a start, a burst header or a cut
link are samples buffered, until a system record tells their time; they are then dated back from it.
"""

import numpy as np

from drivers.formats.fields import NO_TIME, SECOND_NS, Bytes, Integers
from drivers.formats.framing import join_frames
from drivers.formats.hints import Hints
from drivers.formats.nortek.classic import records
from drivers.formats.nortek.classic.frames import clock_ns
from drivers.formats.nortek.classic.settings import Settings
from drivers.formats.nortek.classic.vector_buffer import RecordBuffer
from drivers.formats.nortek.classic.vector_layout import make_layout, maybe_configured_rate_hz
from drivers.formats.nortek.classic.vector_unpack import (
    COUNTER,
    IMU_LAG_RECORDS,
    LAST,
    NO_COUNTER,
    PERIOD,
    STAMP,
    STATUS_AT,
    TRUE_RATE,
    UNSYNCED,
    new_timing,
    seed_vote,
    unpack,
)
from drivers.formats.nortek.configuration import ConfigurationRecords
from drivers.formats.profiles import Layout
from drivers.pings import Decoded, Incomplete, Samples, Skipped

# Eight seconds at 64 Hz with an IMU.
MAX_BUFFERED_RECORDS = 1024
_RECORDS_TO_JUDGE_IMU = 6
_FINE_MODE = 1 << 4


class Vector:
    def __init__(self, configuration: ConfigurationRecords, hints: Hints) -> None:
        self._configuration, self._hints = configuration, hints
        self._timing = new_timing()
        self._system = np.zeros(24, np.uint8)
        self._buffer: RecordBuffer | None = RecordBuffer()
        # A sample that awaits its IMU record, and any system record that came between.
        self._waiting: list[bytes] = []
        self._noise_db: Samples | None = None
        self._layout: Layout | None = None
        self._settings: Settings | None = None
        self._has_layout = self._has_imu = False
        self._counted_hz: float | None = None

    def read(self, data: Bytes, frames: Integers, out: list[Decoded]) -> None:
        """Decode `frames`, which are sample, system and IMU records."""
        while len(frames):
            if self._buffer is not None:
                self._buffer.add(data, int(frames[0, 0]), int(frames[0, 1]))
                frames = frames[1:]
                self._try_release(self._buffer, len(self._buffer.records) >= MAX_BUFFERED_RECORDS, out)
            else:
                data, frames = self._decode_unbuffered(data, frames, out)

    def begin_burst(self, data: Bytes, at: int, out: list[Decoded]) -> None:
        self.flush(out)
        noise = data[at + 12 : at + 15]
        self._noise_db = noise[:, None] * np.float32(records.DB_PER_COUNT) if noise.all() else None
        timing = self._timing
        timing[COUNTER], timing[STAMP], timing[UNSYNCED] = 0xFF, NO_TIME, 1
        # If no system record follows, start a second after the header: sampling begins no earlier.
        timing[LAST] = max(timing[LAST], clock_ns(data, at) + SECOND_NS)

    def reconfigure(self) -> None:
        """Call `flush` before the configuration changes, and this after."""
        self._settings = self._counted_hz = None
        self._has_layout = self._has_imu = False
        self._timing[COUNTER], self._timing[STAMP], self._timing[UNSYNCED] = NO_COUNTER, NO_TIME, 1

    def flush(self, out: list[Decoded]) -> None:
        """Decode all buffered records, since the samples that follow may not continue them."""
        while self._buffer is not None and self._buffer.records:
            self._try_release(self._buffer, True, out)
        if self._waiting:
            waiting, self._waiting = self._waiting, []
            self._unpack(*join_frames(waiting), out)
        self._buffer = RecordBuffer()

    def _decode_unbuffered(self, data: Bytes, frames: Integers, out: list[Decoded]) -> tuple[Bytes, Integers]:
        """Decode records as they come. Return those that are left if the set-up turns out to have changed."""
        if self._waiting:
            waiting, self._waiting = self._waiting, []
            data, frames = join_frames(
                waiting + [data[start:stop].tobytes() for start, stop in frames.tolist()]
            )
        ready = len(frames)
        if self._has_imu:
            ids = [data[start + 1] for start, _ in frames[-IMU_LAG_RECORDS:].tolist()]
            ready -= 1 if ids[-1] == records.SAMPLE else 2 if ids == [records.SAMPLE, records.SYSTEM] else 0
        used = self._unpack(data, frames[:ready], out) if ready else 0
        if self._buffer is not None:
            return data, frames[used:]
        if ready < len(frames):
            self._waiting = [data[start:stop].tobytes() for start, stop in frames[ready:].tolist()]
        return data, frames[:0]

    def _unpack(self, data: Bytes, frames: Integers, out: list[Decoded]) -> int:
        layout, timing = self._layout, self._timing
        assert layout is not None
        block, applied = layout.new_block(len(frames)), np.empty((len(frames), 3, 3), np.float32)
        used, count = unpack(data, frames, self._has_imu, timing, self._system, block, applied)
        if count:
            if count < len(frames):
                block = block.first(count)
            snr_db = None if self._noise_db is None else block.amplitude - self._noise_db
            out.append(layout.pings(block, applied, snr_db))
        if timing[TRUE_RATE]:
            self._counted_hz, timing[TRUE_RATE] = float(timing[TRUE_RATE]), 0
            if self._hints.rate_hz is None:
                self._configuration.recalled.clear()  # the instrument has been set up anew since
            self._settings, self._has_layout, self._buffer = None, False, RecordBuffer()
        elif used < len(frames):
            self._has_imu, self._has_layout, self._buffer = True, False, RecordBuffer()
        return used

    def _try_release(self, buffer: RecordBuffer, force: bool, out: list[Decoded]) -> None:
        if not buffer.samples:
            if force:
                self._buffer = RecordBuffer()
            return
        if buffer.stamp_ns is None and not force:
            return
        if not self._has_layout:
            made = self._maybe_build_layout(buffer, force)
            if made is None:
                return
            if isinstance(made, Incomplete):
                out.append(made)
                self._buffer = RecordBuffer()
                return
        if buffer.first_system is not None:
            self._system[:] = np.frombuffer(buffer.first_system, np.uint8, len(self._system))
        elif not self._system[0]:
            user = Settings(self._configuration, self._hints).user()
            if user is None:
                n_bytes = sum(map(len, buffer.records))
                out.append(Skipped(n_bytes, "Vector samples with no system record to give their unit"))
                self._buffer = RecordBuffer()
                return
            self._system[STATUS_AT] = records.FINE_SCALE if user.mode & _FINE_MODE else 0
        self._backdate(buffer)
        self._buffer = None
        self.read(*join_frames(buffer.records), out)

    def _backdate(self, buffer: RecordBuffer) -> None:
        """Time the samples that came before the first stamp."""
        if buffer.stamp_ns is None or buffer.steps_before_stamp < 0:
            return
        timing = self._timing
        seed_vote(timing, int(self._system[STATUS_AT]))
        steps = (buffer.first_counter - timing[COUNTER]) % 256 + buffer.steps_before_stamp
        # The count goes on through a short cut.
        if timing[UNSYNCED] or not 0 < buffer.stamp_ns - timing[LAST] - steps * timing[PERIOD] <= SECOND_NS:
            timing[STAMP] = buffer.stamp_ns - (buffer.steps_before_stamp + 1) * timing[PERIOD]
            timing[COUNTER], timing[UNSYNCED] = NO_COUNTER, 1

    def _maybe_build_layout(self, buffer: RecordBuffer, force: bool) -> Layout | Incomplete | None:
        """Build the layout, or return None to wait for more records to show the rate or an IMU."""
        if self._settings is None:
            self._configuration.forget_unless(("VEC",))
            self._settings = Settings(self._configuration, self._hints)
        settings = self._settings
        # Suspect an IMU if the head lists no compass and the system record's angles are all zero.
        no_angles = buffer.first_system is None or not any(buffer.first_system[14:20])
        may_have_imu = no_angles and (settings.head() is None or settings.lacks(records.HAS_COMPASS))
        self._has_imu |= bool(buffer.imu_ticks)
        if (may_have_imu or self._has_imu) and buffer.samples < _RECORDS_TO_JUDGE_IMU and not force:
            return None
        rate_hz = buffer.maybe_imu_rate_hz()
        if self._counted_hz and (rate_hz is None or abs(rate_hz - self._counted_hz) >= 1):
            rate_hz = self._counted_hz
        rate_hz = rate_hz or maybe_configured_rate_hz(settings)
        if rate_hz is None and (force or any(record[1] == records.SYSTEM for record in buffer.records[-2:])):
            rate_hz = buffer.maybe_counted_rate_hz()
        if rate_hz is None and not force:
            return None
        made = make_layout(settings, rate_hz, has_imu=self._has_imu)
        if rate_hz and isinstance(made, Layout):
            self._layout = made.reusing_setup(self._layout)
            self._timing[PERIOD], self._has_layout = round(SECOND_NS / rate_hz), True
        return made
