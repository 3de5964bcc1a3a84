"""Small records that outlive a series, and in a live run the process too."""

import logging
import os
from pathlib import Path
from typing import Any

import orjson
from msgspec import ValidationError

from monitor.archive.records import check_record
from monitor.errors import InputError

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
STATE_FOLDER = "state"


class StateStore:
    """One instrument's records, as JSON files in `folder`; in memory alone without one. Use it off the event loop."""

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder
        self._records: dict[str, dict[str, Any]] = {}
        self._is_failing = False
        # Without a folder: the names that it was asked to save, in order.
        self._unsaved: dict[str, None] = {}
        for path in sorted(folder.glob("*.json")) if folder else ():
            self._read(path)

    def __getstate__(self) -> dict[str, Any]:
        """A pickled copy leaves the disk to the original, which can `follow` it."""
        return vars(self) | {"_folder": None}

    def follow(self, copy: "StateStore") -> None:
        self._records = copy._records
        for name in copy._unsaved:
            self.save(name, self._records[name])
        self._unsaved.clear()

    def load(self, name: str) -> dict[str, Any] | None:
        return self._records.get(name)

    def names(self) -> list[str]:
        return list(self._records)

    def save(self, name: str, record: dict[str, Any]) -> None:
        """On disk whole or not at all. If the disk fails, the record is kept in memory for the next save."""
        self._records[name] = record
        if self._folder is None:
            self._unsaved[name] = None
            return
        path = self._folder / f"{name}.json"
        fresh = path.with_suffix(".new")
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            with fresh.open("wb") as file:
                file.write(
                    orjson.dumps({"format": FORMAT_VERSION} | record, option=orjson.OPT_SERIALIZE_NUMPY)
                )
                file.flush()
                os.fsync(file.fileno())
            fresh.replace(path)
            self._is_failing = False
        except OSError as error:
            if not self._is_failing:
                log.warning("cannot save %s (%s): free some disk space", path, error.strerror)
            self._is_failing = True

    def _read(self, path: Path) -> None:
        try:
            record = orjson.loads(path.read_bytes())
            is_newer = record["format"] > FORMAT_VERSION
            if not is_newer:
                check_record(path.stem, record)
        except (OSError, ValueError, KeyError, TypeError, ValidationError):
            raise InputError(
                f"{path} cannot be read: restore it from a backup, or move it away to start afresh"
            ) from None
        if is_newer:
            raise InputError(f"{path} was written by a newer Eddywatch: upgrade this one")
        self._records[path.stem] = record
