"""Opens a data folder's journal for reading, and says what it lacks."""

from contextlib import AbstractContextManager
from pathlib import Path

from monitor.archive.names import JOURNAL_FILE
from streaming import Journal


def open_journal(folder: Path) -> AbstractContextManager[Journal]:
    return Journal(folder / JOURNAL_FILE, read_only=True)


def missing_notes(journal: Journal, instrument: str, start_ns: int | None, end_ns: int | None) -> list[str]:
    return []
