"""A recording as one stream of bytes, even where its header and its sensors are files of their own."""

import os
from collections.abc import Iterator
from pathlib import Path

from drivers.formats.exports.table import EXPORTS
from drivers.text import BYTE_ORDER_BYTES

CHUNK_BYTES = 1 << 20
_SAMPLE_BYTES = 16 * 1024
# The sidecar files of a text export, in the order in which a decoder needs them before the samples.
_SIDECARS = (".hdr", ".sen")
_SAMPLES = (".dat", ".vna")
# The other tables that Nortek's converters write. They hold no samples that are read here.
_OTHER_TABLES = (".vhd", ".pck", ".v1", ".v2", ".v3")
_TEXT = bytes(range(32, 127)) + b"\t\r\n" + BYTE_ORDER_BYTES


def read_recording(path: str | Path) -> Iterator[bytes]:
    """Yield the chunks to feed a decoder, the sidecar files first. OSError if a file cannot be read."""
    sidecars, data = locate_recording(Path(path))
    with data.open("rb") as file:
        yield from read_sidecars(sidecars)
        while chunk := file.read(CHUNK_BYTES):
            yield chunk


def read_sidecars(sidecars: list[Path]) -> Iterator[bytes]:
    for path in sidecars:
        with path.open("rb") as file:
            while chunk := file.read(CHUNK_BYTES):
                yield chunk
        yield b"\n"


def locate_recording(path: Path) -> tuple[list[Path], Path]:
    """Return the sidecar files, if any, and the file of samples. `path` may name any file of an export."""
    if not path.is_file():
        return [], path
    data = path
    if path.suffix.lower() in (*_SIDECARS, *_OTHER_TABLES):
        data = next(filter(None, (_maybe_beside(path, suffix) for suffix in _SAMPLES)), path)
    sidecars = [each for suffix in _SIDECARS if (each := _maybe_beside(path, suffix)) and each != data]
    # Use sidecars only for a text export: a binary recording often has its export's header beside it.
    if (sidecars or data != path) and _is_text_export(data):
        return sidecars, data
    return [], path


def _maybe_beside(path: Path, suffix: str) -> Path | None:
    exact = path.with_suffix(suffix)
    if exact.is_file():
        return exact
    try:
        # Compare names, not paths, since this is done for each file of a folder that may have thousands.
        wanted = exact.name.lower()
        alike = [path.parent / name for name in os.listdir(path.parent) if name.lower() == wanted]  # noqa: PTH208
    except PermissionError:
        return None
    return min((other for other in alike if other.is_file()), default=None)


def _is_text_export(data: Path) -> bool:
    with data.open("rb") as file:
        sample = file.read(_SAMPLE_BYTES)
    # Accept any plain text with such a suffix: a table with few columns needs its header to be detected.
    if data.suffix.lower() in (*_SAMPLES, *_OTHER_TABLES) and not sample.translate(None, _TEXT):
        return True
    for entry in EXPORTS:
        if entry.has_header_file and entry.clue.search(sample.replace(b"\0", b"")):
            decoder = entry.make()
            decoder.feed(sample)
            if decoder.proved:
                return True
    return False
