"""Lists and edits the test points of a data folder that no monitor is using."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

from monitor.archive.names import JOURNAL_FILE
from monitor.campaign.points.archived import folder_entries
from monitor.errors import InputError
from monitor.runtime.points.edits import apply_edit
from monitor.runtime.points.entry import Entry
from monitor.runtime.points.requests import parse_request
from monitor.runtime.points.store import EntryWriter, maybe_stored_message, read_entries, with_edits
from monitor.runtime.process.lock import lock_data_folder
from streaming import Journal, JournalError


def list_folder(folder: Path) -> list[Entry]:
    _check_is_data_folder(folder)
    return folder_entries(folder)


def edit_folder(folder: Path, request: dict[str, Any]) -> list[str]:
    """Store a newer version of each point that the request changes. Returns their instruments."""
    asked = parse_request(request)
    _check_is_data_folder(folder)
    with ExitStack() as stack:
        try:
            stack.enter_context(lock_data_folder(folder))
        except InputError:
            raise InputError(
                f"{folder} is read-only, or a monitor is using it: to edit through the monitor, leave out --data"
            ) from None
        try:
            journal = stack.enter_context(Journal(folder / JOURNAL_FILE))
            changed = apply_edit(read_entries(folder, journal), asked)
            stored = [(maybe_stored_message(journal, entry), entry) for entry in changed]
            journal.append([with_edits(message, entry) for message, entry in stored if message])
        except JournalError as error:
            raise InputError(str(error)) from None
        writer = EntryWriter(folder)
        for entry in changed:
            writer.save(entry)
    return list(dict.fromkeys(each.instrument for each in changed))


def _check_is_data_folder(folder: Path) -> None:
    if not (folder / JOURNAL_FILE).is_file():
        raise InputError(f"{folder} is no data folder, as it has no {JOURNAL_FILE}: check --data")
