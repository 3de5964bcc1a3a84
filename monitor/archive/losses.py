"""The lasting record of raw bytes that were deleted, or never archived: `lost/NAME.json` in the data folder."""

import os
from pathlib import Path
from typing import Literal

import msgspec

from monitor.archive.names import name_of, path_for

_FOLDER = "lost"
# Losses closer together than this share an entry, so that the record stays small.
_JOINED_NS = 86_400 * 10**9


class RawLoss(msgspec.Struct):
    """Bytes that arrived from `first_ns` to `last_ns`, by the host's clock."""

    cause: Literal["deleted", "dropped"]
    first_ns: int
    last_ns: int
    bytes: int


class _Record(msgspec.Struct):
    format: Literal[1]
    losses: list[RawLoss]


def sources_with_losses(data_folder: Path) -> list[str]:
    return [name_of(path.with_suffix("")) for path in (data_folder / _FOLDER).glob("*.json")]


class RawLosses:
    """One source's record. A missing or unreadable file counts as an empty one."""

    def __init__(self, data_folder: Path, name: str) -> None:
        self._path = path_for(data_folder / _FOLDER, name, ".json")
        self._is_saved = True
        try:
            self.losses = msgspec.json.decode(self._path.read_bytes(), type=_Record).losses
        except (OSError, msgspec.DecodeError):
            self.losses = []

    def add(self, loss: RawLoss) -> None:
        self._is_saved = False
        last = next((each for each in reversed(self.losses) if each.cause == loss.cause), None)
        if last and last.first_ns <= loss.first_ns <= last.last_ns + _JOINED_NS:
            last.last_ns, last.bytes = max(last.last_ns, loss.last_ns), last.bytes + loss.bytes
        else:
            self.losses.append(loss)

    def save(self) -> None:
        """Write the record if it has changed. After an `OSError`, the next call tries again."""
        if not self._is_saved:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            fresh = self._path.with_suffix(".new")
            with fresh.open("wb") as file:
                file.write(msgspec.json.encode(_Record(1, self.losses)))
                file.flush()
                os.fsync(file.fileno())
            fresh.replace(self._path)
            self._is_saved = True
