"""From the files and folders that a user names to one source for each recording."""

import logging
import re
import stat
from collections.abc import Iterator, Sequence
from pathlib import Path

from drivers import Hints
from drivers.links.files import source_of
from drivers.recording import locate_recording
from drivers.text import decode_text
from monitor.archive.gauges import maybe_gauge
from monitor.archive.names import JOURNAL_FILE
from monitor.archive.reader import archived, gather
from monitor.campaign.recordings.deployments import deployments
from monitor.campaign.recordings.sample import Sample, first_bytes, head_of
from monitor.config.load import is_url
from monitor.errors import InputError

log = logging.getLogger(__name__)

# Files with these endings are passed over unread. Text and CSV files are read, since they can be exports.
_DOCUMENTS = re.compile(
    r"\.(md|pdf|docx?|od[st]|rtf|xls[xm]?|pptx?|html?|json|toml|ini|db|lnk|nc|py|m|ipynb|png|jpe?g|heic|mp4|mov)"
)
# The format of each maker's export, and of the file that it is made from.
_ORIGINALS = {
    "vectrino-text": "vectrino",
    "vector-text": "nortek-classic",
    "ntk-text": "ntk",
    "ntk-mat": "ntk",
}


def find_recordings(given: Sequence[str], hints: Hints, join: bool = True) -> list[str]:
    """The sources, in the order given. With `join`, a profiler's consecutive files become one.

    What is no recording is logged and passed over. A single file is not looked into, and a named file that may
    be a damaged recording is kept, so that reading it gives the error.
    """
    sources = gather(given)
    if len(sources) == 1 and not is_plain_folder(sources[0]):
        return sources
    files = _Files(hints)
    order = [path for source in sources for path in files.add(source)]
    groups = deployments(files.heads, hints) if join else []
    group_of = {path: group for group in groups for path in group}
    found = list(
        dict.fromkeys(
            source_of(group_of.get(path, [path])) for path in order if path in group_of or files.is_kept(path)
        )
    )
    for group in (each for each in groups if len(each) > 1):
        log.info("%d files are one deployment, from %s to %s", len(group), group[0], group[-1])
    if given and not found:
        where = given[0] if len(given) == 1 else "these files"
        raise InputError(
            f"there is no recording in {where}: name the recordings, or the folder that holds them"
        )
    return found


def find_instruments(given: Sequence[str], hints: Hints) -> list[str]:
    """As `find_recordings`, less a data folder's gauges, unless it has nothing else."""
    sources = find_recordings(given, hints)
    return [source for source in sources if not maybe_gauge(source)] or sources


def is_plain_folder(source: str) -> bool:
    """Whether the source is a folder that is neither a data folder nor part of a raw archive."""
    return (
        not is_url(source) and Path(source).is_dir() and gather([source]) == [source] and not archived(source)
    )


def holds_loose_files(source: str) -> bool:
    """Whether the source is a plain folder with files in it, and with no stored results."""
    return is_plain_folder(source) and not Path(source, JOURNAL_FILE).exists() and any(Path(source).glob("*"))


class _Files:
    def __init__(self, hints: Hints) -> None:
        self.heads: dict[str, Sample] = {}
        self._hints = hints
        self._named: set[str] = set()
        # The path under which each file of samples was first met, by its real path.
        self._seen: dict[Path, str] = {}
        # The files that have pings, by their folder, their name without its endings, and their format.
        self._by_stem: dict[tuple[Path, str, str | None], str] = {}

    def add(self, source: str) -> Iterator[str]:
        """Yield the source, or the files in it, that may be recordings."""
        if is_plain_folder(source):
            for path in _listing(Path(source)):
                yield from self._add_file(path, is_named=False)
        elif is_url(source) or archived(source) or not Path(source).is_file():
            yield source
        else:
            yield from self._add_file(Path(source), is_named=True)

    def is_kept(self, path: str) -> bool:
        if (head := self.heads.get(path)) is None:
            return True
        is_named = path in self._named
        if not head.series:
            is_note = head.format is None and "\0" not in decode_text(first_bytes(path))
            if is_named and not is_note and not head.configuration and not _is_header(path):
                return True
            _pass_over(path, "it is text, but no recording" if is_note else head.why_no_pings(path))
            return False
        original = self._by_stem.get((*_stem(path), _ORIGINALS.get(head.format or "", "")))
        if original and not is_named:
            _pass_over(path, f"it is an export of {original}, which is read instead")
            return False
        for export in (name for name, format_name in _ORIGINALS.items() if format_name == head.format):
            if not is_named and (chosen := self._by_stem.get((*_stem(path), export))) in self._named:
                _pass_over(path, f"its export {chosen} was named, and is read instead")
                return False
        return True

    def _add_file(self, path: Path, is_named: bool) -> Iterator[str]:
        try:
            if reason := _maybe_reason_to_skip(path, is_named):
                _pass_over(str(path), reason)
                return
            data = locate_recording(path)[1]
            name = self._seen.setdefault(data.resolve(), str(data))
            if name not in self.heads:
                self.heads[name] = head = head_of([name], self._hints)
                if head.series:
                    self._by_stem[(*_stem(name), head.format)] = name
                yield name
            if is_named:
                self._named.add(name)
        except OSError as error:
            if is_named:
                raise InputError(f"cannot read {path} ({error.strerror}): check its permissions") from None
            _pass_over(str(path), f"it cannot be read ({error.strerror})")


def _listing(folder: Path) -> list[Path]:
    """In the order of a file manager, with run2 before run10."""
    if (folder / JOURNAL_FILE).is_file():
        raise InputError(
            f"the data folder {folder} has no raw archive to replay: give the recordings themselves"
        )
    try:
        paths = list(folder.iterdir())
    except OSError as error:
        raise InputError(f"cannot read {folder} ({error.strerror}): check its permissions") from None
    return sorted(paths, key=lambda path: (re.sub(r"\d+", lambda n: n[0].zfill(20), path.name.lower()), path))


def _maybe_reason_to_skip(path: Path, is_named: bool) -> str | None:
    status = path.stat()
    is_hidden = path.name.startswith((".", "~$")) or (
        getattr(status, "st_file_attributes", 0) & stat.FILE_ATTRIBUTE_HIDDEN
    )
    if is_hidden and not is_named:
        return "it is hidden"
    if stat.S_ISDIR(status.st_mode):
        return "it is a folder; name it to have it read"
    if not stat.S_ISREG(status.st_mode):
        return "it is not an ordinary file"
    if not status.st_size:
        return "it is empty"
    return "it is not a recording" if _DOCUMENTS.fullmatch(path.suffix.lower()) else None


def _is_header(path: str) -> bool:
    return Path(path).suffix.lower() in (".hdr", ".sen")


def _stem(path: str) -> tuple[Path, str]:
    """The export of run.ntk can be run.mat or run.ntk.dat."""
    return Path(path).resolve().parent, Path(path).stem.lower().removesuffix(".ntk")


def _pass_over(path: str, reason: str) -> None:
    if reason.startswith(path):
        rest = reason.removeprefix(path)
        reason = rest.removeprefix(": ") if rest.startswith(":") else f"it{rest}"
    log.warning("passed over %s: %s", path, reason)
