"""The Profiler's `.ntk`, read as it grows.

Records have no checksum. A record is accepted if it starts with the bytes that the header implies and its
two time stamps agree. That detects a cut, but not a changed value.
"""

import re
import struct

import numpy as np

from drivers.formats.base import BaseDecoder
from drivers.formats.hints import NO_HINTS, Hints
from drivers.formats.profiler.ntk_header import (
    MAGIC,
    RECORD_HEADER_BYTES,
    DataSet,
    FileHeader,
    UnfinishedHeaderError,
    read_header,
)
from drivers.formats.profiler.profiles import TICKS_PER_S, Profiles
from drivers.pings import Decoded, Skipped

_DB_PER_COUNT = 100 / 32768
_PREFIX_BYTES = 8
# A record's tail is searched for the start of another, since a cut there can leave the time stamps intact.
_TAIL_BYTES = 16
_DAMAGE = "bytes outside any sound record"


class NtkDecoder(BaseDecoder):
    def __init__(self, hints: Hints = NO_HINTS) -> None:
        super().__init__(hints)
        self.proved = False
        self._header = b""
        self._pending = bytearray()
        self._needed_bytes = 0
        self._run: tuple[FileHeader, Profiles] | None = None
        self._data_sets: dict[bytes, DataSet] = {}
        self._prefixes = re.compile(MAGIC)
        self._records: list[bytes] = []
        self._reason = _DAMAGE

    @property
    def configuration(self) -> bytes:
        return self._header

    def feed(self, chunk: bytes) -> list[Decoded]:
        self._pending += chunk
        return self._advance(False) if len(self._pending) >= self._needed_bytes else []

    def finish(self) -> list[Decoded]:
        return self._advance(True)

    def _advance(self, final: bool) -> list[Decoded]:
        data, out = bytes(self._pending), list[Decoded]()
        at = used = needed = 0
        while found := self._prefixes.search(data, at):
            at = found.start()
            try:
                if found[0] == MAGIC:
                    self.proved = True
                    length = self._read_header(data[at:], out)
                else:
                    length = self._read_record(data, at, self._data_sets[found[0]], final, out)
            except UnfinishedHeaderError as short:
                length = -short.needed_bytes
            if length < 0 and not final:
                needed = -length
                break
            used += max(0, length)
            at += max(1, length)
        else:
            at = len(data) if final else max(at, len(data) - len(MAGIC) + 1)
        del self._pending[:at]
        self._needed_bytes = needed
        self._flush(out)
        return [Skipped(at - used, self._reason), *out] if at > used else out

    def _read_header(self, data: bytes, out: list[Decoded]) -> int:
        self._flush(out)
        try:
            header = read_header(data)
        except ValueError as error:
            # Forget the earlier header, which does not describe the records that follow.
            self._run, self._data_sets, self._prefixes = None, {}, re.compile(MAGIC)
            self._reason = f"an .ntk whose header cannot be read: {error}"
            return 0
        self._run, self._data_sets = (header, Profiles(header.settings)), header.data_sets
        self._prefixes = re.compile(b"|".join(map(re.escape, [MAGIC, *header.data_sets])))
        self._header, self._reason = data[: header.n_bytes], _DAMAGE
        return header.n_bytes

    def _read_record(self, data: bytes, at: int, kind: DataSet, final: bool, out: list[Decoded]) -> int:
        """Read a record. Return its length, 0 if it is damaged, or minus the bytes needed to decide."""
        assert self._run is not None
        length = kind.record.itemsize
        stop = at + length
        if stop > len(data):
            return -length
        if kind.record.fields and (stamp := kind.record.fields.get("TimeStamp")):
            seconds, microseconds = struct.unpack_from("<2I", data, at + 24)
            ticks = seconds * TICKS_PER_S + (microseconds + 50) // 100
            if ticks % 2**32 != int.from_bytes(data[at + stamp[1] : at + stamp[1] + 4], "little"):
                return 0
        # Reject the record if another starts in its tail. Every record starts with its header's size.
        inner = data.find(RECORD_HEADER_BYTES, stop - _TAIL_BYTES, stop)
        while inner >= 0:
            start = data[inner : inner + _PREFIX_BYTES]
            if start in self._data_sets:
                return 0
            if not final and any(prefix.startswith(start) for prefix in self._data_sets):
                return at - len(data) - 1
            inner = data.find(RECORD_HEADER_BYTES, inner + 1, stop)
        if kind.name == "Profiles":
            self._records.append(data[at:stop])
        elif kind.name == "BottomCheck":
            self._flush(out)
            record = np.frombuffer(data, kind.record, 1, at)
            with np.errstate(invalid="ignore"):
                self._run[1].add_bottoms(
                    record["TimeStamp"].ravel(), record["Bottom Distance"].ravel() / 1000
                )
        return length

    def _flush(self, out: list[Decoded]) -> None:
        if self._run is None or not self._records:
            return
        header, profiles = self._run
        records = np.frombuffer(b"".join(self._records), header.profile)
        self._records.clear()
        counts = records["Velocity"]
        out += profiles.pings(
            records["TimeStamp"].ravel().astype(np.int64),
            np.where(counts == -32768, np.nan, counts * header.velocity_unit_m_s),
            correlation_pct=records["Correlation"] * (100 / 255),
            amplitude_db=records["Amplitude"] * _DB_PER_COUNT,
            snr_db=records["SNR"] * _DB_PER_COUNT,
            temperature_c=records["Temperature"].ravel() / 100,
            sound_speed_m_s=records["SpeedOfSound"].ravel() / 10,
        )
