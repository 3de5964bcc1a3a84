"""The archive's files. A segment is the bytes as they came, and beside them an index of arrivals.

The index (`.times`) is little-endian: `HEADER`, the instrument's last known configuration, then one `RECORD`
for each chunk or event.
"""

import re
import struct
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path

from monitor.archive.names import path_for

FORMAT_VERSION = 1
MAGIC = b"EDDYTIME"
# Magic, format version, bytes at the start of the data file that did not come from the link, and the
# length of the configuration that follows.
HEADER = struct.Struct("<8sIII")
# Arrival in nanoseconds since 1970, number of bytes, event.
RECORD = struct.Struct("<qII")
INDEX_SUFFIX, OPEN_SUFFIX = ".times", ".raw"
RAW_FOLDER = "raw"

_SUFFIXES = {
    **{"ad2cp": ".ad2cp", "pd0": ".pd0", "ntk": ".ntk", "vectrino": ".vno", "vector": ".vec", "awac": ".wpr"},
    **{"continental": ".cpr", "profiler": ".prf", "aquadopp": ".aqd"},
}
_NAME = re.compile(r"(\d{8,})_\d{8}T\d{6}Z\.\w+")


class Event(IntEnum):
    DATA = 0
    # Bytes from a link whose arrival times say nothing of the instrument's clock.
    LATE_DATA = 1
    # The link dropped, the monitor stopped, or bytes could not be archived.
    CUT = 2
    # In place of an arrival time, the time that the monitor gave the last ping so far: by the instrument's
    # clock, or by the host's. A refill starts from one.
    MARK = 3
    MARK_ON_HOST = 4


@dataclass(frozen=True, slots=True)
class Arrival:
    time_ns: int
    data: bytes = b""
    event: Event = Event.DATA


@dataclass(frozen=True)
class Segment:
    """Segments are ordered by number and not by time, since the host's clock can be set back."""

    number: int
    data: Path

    @property
    def index(self) -> Path:
        return self.data.with_suffix(INDEX_SUFFIX)

    @property
    def size_bytes(self) -> int:
        return sum(path.stat().st_size for path in (self.data, self.index) if path.exists())


def segment_number(path: Path) -> int | None:
    found = _NAME.fullmatch(path.name)
    return int(found[1]) if found else None


def segments_in(folder: Path) -> list[Segment]:
    """Oldest first."""
    files = (path for path in folder.glob("*_*Z.*") if path.suffix != INDEX_SUFFIX)
    numbered = sorted((number, path) for path in files if (number := segment_number(path)) is not None)
    return [Segment(*each) for each in numbered]


def raw_folder(data_folder: str | Path, name: str) -> Path:
    return path_for(Path(data_folder, RAW_FOLDER), name)


def remembered_path(data_folder: Path, name: str) -> Path:
    return path_for(data_folder / "setup", name, ".bin")


def remembered_configuration(data_folder: Path, name: str) -> bytes:
    """The instrument's configuration records as an earlier run last saw them."""
    try:
        return remembered_path(data_folder, name).read_bytes()
    except OSError:
        return b""


def suffix_for(format_name: str, model: str) -> str:
    """What the maker's software expects a file of this instrument to end in."""
    words = f"{format_name} {model}".lower()
    return next((suffix for word, suffix in _SUFFIXES.items() if word in words), OPEN_SUFFIX)
