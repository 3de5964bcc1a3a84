"""Which settings, version and set-up made which of a data folder's results. docs/storage.md gives the format."""

import logging
import os
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec

from monitor.archive.segments import raw_folder, segments_in
from monitor.archive.settings import read_settings, settings_record
from monitor.config.site import Site
from monitor.errors import InputError

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
HISTORY_FILE = "history.jsonl"


class Run(msgspec.Struct, tag="run", tag_field="record", kw_only=True):
    """One start of the monitor."""

    format: int = FORMAT_VERSION
    # None for the results from before the history began, of which only the last run's settings are known.
    started_ns: int | None
    # `version`, `qc` and `site`, as in `settings.json`.
    settings: dict[str, Any]
    # The number that each live source's first segment of the raw archive got, or would have got.
    segments: dict[str, int] = {}


class SeriesStart(msgspec.Struct, tag="series", tag_field="record", kw_only=True):
    """The first window that the run before it in the file made of a series with one set-up."""

    name: str
    end_ns: int
    setup: dict[str, Any]
    # The values that were used for keys whose defaults depend on the set-up.
    effective: dict[str, Any]


class History:
    """Appends to a data folder's history. A failure to write is logged, and stops nothing."""

    def __init__(self, site: Site, qc: bool, live_names: Iterable[str]) -> None:
        """Record the start of a run. Call it before `settings.json` is replaced."""
        folder = Path(site.data or ".")
        self._path, self._lock = folder / HISTORY_FILE, threading.Lock()
        # Records wait here until they are on the disk, so that their order survives a full one.
        self._unwritten: list[Run | SeriesStart] = []
        if not _records(self._path) and (earlier := read_settings(folder)):
            log.info(
                "%s now keeps the settings of each run; its earlier results are taken to have those of its last run",
                folder,
            )
            self._unwritten.append(Run(started_ns=None, settings=earlier))
        last = {name: segments_in(raw_folder(folder, name))[-1:] for name in live_names}
        segments = {name: found[0].number + 1 if found else 1 for name, found in last.items()}
        self.add(Run(started_ns=time.time_ns(), settings=settings_record(site, qc), segments=segments))

    def add(self, record: Run | SeriesStart | None = None) -> None:
        """Write the record, and any that could not be written before. It blocks."""
        with self._lock:
            was_failing = bool(self._unwritten) and record is None
            self._unwritten += [record] if record else []
            if not self._unwritten:
                return
            try:
                with self._path.open("ab") as file:
                    # Begin with a line ending, in case a kill or a full disk cut the last line short.
                    file.write(
                        b"".join(b"\n" + msgspec.json.encode(each) for each in self._unwritten) + b"\n"
                    )
                    file.flush()
                    os.fsync(file.fileno())
                self._unwritten = []
            except OSError as error:
                if not was_failing:
                    log.warning("cannot record the settings in %s (%s)", self._path, error.strerror)


def read_history(folder: Path) -> list[tuple[Run, list[SeriesStart]]]:
    """Each run with its series, oldest first. A folder without a history has one run, from `settings.json`."""
    runs: list[tuple[Run, list[SeriesStart]]] = []
    for record in _records(folder / HISTORY_FILE):
        if isinstance(record, Run):
            runs.append((record, []))
        elif runs:
            runs[-1][1].append(record)
    if not runs and (settings := read_settings(folder)):
        return [(Run(started_ns=None, settings=settings), [])]
    return runs


def _records(path: Path) -> list[Run | SeriesStart]:
    try:
        lines = path.read_bytes().splitlines()
    except OSError:
        return []
    records: list[Run | SeriesStart] = []
    for line in lines:
        with suppress(ValueError):
            records.append(msgspec.json.decode(line, type=Run | SeriesStart))
    if any(isinstance(each, Run) and each.format > FORMAT_VERSION for each in records):
        raise InputError(f"{path} was written by a newer Eddywatch: upgrade this one")
    return records
