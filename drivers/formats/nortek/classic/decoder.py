"""The classic instruments' decoder. The records' ids tell the instrument."""

from drivers.formats.fields import Bytes, Integers
from drivers.formats.framing import FramedDecoder
from drivers.formats.hints import NO_HINTS, Hints
from drivers.formats.nortek import configuration
from drivers.formats.nortek.classic import records
from drivers.formats.nortek.classic.frames import end_of_run, scan
from drivers.formats.nortek.classic.profiler import Profiler
from drivers.formats.nortek.classic.vector import Vector
from drivers.formats.nortek.classic.waves import Waves
from drivers.pings import Decoded, Incomplete, Pings

_VECTOR_IDS = frozenset({records.SAMPLE, records.SYSTEM, records.IMU})
# A record without a length field counts half: its 32 bits could match by chance in a long foreign stream.
_EVIDENCE = {
    **dict.fromkeys((*records.DATA_OFFSETS, records.SYSTEM, records.BURST_HEADER, records.WAVE_HEADER), 1.0),
    **dict.fromkeys((records.SAMPLE, records.WAVE, records.EARTH_WAVE), 0.5),
}


class ClassicDecoder(FramedDecoder):
    scan = scan

    def __init__(self, hints: Hints = NO_HINTS) -> None:
        super().__init__(hints)
        self._records = configuration.ConfigurationRecords()
        self._vector = Vector(self._records, hints)
        self._profiler = Profiler(self._records, hints)
        self._waves = Waves(self._records, hints)

    @property
    def configuration(self) -> bytes:
        return bytes(self._records)

    def recall(self, configuration: bytes) -> None:
        self._records.recall(configuration)

    @staticmethod
    def evidence(frame: Bytes) -> float:
        if frame[1] == configuration.HARDWARE:
            return float(frame[4:7].tobytes() != b"VNO")
        return _EVIDENCE.get(int(frame[1]), 0.0)

    def finish(self) -> list[Decoded]:
        out = super().finish()
        found: list[Decoded] = []
        self._vector.flush(found)
        self._waves.abandon_burst()
        self._emit(found, out)
        return out

    def _decode(self, data: Bytes, frames: Integers, out: list[Decoded]) -> None:
        found: list[Decoded] = []
        first = 0
        while first < len(frames):
            stop = end_of_run(data, frames, first)
            self._read(data, frames[first:stop], found)
            first = stop
        self._emit(found, out)

    def _read(self, data: Bytes, run: Integers, found: list[Decoded]) -> None:
        record_id = int(data[run[0, 0] + 1])
        if record_id in _VECTOR_IDS:
            self._vector.read(data, run, found)
        elif record_id in records.DATA_OFFSETS:
            found.append(self._profiler.read(data, run))
        elif record_id in (records.WAVE, records.EARTH_WAVE):
            found += self._waves.read(data, run)
        elif record_id == records.WAVE_HEADER:
            self._waves.begin(data, int(run[-1, 0]))
        elif record_id == records.BURST_HEADER:
            for start in run[:, 0].tolist():
                self._vector.begin_burst(data, start, found)
        elif record_id in configuration.LENGTHS:
            for start, stop in run.tolist():
                self._configure(data[start:stop].tobytes(), found)

    def _configure(self, record: bytes, found: list[Decoded]) -> None:
        # Flush even if the record is unchanged: a configuration is sent only when measuring has stopped.
        self._vector.flush(found)
        if record != self._records.stated.get(record[1]):
            self._records.read(record)
            self._vector.reconfigure()
            self._profiler.reconfigure()

    def _emit(self, found: list[Decoded], out: list[Decoded]) -> None:
        for event in found:
            if isinstance(event, Incomplete):
                self._report_once(event, out)
                continue
            out.append(event)
            if isinstance(event, Pings):
                self._reported = None
