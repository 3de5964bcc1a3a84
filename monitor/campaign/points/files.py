"""Finds the recording that a sheet's row names, on the disk or among those given."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache
from pathlib import Path

from drivers.recording import locate_recording
from monitor.campaign.points.sheet import SheetRow
from monitor.errors import InputError, nearest

# A file that is named without its ending is not one of these.
_NOT_RECORDINGS = frozenset(
    {
        ".csv",
        ".tsv",
        ".xlsx",
        ".xls",
        ".ods",
        ".md",
        ".doc",
        ".docx",
        ".pdf",
        ".png",
        ".jpg",
        ".html",
        ".nc",
        ".toml",
    }
)


def file_beside_sheet(row: SheetRow, sheet: Path) -> Path:
    """Return the row's file of samples. A path from another computer is tried from each of its folders on."""
    *folders, name = _parts(row.file)
    places = [Path(row.file).parent] if Path(row.file).is_absolute() else []
    places += filter(None, (_maybe_folder(sheet.parent, folders[at:]) for at in range(len(folders) + 1)))
    # A relative path means what it says, or a missing day2/run1 would be taken for run1.
    if not re.match(r"[/\\]|[A-Za-z]:", row.file):
        places = list(filter(None, [_maybe_folder(sheet.parent, folders)]))
    files: list[Path] = []
    for place in places:
        files = _listed(place)
        alike = [each for each in files if _folded(each.name).startswith(name) and each.is_file()]
        exact = [each for each in alike if _folded(each.name) == name]
        bare = [
            each
            for each in alike
            if _folded(each.stem) == name and each.suffix.lower() not in _NOT_RECORDINGS
        ]
        typed = [each for each in exact if row.file.endswith(each.name)]
        if found := list(dict.fromkeys(_samples(each) for each in typed or exact or bare if each != sheet)):
            return _only(row, found)
    remedy = (
        nearest(name, [each.name for each in files]) if files else "give its path from the sheet's folder"
    )
    raise InputError(f"{row.place}: there is no file {row.file!r} in {sheet.parent}: {remedy}")


def match_rows(rows: Sequence[SheetRow], recordings: Iterable[Path], sheet: Path) -> dict[SheetRow, Path]:
    """Return the recording of each row that has one."""
    names = {path: _names_of(path) for path in recordings}
    matches: dict[SheetRow, Path] = {}
    for row in rows:
        *folders, name = _parts(row.file)
        stated = _maybe_folder(sheet.parent, folders)
        ranks = {}
        for path, known in (each for each in names.items() if name in each[1]):
            is_there = stated is not None and stated.resolve() == path.parent.resolve()
            # If the row states a folder that exists, a file of that name in another one is not its file.
            if is_there or not folders or stated is None:
                ranks[path] = (known[name], is_there, _shared_folders(row, path))
        if ranks:
            best = max(ranks.values())
            matches[row] = _only(row, [path for path, rank in ranks.items() if rank == best])
    return {row: path for row, path in matches.items() if _is_closest(row, path, matches)}


def _is_closest(row: SheetRow, path: Path, matches: dict[SheetRow, Path]) -> bool:
    """Whether the row keeps its recording, where rows that state different folders have found the same one."""
    for other in (each for each, found in matches.items() if found == path):
        own, others = _parts(row.file)[:-1], _parts(other.file)[:-1]
        if all(a == b for a, b in zip(reversed(own), reversed(others), strict=False)):
            continue
        if _shared_folders(row, path) == _shared_folders(other, path):
            raise InputError(
                f"{row.place}: both {row.file!r} and {other.file!r} could be {path}:"
                " give their paths from the sheet's folder"
            )
        if _shared_folders(row, path) < _shared_folders(other, path):
            return False
    return True


def _names_of(path: Path) -> dict[str, int]:
    """Return the names that a row may give this recording, each with how sure it is."""
    sidecars, samples = _located(path)
    # A recording's text export stands for it, since a folder that has both is read by only one of them.
    twins = [each.name for each in _listed(path.parent) if each.stem == path.stem]
    return (
        {_folded(name): 1 for name in twins}
        | {_folded(path.stem): 2}
        | {_folded(each.name): 3 for each in (path, samples, *sidecars)}
    )


def _shared_folders(row: SheetRow, path: Path) -> int:
    """Count the innermost folders that the row's path and the recording's have in common."""
    pairs = zip(reversed(_parts(row.file)[:-1]), reversed(path.resolve().parent.parts), strict=False)
    alike = [stated == _folded(actual) for stated, actual in pairs]
    return [*alike, False].index(False)


def _only(row: SheetRow, paths: list[Path]) -> Path:
    if len(paths) > 1:
        raise InputError(
            f"{row.place}: {row.file!r} could be {' or '.join(map(str, paths))}: give its ending, or its folder"
        )
    return paths[0]


def _parts(file: str) -> list[str]:
    parts = [_folded(part) for part in re.split(r"[/\\]", file.strip("\"' ")) if part not in ("", ".")]
    return parts or [""]


@lru_cache(maxsize=8192)
def _folded(name: str) -> str:
    """Ignore case, as Windows does, and the dashes and spaces that reading the sheet has made plain."""
    return re.sub("[−–]", "-", unicodedata.normalize("NFKC", name)).casefold()


def _maybe_folder(root: Path, parts: Sequence[str]) -> Path | None:
    for part in parts:
        inner = [each for each in _listed(root) if _folded(each.name) == part and each.is_dir()]
        if part != ".." and len(inner) != 1:
            return None
        root = root / part if part == ".." else inner[0]
    return root


def _listed(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir(), key=str)
    except (OSError, ValueError):
        return []


def _samples(path: Path) -> Path:
    return _located(path)[1]


def _located(path: Path) -> tuple[list[Path], Path]:
    try:
        return locate_recording(path)
    except OSError:
        # The replay reports a file that cannot be read.
        return [], path
