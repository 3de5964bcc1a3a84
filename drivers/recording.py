"""A recording as one stream of bytes, even where its header is a file of its own."""

from collections.abc import Iterator
from pathlib import Path

from drivers.formats.exports.table import EXPORTS

CHUNK_BYTES = 1 << 20
_MAX_HEADER_BYTES = 1 << 20
_SAMPLE_BYTES = 16 * 1024


def read_recording(path: str | Path) -> Iterator[bytes]:
    """The chunks to feed a decoder, the companion header first. OSError if a file cannot be read."""
    header, data = locate_recording(Path(path))
    with data.open("rb") as file:
        if header:
            yield header
        while chunk := file.read(CHUNK_BYTES):
            yield chunk


def locate_recording(path: Path) -> tuple[bytes, Path]:
    """The bytes to put in front, if any, and the file of samples. `path` may name either."""
    if not path.is_file():
        return b"", path
    if path.suffix.lower() == ".hdr":
        header, data = path, _maybe_beside(path, ".dat") or _maybe_beside(path, ".vna")
    elif found := _maybe_beside(path, ".hdr"):
        header, data = found, path
    else:
        return b"", path
    # A binary recording has its own configuration, and often its export's header beside it.
    if data is None or not _takes_header(data):
        return b"", path
    return _start_of(header, _MAX_HEADER_BYTES) + b"\n", data


def _maybe_beside(path: Path, suffix: str) -> Path | None:
    exact = path.with_suffix(suffix)
    if exact.is_file():
        return exact
    try:
        alike = [other for other in path.parent.iterdir() if other.name.lower() == exact.name.lower()]
    except PermissionError:
        return None
    return min((other for other in alike if other.is_file()), default=None)


def _takes_header(data: Path) -> bool:
    sample = _start_of(data, _SAMPLE_BYTES)
    for entry in EXPORTS:
        if entry.has_header_file and entry.clue.search(sample.replace(b"\0", b"")):
            decoder = entry.make()
            decoder.feed(sample)
            if decoder.proved:
                return True
    return False


def _start_of(path: Path, n_bytes: int) -> bytes:
    with path.open("rb") as file:
        return file.read(n_bytes)
