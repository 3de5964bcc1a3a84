"""The Vectrino's decoder.

Samples carry a counter and no clock. A file states the time of its first sample, but only after up to
305 of them, so the records that follow a configuration are held until that arrives or is overdue.
"""

import numpy as np

from drivers.formats.fields import SECOND_NS, Bytes, Integers
from drivers.formats.framing import FramedDecoder, join_frames
from drivers.formats.hints import NO_HINTS, Hints
from drivers.formats.nortek.configuration import ConfigurationRecords
from drivers.formats.nortek.vectrino import records
from drivers.formats.nortek.vectrino.frames import (
    AMPLITUDE,
    CORRELATION,
    COUNTER,
    DECIBELS,
    INDEX,
    NO_COUNTER,
    SNR,
    VELOCITY,
    end_of_samples,
    scan,
    unpack,
)
from drivers.pings import Decoded, Incomplete, Pings, Setup

MAX_HELD_RECORDS = 330


class VectrinoDecoder(FramedDecoder):
    scan = scan

    def __init__(self, hints: Hints = NO_HINTS) -> None:
        super().__init__(hints)
        self._configuration = ConfigurationRecords()
        self._held: list[bytes] | None = None
        self._setup: Setup | None = None
        self._setup_is_stale = True
        self._to_channels = np.eye(4)
        self._z2_seen = False
        self._noise_db = np.full(4, np.nan)
        self._has_noise = False
        self._has_clock = False
        self._origin_ns = 0
        self._period_ns = 0.0
        self._count = np.array([-1, NO_COUNTER], np.int64)

    @property
    def configuration(self) -> bytes:
        known = self._configuration
        held = [record for record in self._held or () if record[1] in (records.HEAD, records.USER)]
        return bytes(ConfigurationRecords([*known.recalled.values(), *known.stated.values(), *held]))

    def recall(self, configuration: bytes) -> None:
        self._configuration.recall(configuration)
        self._configuration.forget_unless(("VNO",))

    @staticmethod
    def evidence(frame: Bytes) -> float:
        if frame[1] == records.HARDWARE:
            # Check the serial number's prefix, since every classic Nortek instrument sends this record too.
            return float(frame[4:7].tobytes() == b"VNO")
        # A sample counts half: its 32 bits could match by chance in a long foreign stream.
        return {records.HEADER: 1.0, records.SAMPLE: 0.5}.get(int(frame[1]), 0.0)

    def finish(self) -> list[Decoded]:
        out = super().finish()
        self._release(None, out)
        return out

    def _decode(self, data: Bytes, frames: Integers, out: list[Decoded]) -> None:
        index = 0
        while index < len(frames):
            if self._held is None:
                stop = end_of_samples(data, frames, index, not self._z2_seen)
                if stop > index:
                    self._unpack(data, frames[index:stop], out)
                    index = stop
                    continue
            record = data[frames[index, 0] : frames[index, 1]].tobytes()
            if self._held is None and record[1] == records.SAMPLE:
                self._z2_seen = self._setup_is_stale = True
            else:
                self._read(record, out)
                index += 1

    def _read(self, record: bytes, out: list[Decoded]) -> None:
        if record[1] == records.HARDWARE:
            self._release(None, out)
            self._configuration.read(record)
            self._held = []
        elif self._held is not None and record[1] == records.FILE_INFO:
            self._release(records.maybe_start_ns(record), out)
        elif self._held is not None:
            self._held.append(record)
            if len(self._held) >= MAX_HELD_RECORDS:
                self._release(None, out)
        elif record[1] == records.HEADER:
            # A restart: the pause is unknown, so time goes on by one sample.
            self._count[COUNTER] = NO_COUNTER
            self._noise_db = np.array([DECIBELS[counts] if counts else np.nan for counts in record[12:16]])
            self._has_noise = any(record[12:16])
        elif record[1] in (records.HEAD, records.USER):
            self._configuration.read(record)
            self._setup_is_stale = True

    def _release(self, start_ns: int | None, out: list[Decoded]) -> None:
        """Begin the run whose records were held, at `start_ns` if its time is known."""
        held, self._held = self._held, None
        if held is None:
            return
        self._move_origin()
        # Use the stamp, unless its truncation to the second makes it overlap the run that has just ended.
        if start_ns is not None and not 0 < self._origin_ns - start_ns <= SECOND_NS:
            self._origin_ns = start_ns
        self._has_clock = start_ns is not None
        self._count[COUNTER] = NO_COUNTER
        self._setup_is_stale = True
        if held:
            self._decode(*join_frames(held), out)

    def _move_origin(self) -> None:
        """Move the time origin to the next sample, and restart the index there."""
        self._origin_ns += round((int(self._count[INDEX]) + 1) * self._period_ns)
        self._count[INDEX] = -1

    def _refresh_setup(self, out: list[Decoded]) -> None:
        self._setup_is_stale = False
        made = records.make_setup(
            self._configuration, self._hints, has_clock=self._has_clock, z2_seen=self._z2_seen
        )
        if isinstance(made, Incomplete):
            self._setup = None
            self._report_once(made, out)
        elif made != self._setup:
            assert made.rate_hz is not None
            self._move_origin()
            self._setup, self._period_ns, self._reported = made, SECOND_NS / made.rate_hz, None
            on_beams = made.coordinates == "beam"
            self._to_channels = (
                np.array(made.beam_matrix) if on_beams else np.eye(len(made.channel_vectors), 4)
            )

    def _unpack(self, data: Bytes, frames: Integers, out: list[Decoded]) -> None:
        if self._setup_is_stale:
            self._refresh_setup(out)
        if self._setup is None:
            return
        time_ns = np.empty(len(frames), np.int64)
        values = np.empty((4, len(frames), 4, 1), np.float32)
        channels = np.empty((len(frames), len(self._to_channels), 1), np.float32)
        unpack(
            data,
            frames,
            self._count,
            self._origin_ns,
            self._period_ns,
            self._noise_db,
            self._to_channels,
            time_ns,
            values,
            channels,
        )
        out.append(
            Pings(
                setup=self._setup,
                time_ns=time_ns,
                velocity_m_s=values[VELOCITY],
                channels_m_s=channels,
                correlation_pct=values[CORRELATION],
                amplitude_db=values[AMPLITUDE],
                snr_db=values[SNR] if self._has_noise else None,
            )
        )
