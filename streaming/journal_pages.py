"""Reads the records of a damaged SQLite file page by page, without the trees that lead to them.

The layout is that of https://www.sqlite.org/fileformat2.html. Nothing here writes to the file.
"""

import struct
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from typing import BinaryIO, NamedTuple

_USUAL_PAGE_BYTES = 4096
_TABLE_LEAF, _INDEX_LEAF, _INDEX_INTERIOR = 13, 10, 2
_WAL_HEADER_BYTES, _FRAME_HEADER_BYTES = 32, 24
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8}

Value = int | str | bytes | None


class Record(NamedTuple):
    """A table's row, or with no `rowid` an index's entry. A last blob may be cut short or hold wrong bytes."""

    rowid: int | None
    values: tuple[Value, ...]


class Pages:
    """A database's pages, with the committed ones of its write-ahead log in place of older versions."""

    def __init__(self, file: BinaryIO, wal: BinaryIO | None) -> None:
        self._file, self._wal = file, wal
        header = file.read(100)
        stated = int.from_bytes(header[16:18]) if header.startswith(b"SQLite format 3\0") else 0
        self._size = stated if stated in {2**n for n in range(9, 16)} else _USUAL_PAGE_BYTES
        self._count = -(-file.seek(0, 2) // self._size)
        self._wal_offsets: dict[int, int] = {}
        if wal:
            self._index_wal(wal)

    def records(self) -> Iterator[Record]:
        free = self._free_pages()
        # Page 1 holds only the schema. A free page holds rows that were deleted on purpose.
        for number in (each for each in range(2, self._count + 1) if each not in free):
            page = self._read(number)
            if page[0] not in (_TABLE_LEAF, _INDEX_LEAF, _INDEX_INTERIOR):
                continue
            pointers_at = 12 if page[0] == _INDEX_INTERIOR else 8
            cells = min(int.from_bytes(page[3:5]), (self._size - pointers_at) // 2)
            for at in struct.unpack_from(f">{cells}H", page, pointers_at):
                with suppress(IndexError, ValueError):
                    yield self._record(page, at)

    def _index_wal(self, wal: BinaryIO) -> None:
        salt, uncommitted = wal.read(_WAL_HEADER_BYTES)[16:24], {}
        frame_bytes = _FRAME_HEADER_BYTES + self._size
        for at in count(_WAL_HEADER_BYTES, frame_bytes):
            frame = wal.read(frame_bytes)
            # A frame with another salt is left over from before the log was last restarted.
            if len(frame) < frame_bytes or frame[8:16] != salt:
                return
            number, pages_after_commit = struct.unpack_from(">II", frame)
            uncommitted[number] = at + _FRAME_HEADER_BYTES
            if pages_after_commit:
                self._wal_offsets |= uncommitted
                self._count = min(pages_after_commit, self._count + len(self._wal_offsets))
                uncommitted = {}

    def _read(self, number: int) -> bytes:
        """Return the page, with zeros for what is missing or what the disk cannot read."""
        file, at = self._file, (number - 1) * self._size
        if self._wal and number in self._wal_offsets:
            file, at = self._wal, self._wal_offsets[number]
        try:
            file.seek(at)
            return file.read(self._size).ljust(self._size, b"\0")
        except OSError:
            return bytes(self._size)

    def _free_pages(self) -> set[int]:
        free: set[int] = set()
        trunk = int.from_bytes(self._read(1)[32:36])
        while 1 < trunk <= self._count and trunk not in free:
            page = self._read(trunk)
            following, leaves = struct.unpack_from(">II", page)
            if leaves > self._size // 4 - 2:
                break
            free |= {trunk, *struct.unpack_from(f">{leaves}I", page, 8)}
            trunk = following
        return free

    def _record(self, page: bytes, at: int) -> Record:
        length, at = _varint(page, at + 4 * (page[0] == _INDEX_INTERIOR))
        if page[0] != _TABLE_LEAF:
            return Record(None, _values(page[at : at + length]))
        rowid, at = _varint(page, at)
        if rowid >= 2**62 or length > self._count * self._size:
            raise ValueError("not a cell")
        # How much of a long row stays on its own page, by section 1.6 of the format.
        most, least = self._size - 35, (self._size - 12) * 32 // 255 - 23
        local = length if length <= most else least + (length - least) % (self._size - 4)
        local = local if local <= most else least
        parts, left = [page[at : at + local]], length - local
        following, seen = int.from_bytes(page[at + local : at + local + 4]), set()
        while left > 0 and 1 < following <= self._count and following not in seen:
            seen.add(following)
            overflow = self._read(following)
            parts.append(overflow[4 : 4 + left])
            following, left = int.from_bytes(overflow[:4]), left - len(parts[-1])
        return Record(rowid, _values(b"".join(parts)))


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """Return the number, and the offset after it."""
    value = 0
    for end in range(at, at + 8):
        value = value << 7 | data[end] & 0x7F
        if data[end] < 0x80:
            return value, end + 1
    return value << 8 | data[at + 8], at + 9


def _values(record: bytes) -> tuple[Value, ...]:
    header_bytes, at = _varint(record, 0)
    values: list[Value] = []
    start = header_bytes
    while at < header_bytes:
        serial_type, at = _varint(record, at)
        size = (serial_type - 12) // 2 if serial_type >= 12 else _INTEGER_BYTES.get(serial_type, 0)
        content, start = record[start : start + size], start + size
        if serial_type >= 12:
            values.append(content.decode() if serial_type % 2 else content)
        elif serial_type in _INTEGER_BYTES:
            values.append(int.from_bytes(content, signed=True))
        elif serial_type in (0, 8, 9):
            values.append(serial_type - 8 if serial_type else None)
        else:
            raise ValueError("a type that the journal does not use")
    return tuple(values)
