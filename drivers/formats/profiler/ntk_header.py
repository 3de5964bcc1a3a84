"""What precedes the records of an `.ntk`: the settings, and the fields of each data set."""

import struct
from dataclasses import dataclass
from typing import Any

import numpy as np

from drivers.formats.profiler.profiles import Settings, make_settings

MAGIC = b"NORTEKDATA"
MAX_HEADER_BYTES = 256 * 1024
RECORD_HEADER_BYTES = 44
_MAX_PAYLOAD_BYTES = 128 * 1024
_TYPES = {1: "i1", 2: "u1", 3: "<i2", 4: "<u2", 5: "<i4", 6: "<u4", 9: "<f4"}
# Offsets and types in the user block.
_USER = {
    "coordSystem": (4, "B"),
    "calcPingInterval": (9, "B"),
    "sampleRate": (20, "f"),
    "Probe_hFrequency": (24, "H"),
    "nCells": (52, "H"),
    "cellSizeSelected": (56, "f"),
    "cellStartSelected": (60, "f"),
    "verticalVelocityRange": (70, "H"),
    "extendedPingInterval": (72, "H"),
    "velocityExponent": (86, "b"),
}
_USER_BYTES, _CALIBRATION_BYTES, _CELL_BYTES = 184, 72, 40


class UnfinishedHeaderError(Exception):
    def __init__(self, needed_bytes: int) -> None:
        self.needed_bytes = needed_bytes


@dataclass(frozen=True)
class DataSet:
    name: str
    # The dtype of a whole record. Its header's `seconds` and `microseconds` are the instrument's time.
    record: np.dtype[np.void]


@dataclass(frozen=True)
class FileHeader:
    n_bytes: int
    settings: Settings
    velocity_unit_m_s: float
    # Keyed by the bytes that start each of the set's records.
    data_sets: dict[bytes, DataSet]
    profile: np.dtype[np.void]


def read_header(data: bytes) -> FileHeader:
    """Parse the header, or raise ValueError. Record counts are not read: in a growing file they are stale."""

    def unpack(kind: str, at: int) -> Any:
        if (stop := at + struct.calcsize("<" + kind)) > len(data):
            raise UnfinishedHeaderError(stop) if stop <= MAX_HEADER_BYTES else ValueError("it is too long")
        return struct.unpack_from("<" + kind, data, at)[0]

    def name_at(at: int) -> str:
        return bytes(unpack("32s", at)).split(b"\0")[0].decode("ascii", "replace")

    at = unpack("I", 16)
    for _ in ("file settings", "instrument name"):
        at += unpack("H", at)
    user = at + 2 + unpack("H", at + 2)
    at += 2 + unpack("H", at)
    *words, checksum = np.frombuffer(unpack(f"{_USER_BYTES}s", user), "<u2").tolist()
    if (0xB58C + sum(words)) % 65536 != checksum:
        raise ValueError("its settings fail their checksum")
    named = {name: unpack(kind, user + offset) for name, (offset, kind) in _USER.items()}
    named["instrumentOffsetTime"] = unpack("d", 736)
    calibrated = unpack("H", user + _USER_BYTES + 20)
    cells_at = user + _USER_BYTES + _CALIBRATION_BYTES
    cells = np.frombuffer(unpack(f"{calibrated * _CELL_BYTES}s", cells_at), "<i2").reshape(
        -1, _CELL_BYTES // 2
    )
    named["ProbeCalibration_calibrationMatrix"] = cells[:, 4:] / 4096
    named["MainBoard_acSerialNo"] = name_at(cells_at + calibrated * _CELL_BYTES + 13)

    data_sets = {}
    count, at = unpack("B", at + 4), at + unpack("H", at)
    for index in range(count):
        name, field_count, at = name_at(at + 12), unpack("B", at + 2), at + unpack("H", at)
        fields = []
        for _ in range(field_count):
            rows, kind = unpack("B", at + 139), unpack("B", at + 137) or unpack("B", at + 138)
            fields.append((name_at(at + 4), _TYPES.get(kind), (rows, unpack("I", at + 144))))
            at += 500 + 36 * rows
        if record := _maybe_record(fields):
            prefix = struct.pack("<HHI", RECORD_HEADER_BYTES, index, record.itemsize - RECORD_HEADER_BYTES)
            data_sets[prefix] = DataSet(name, record)
    unpack("B", at - 1)
    profile = _profile_record(list(data_sets.values()), named["nCells"])
    if not -6 <= named["velocityExponent"] <= 0:
        raise ValueError("its velocity scale is impossible")
    return FileHeader(at, make_settings(named), 10.0 ** named["velocityExponent"], data_sets, profile)


def _maybe_record(fields: list[tuple[str, str | None, tuple[int, int]]]) -> np.dtype[np.void] | None:
    if not all(kind and 0 < rows * cells <= _MAX_PAYLOAD_BYTES for _, kind, (rows, cells) in fields):
        return None
    prefix = [("opening", "V24"), ("seconds", "<u4"), ("microseconds", "<u4"), ("spare", "V12")]
    record: np.dtype[np.void] = np.dtype([*prefix, *fields])
    return record if record.itemsize <= _MAX_PAYLOAD_BYTES else None


def _profile_record(data_sets: list[DataSet], cells: int) -> np.dtype[np.void]:
    """Return the dtype of a profile record. Raise ValueError if a data set lacks a field that is needed."""
    needed = {
        "Profiles": dict.fromkeys(["Velocity", "Correlation", "Amplitude", "SNR"], (4, cells))
        | dict.fromkeys(["TimeStamp", "SpeedOfSound", "Temperature"], (1, 1)),
        "BottomCheck": dict.fromkeys(["TimeStamp", "Bottom Distance"], (1, 1)),
    }
    profiles = [each.record for each in data_sets if each.name == "Profiles"]
    if len(profiles) != 1:
        raise ValueError("it does not list one set of profiles")
    for each in data_sets:
        for name, shape in needed.get(each.name, {}).items():
            if name not in (each.record.names or ()) or each.record[name].shape != shape:
                raise ValueError(f"its {each.name} have no {name} of the expected size")
    return profiles[0]
