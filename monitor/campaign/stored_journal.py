"""Opens a data folder's journal for reading, and says what it lacks."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from monitor.archive.losses import RawLoss, RawLosses, sources_with_losses
from monitor.archive.names import JOURNAL_FILE
from monitor.catalogue.series import instrument_of
from streaming import Journal, JournalError, rfc3339
from streaming.journal_losses import Loss
from streaming.journal_salvage import salvage

log = logging.getLogger(__name__)

_NOUNS = {
    "stats": ("window", "windows"),
    "load": ("window", "windows"),
    "spectra": ("set of spectra", "sets of spectra"),
    "point": ("test point", "test points"),
    "alert": ("alert", "alerts"),
}
_FATES = {
    "deleted": "deleted, because the journal had reached storage.journal_gb",
    "dropped": "never stored, because the journal could not be written",
    "damaged": "lost to damage in the journal",
}
_RAW_FATES = {
    "deleted": "were deleted to make room",
    "dropped": "were never archived, because the disk was full or too slow",
}


@contextmanager
def open_journal(folder: Path) -> Iterator[Journal]:
    """A damaged journal is salvaged into a temporary copy, and is itself left as it is."""
    path = folder / JOURNAL_FILE
    with ExitStack() as stack:
        try:
            journal = stack.enter_context(Journal(path, read_only=True))
            journal.verify()
        except JournalError as error:
            if not error.is_damaged:
                raise
            stack.close()
            temporary = TemporaryDirectory(prefix="eddywatch-", ignore_cleanup_errors=True)
            copy = Path(stack.enter_context(temporary), JOURNAL_FILE)
            salvaged = salvage(path, copy)
            if not salvaged.read:
                raise
            log.warning("the journal %s is damaged: %s; the file is left as it is", path, salvaged)
            journal = stack.enter_context(Journal(copy, read_only=True))
            # Name the original, since the records of the data folder lie beside it.
            journal.path = path
        yield journal
        if journal.unreadable:
            log.warning("%d damaged messages of the journal %s were left out", len(journal.unreadable), path)


def missing_notes(journal: Journal, instrument: str, start_ns: int | None, end_ns: int | None) -> list[str]:
    """Sentences on what the folder no longer holds of this instrument and period. Read the windows first."""

    def is_in_period(loss: Loss | RawLoss) -> bool:
        return (start_ns is None or loss.last_ns >= start_ns) and (end_ns is None or loss.first_ns < end_ns)

    notes, losses = [], journal.losses()
    for loss in losses:
        if loss.cause == "damaged" and not loss.kind:
            notes.append(
                f"The journal was found damaged on {_minute(loss.last_ns)}. Only what could be salvaged is "
                "used here, and results may be missing beyond any that are named."
            )
        elif loss.cause == "unrecorded" and is_in_period(loss):
            notes.append(
                f"An earlier release deleted or could not store {loss.messages} messages of this site, so "
                f"results before {_minute(loss.last_ns)} may be missing."
            )
        elif loss.instrument == instrument and loss.cause in _FATES and is_in_period(loss):
            one, many = _NOUNS.get(loss.kind, ("message", "messages"))
            subject = f"One {one}" if loss.messages == 1 else f"{loss.messages} {many}"
            verb = "was" if loss.messages == 1 else "were"
            notes.append(f"{subject} {_period(loss)} {verb} {_FATES[loss.cause]}.")
    thinned = [each for each in losses if (each.cause, each.instrument) == ("thinned", instrument)]
    if any(map(is_in_period, thinned)):
        notes.append(
            f"Overlapping windows up to {_minute(max(each.last_ns for each in thinned))} were thinned out. "
            "That took no separate window, and those are what is used here."
        )
    folder = journal.path.parent
    source = instrument_of(instrument, sources_with_losses(folder))
    for raw in filter(is_in_period, RawLosses(folder, source).losses):
        size = f"{raw.bytes / 1e9:.1f} GB" if raw.bytes >= 1e9 else f"{raw.bytes / 1e6:.3g} MB"
        notes.append(
            f"{size} of raw bytes {_period(raw)} {_RAW_FATES[raw.cause]}, so they cannot be processed again."
        )
    return notes


def _period(loss: Loss | RawLoss) -> str:
    first, last = _minute(loss.first_ns), _minute(loss.last_ns)
    return f"of {first}" if first == last else f"between {first} and {last}"


def _minute(time_ns: int) -> str:
    return f"{rfc3339(time_ns)[:16].replace('T', ' ')} UTC"
