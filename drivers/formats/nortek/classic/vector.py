"""The Vector's samples.

A sample comes out with its last byte, or with its IMU record. Only after a start, a burst header or a cut
link are samples held, until a system record tells their time; they are then dated back from it.
"""

import numpy as np

from drivers.formats.fields import NO_TIME, SECOND_NS, Bytes, Integers
from drivers.formats.framing import joined
from drivers.formats.hints import Hints
from drivers.formats.nortek.classic import records
from drivers.formats.nortek.classic.frames import clock_ns
from drivers.formats.nortek.classic.settings import Settings
from drivers.formats.nortek.classic.vector_held import Held
from drivers.formats.nortek.classic.vector_layout import make_layout, maybe_set_rate_hz
from drivers.formats.nortek.classic.vector_unpack import (
    ADRIFT,
    COUNTER,
    IMU_LAG_RECORDS,
    LAST,
    NO_COUNTER,
    PERIOD,
    STAMP,
    STATUS_AT,
    TRUE_RATE,
    new_timing,
    seed_vote,
    unpack,
)
from drivers.formats.nortek.configuration import ConfigurationRecords
from drivers.formats.profiles import Layout
from drivers.pings import Decoded, Incomplete, Samples, Skipped

# Eight seconds at 64 Hz with an IMU.
MAX_HELD_RECORDS = 1024
_RECORDS_TO_JUDGE_IMU = 6
_FINE_MODE = 1 << 4


class Vector:
    def __init__(self, configuration: ConfigurationRecords, hints: Hints) -> None:
        self._configuration, self._hints = configuration, hints
        self._timing = new_timing()
        self._system = np.zeros(24, np.uint8)
        self._held: Held | None = Held()
        # A sample that awaits its IMU record, and any system record that came between.
        self._waiting: list[bytes] = []
        self._noise_db: Samples | None = None
        self._layout: Layout | None = None
        self._settings: Settings | None = None
        self._is_laid_out = self._has_imu = False
        self._counted_hz: float | None = None

    def read(self, data: Bytes, frames: Integers, out: list[Decoded]) -> None:
        """Decode `frames`, which are sample, system and IMU records."""
        while len(frames):
            if self._held is not None:
                self._held.add(data, int(frames[0, 0]), int(frames[0, 1]))
                frames = frames[1:]
                self._try_release(self._held, len(self._held.records) >= MAX_HELD_RECORDS, out)
            else:
                data, frames = self._flow(data, frames, out)

    def begin_burst(self, data: Bytes, at: int, out: list[Decoded]) -> None:
        self.flush(out)
        noise = data[at + 12 : at + 15]
        self._noise_db = noise[:, None] * np.float32(records.DB_PER_COUNT) if noise.all() else None
        timing = self._timing
        timing[COUNTER], timing[STAMP], timing[ADRIFT] = 0xFF, NO_TIME, 1
        # Start a second after the header, the earliest that sampling begins, in case no system record follows.
        timing[LAST] = max(timing[LAST], clock_ns(data, at) + SECOND_NS)

    def reconfigure(self) -> None:
        """Call `flush` before the configuration changes, and this after."""
        self._settings = self._counted_hz = None
        self._is_laid_out = self._has_imu = False
        self._timing[COUNTER], self._timing[STAMP], self._timing[ADRIFT] = NO_COUNTER, NO_TIME, 1

    def flush(self, out: list[Decoded]) -> None:
        """Decode all buffered records, since the samples that follow may not continue them."""
        while self._held is not None and self._held.records:
            self._try_release(self._held, True, out)
        if self._waiting:
            waiting, self._waiting = self._waiting, []
            self._unpack(*joined(waiting), out)
        self._held = Held()

    def _flow(self, data: Bytes, frames: Integers, out: list[Decoded]) -> tuple[Bytes, Integers]:
        """Decode records as they come. Return those that are left if the set-up turns out to have changed."""
        if self._waiting:
            waiting, self._waiting = self._waiting, []
            data, frames = joined(waiting + [data[start:stop].tobytes() for start, stop in frames.tolist()])
        ready = len(frames)
        if self._has_imu:
            ids = [data[start + 1] for start, _ in frames[-IMU_LAG_RECORDS:].tolist()]
            ready -= 1 if ids[-1] == records.SAMPLE else 2 if ids == [records.SAMPLE, records.SYSTEM] else 0
        used = self._unpack(data, frames[:ready], out) if ready else 0
        if self._held is not None:
            return data, frames[used:]
        if ready < len(frames):
            self._waiting = [data[start:stop].tobytes() for start, stop in frames[ready:].tolist()]
        return data, frames[:0]

    def _unpack(self, data: Bytes, frames: Integers, out: list[Decoded]) -> int:
        layout, timing = self._layout, self._timing
        assert layout is not None
        block, turn = layout.new_block(len(frames)), np.empty((len(frames), 3, 3), np.float32)
        used, count = unpack(data, frames, self._has_imu, timing, self._system, block, turn)
        if count:
            if count < len(frames):
                block = block.first(count)
            snr_db = None if self._noise_db is None else block.amplitude - self._noise_db
            out.append(layout.pings(block, turn, snr_db))
        if timing[TRUE_RATE]:
            self._counted_hz, timing[TRUE_RATE] = float(timing[TRUE_RATE]), 0
            if self._hints.rate_hz is None:
                self._configuration.recalled.clear()  # the instrument has been set up anew since
            self._settings, self._is_laid_out, self._held = None, False, Held()
        elif used < len(frames):
            self._has_imu, self._is_laid_out, self._held = True, False, Held()
        return used

    def _try_release(self, held: Held, must: bool, out: list[Decoded]) -> None:
        if not held.samples:
            if must:
                self._held = Held()
            return
        if held.stamp_ns is None and not must:
            return
        if not self._is_laid_out:
            made = self._maybe_lay_out(held, must)
            if made is None:
                return
            if isinstance(made, Incomplete):
                out.append(made)
                self._held = Held()
                return
        if held.first_system is not None:
            self._system[:] = np.frombuffer(held.first_system, np.uint8, len(self._system))
        elif not self._system[0]:
            user = Settings(self._configuration, self._hints).user()
            if user is None:
                n_bytes = sum(map(len, held.records))
                out.append(Skipped(n_bytes, "Vector samples with no system record to give their unit"))
                self._held = Held()
                return
            self._system[STATUS_AT] = records.FINE_SCALE if user.mode & _FINE_MODE else 0
        self._date_back(held)
        self._held = None
        self.read(*joined(held.records), out)

    def _date_back(self, held: Held) -> None:
        """Time the samples that came before the first stamp."""
        if held.stamp_ns is None or held.steps_before_stamp < 0:
            return
        timing = self._timing
        seed_vote(timing, int(self._system[STATUS_AT]))
        steps = (held.first_counter - timing[COUNTER]) % 256 + held.steps_before_stamp
        # The count goes on through a short cut.
        if timing[ADRIFT] or not 0 < held.stamp_ns - timing[LAST] - steps * timing[PERIOD] <= SECOND_NS:
            timing[STAMP] = held.stamp_ns - (held.steps_before_stamp + 1) * timing[PERIOD]
            timing[COUNTER], timing[ADRIFT] = NO_COUNTER, 1

    def _maybe_lay_out(self, held: Held, must: bool) -> Layout | Incomplete | None:
        """Build the layout, or return None to wait for more records to show the rate or an IMU."""
        if self._settings is None:
            self._configuration.forget_unless(("VEC",))
            self._settings = Settings(self._configuration, self._hints)
        settings = self._settings
        # Suspect an IMU if the head lists no compass and the system record's angles are all zero.
        no_angles = held.first_system is None or not any(held.first_system[14:20])
        may_have_imu = no_angles and (settings.head() is None or settings.lacks(records.HAS_COMPASS))
        self._has_imu |= bool(held.imu_ticks)
        if (may_have_imu or self._has_imu) and held.samples < _RECORDS_TO_JUDGE_IMU and not must:
            return None
        rate_hz = held.maybe_imu_rate_hz()
        if self._counted_hz and (rate_hz is None or abs(rate_hz - self._counted_hz) >= 1):
            rate_hz = self._counted_hz
        rate_hz = rate_hz or maybe_set_rate_hz(settings)
        if rate_hz is None and (must or any(record[1] == records.SYSTEM for record in held.records[-2:])):
            rate_hz = held.maybe_counted_rate_hz()
        if rate_hz is None and not must:
            return None
        made = make_layout(settings, rate_hz, has_imu=self._has_imu)
        if rate_hz and isinstance(made, Layout):
            self._layout = made.following(self._layout)
            self._timing[PERIOD], self._is_laid_out = round(SECOND_NS / rate_hz), True
        return made
