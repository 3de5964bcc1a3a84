"""The hardware, head and user records, which the Vectrino and the classic instruments have alike."""

import struct
from collections.abc import Iterable, Mapping

import numpy as np

from drivers.formats.nortek.checksum import row_checksums

USER, HEAD, HARDWARE = 0x00, 0x04, 0x05
# The records' lengths, in the order in which they open a file.
LENGTHS = {HARDWARE: 48, HEAD: 224, USER: 512}
Records = Mapping[int, bytes]


def pack_record(record_id: int, length: int, layout: str, *values: int | bytes) -> bytes:
    """Build a record with its header and checksum, and `values` packed from its fifth byte."""
    body = struct.pack("<BBH" + layout, 0xA5, record_id, length // 2, *values).ljust(length - 2, b"\0")
    return body + _checksum(body)


def _checksum(body: bytes) -> bytes:
    return row_checksums(np.frombuffer(body, np.uint8)[None]).tobytes()


def serial_of(records: Records, length: int) -> str | None:
    if HARDWARE not in records:
        return None
    text = records[HARDWARE][4 : 4 + length].split(b"\0")[0]
    return "".join(chr(byte) for byte in text if 32 <= byte < 127).strip()


class ConfigurationRecords:
    """The latest of each that the stream has `stated`, and those `recalled` from an earlier run."""

    def __init__(self, stated: Iterable[bytes] = ()) -> None:
        self.stated = {record[1]: record for record in stated}
        self.recalled: dict[int, bytes] = {}

    def __bytes__(self) -> bytes:
        known = self.recalled | self.stated
        return b"".join(known.get(record_id, b"") for record_id in LENGTHS)

    def read(self, record: bytes) -> None:
        if record[1] == HARDWARE:
            for records in (self.stated, self.recalled):
                if serial_of(records, 8) not in (None, serial_of({HARDWARE: record}, 8)):
                    records.clear()
        self.stated[record[1]] = record

    def recall(self, saved: bytes) -> None:
        """Load the valid records at the start of `saved` as the recalled ones."""
        self.recalled = {}
        for record_id, length in LENGTHS.items():
            record = saved[:length]
            begins = record.startswith(struct.pack("<BBH", 0xA5, record_id, length // 2))
            if begins and len(record) == length and _checksum(record[:-2]) == record[-2:]:
                self.recalled[record_id], saved = record, saved[length:]

    def forget_unless(self, serial_prefixes: tuple[str, ...]) -> None:
        """Drop what was recalled if it is another kind of instrument's."""
        serial = serial_of(self.recalled, 8)
        if serial is not None and not serial.startswith(serial_prefixes):
            self.recalled.clear()
