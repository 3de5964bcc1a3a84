"""The Profiler's `.mat` export. Its settings come last, so nothing comes out before the end."""

import io
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from drivers.formats.base import BaseDecoder
from drivers.formats.hints import NO_HINTS, Hints
from drivers.formats.profiler.profiles import Profiles, make_settings, ticks_of
from drivers.pings import Decoded, Skipped

MAX_FILE_BYTES = 256 << 20
MAX_UNPACKED_BYTES = 1024 << 20
_MAGIC = b"MATLAB 5.0 MAT-file"
_HEADER_BYTES, _COMPRESSED = 128, 15
# The first variable's field names lie within this many bytes.
_NAMES_BYTES = 32 * 1024
_BLOCK_PINGS = 8192
_TOO_LARGE = (
    f"a .mat too large to hold in memory, over the limit of {MAX_FILE_BYTES >> 20} MB or"
    f" {MAX_UNPACKED_BYTES >> 20} MB unpacked; give its .ntk instead"
)


class MatDecoder(BaseDecoder):
    def __init__(self, hints: Hints = NO_HINTS) -> None:
        super().__init__(hints)
        self.proved = False
        self._file = bytearray()
        self._skip_reason: str | None = None

    def feed(self, chunk: bytes) -> list[Decoded]:
        self._file += chunk
        if not self.proved and not self._skip_reason:
            self.proved = _names_profiles(bytes(self._file[: 2 * _NAMES_BYTES]))
            if not self.proved and len(self._file) > 2 * _NAMES_BYTES:
                self._skip_reason = "a .mat that is not a Vectrino Profiler's export"
        if len(self._file) > MAX_FILE_BYTES:
            self._skip_reason = _TOO_LARGE
        if not self._skip_reason or not self._file:
            return []
        dropped = len(self._file)
        self._file.clear()
        return [Skipped(dropped, self._skip_reason)]

    def finish(self) -> list[Decoded]:
        data, self._file, self._skip_reason = bytes(self._file), bytearray(), None
        if not data:
            return []
        start = max(0, data.find(_MAGIC))
        out: list[Decoded] = [Skipped(start, "bytes before a .mat")] if start else []
        try:
            return out + _decode(data[start:])
        except Exception as error:  # scipy meets a damaged file with errors of every kind
            return [Skipped(len(data), f"a .mat that cannot be read: {error}")]


def _variables(data: bytes) -> Iterator[tuple[bool, memoryview]]:
    """Yield, for each variable, whether it is compressed and as much of its body as `data` holds."""
    order, at = "<" if data[126:128] == b"IM" else ">", _HEADER_BYTES
    while at + 8 <= len(data):
        kind, length = struct.unpack_from(order + "2I", data, at)
        yield kind == _COMPRESSED, memoryview(data)[at + 8 : at + 8 + length]
        at += 8 + length


def _names_profiles(data: bytes) -> bool:
    for is_compressed, body in _variables(data[data.find(_MAGIC) :]):
        try:
            names = zlib.decompressobj().decompress(body, _NAMES_BYTES) if is_compressed else bytes(body)
        except zlib.error:
            return False
        return b"Profiles_Vel" in names or b"ProbeCalibration_" in names
    return False


def _check_size(data: bytes) -> None:
    unpacked = 0
    for is_compressed, body in _variables(data):
        inflater = zlib.decompressobj()
        for start in range(0, len(body) if is_compressed else 0, 1 << 14):
            unpacked += len(inflater.decompress(body[start : start + (1 << 14)]))
            if unpacked > MAX_UNPACKED_BYTES:
                raise ValueError(_TOO_LARGE)
        if is_compressed and not inflater.eof:
            raise ValueError("it is cut short")


def _decode(data: bytes) -> list[Decoded]:
    from scipy.io import loadmat

    _check_size(data)
    # The maker pads the variables' names with zeros.
    found = {name.rstrip("\0"): each for name, each in loadmat(io.BytesIO(data), simplify_cells=True).items()}
    arrays, profiles = found["Data"], Profiles(make_settings(found["Config"]))
    setup = profiles.settings.setup
    ticks = ticks_of(np.ravel(arrays["Profiles_TimeStamp"]))
    if "BottomCheck_BottomDistance" in arrays:
        profiles.add_bottoms(
            ticks_of(np.ravel(arrays["BottomCheck_TimeStamp"])),
            np.ravel(arrays["BottomCheck_BottomDistance"]),
        )

    def stacked(prefix: str, rows: Any = "1234") -> Any:
        shape = (len(ticks), len(setup.range_m))
        return np.stack([np.reshape(arrays[f"Profiles_{prefix}{row}"], shape) for row in rows], axis=1)

    fields = {
        "velocity_m_s": stacked("VelBeam")
        if setup.coordinates == "beam"
        else stacked("Vel", ["X", "Y", "Z1", "Z2"]),
        "correlation_pct": stacked("CorBeam"),
        "amplitude_db": stacked("AmpBeam"),
        "snr_db": stacked("SNRBeam"),
        "temperature_c": np.reshape(arrays["Profiles_Temperature"], len(ticks)),
        "sound_speed_m_s": np.reshape(arrays["Profiles_SpeedOfSound"], len(ticks)),
    }
    out: list[Decoded] = []
    for start in range(0, len(ticks), _BLOCK_PINGS):
        part = slice(start, start + _BLOCK_PINGS)
        out += profiles.pings(ticks[part], **{name: values[part] for name, values in fields.items()})
    return out
