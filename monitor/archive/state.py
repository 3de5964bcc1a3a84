"""Small records that outlive a series, and in a live run the process too."""

import logging
import os
import shutil
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import orjson
from msgspec import ValidationError

from monitor.archive.names import path_for
from monitor.archive.records import check_record
from monitor.errors import InputError

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
STATE_FOLDER = "state"
_PREVIOUS = ".previous"


def state_folder(data_folder: str | Path, name: str) -> Path:
    return path_for(Path(data_folder, STATE_FOLDER), name)


class StateStore:
    """One instrument's records, as JSON files in `folder`; in memory alone without one. Use it off the event loop.

    A damaged file is set aside, and the copy from the save before takes its place. With `read_only` no file is
    touched, and a record that has no sound copy raises `InputError`.
    """

    def __init__(self, folder: Path | None = None, *, read_only: bool = False) -> None:
        self.damaged = 0
        self._folder = None if read_only else folder
        self._records: dict[str, dict[str, Any]] = {}
        self._is_failing = False
        # Without a folder, the names passed to `save`, in order, so that `follow` can write them later.
        self._unsaved: dict[str, None] = {}
        for path in sorted(folder.glob("*.json")) if folder else ():
            if (record := _maybe_read(path)) is None:
                record = self._recover(path, read_only)
            if record is not None:
                self._records[path.stem] = record

    def __getstate__(self) -> dict[str, Any]:
        """Pickle without the folder, so that only the original writes to disk, when it calls `follow`."""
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
        """Write a record atomically. If the disk fails, the record is kept in memory for the next save."""
        self._records[name] = record
        if self._folder is None:
            self._unsaved[name] = None
            return
        path = self._folder / f"{name}.json"
        fresh, previous = path.with_suffix(".new"), path.with_suffix(_PREVIOUS)
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            with fresh.open("wb") as file:
                file.write(
                    orjson.dumps({"format": FORMAT_VERSION} | record, option=orjson.OPT_SERIALIZE_NUMPY)
                )
                file.flush()
                os.fsync(file.fileno())
            # Back up by copying, so that the record always exists. The first save is its own backup.
            with suppress(OSError):
                shutil.copyfile(path if path.exists() else fresh, previous)
            fresh.replace(path)
            self._is_failing = False
        except OSError as error:
            if not self._is_failing:
                log.warning("cannot save %s (%s): free some disk space", path, error.strerror)
            self._is_failing = True

    def _recover(self, path: Path, read_only: bool) -> dict[str, Any] | None:
        self.damaged += 1
        record = _maybe_read(path.with_suffix(_PREVIOUS))
        if read_only:
            if record is None:
                raise InputError(f"{path} cannot be read: restore it from a backup, or move it away")
            log.warning("%s is damaged, so its previous copy is used", path)
            return record
        kept = path.with_name(f"{path.name}.damaged-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}")
        try:
            path.replace(kept)
            fate = f"was set aside as {kept.name}"
        except OSError as error:
            fate = f"cannot be set aside ({error.strerror})"
        outcome = "what it held starts afresh" if record is None else "its previous copy takes its place"
        log.warning("%s is damaged and %s; %s", path, fate, outcome)
        if record is not None:
            self.save(path.stem, record)
        return record


def _maybe_read(path: Path) -> dict[str, Any] | None:
    try:
        record: dict[str, Any] = orjson.loads(path.read_bytes())
        if not record["format"] > FORMAT_VERSION:
            check_record(path.stem, record)
            return record
    except (OSError, ValueError, KeyError, TypeError, ValidationError):
        return None
    raise InputError(f"{path} was written by a newer Eddywatch: upgrade this one")
