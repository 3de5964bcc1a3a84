"""The names of files in a data folder. Windows reserves some, such as COM3, which a source may be called."""

import re
import sys
from pathlib import Path

DEFAULT_DATA, JOURNAL_FILE = "eddywatch-data", "journal.sqlite"
_DEVICE = re.compile(r"(CON|PRN|AUX|NUL|COM\d|LPT\d)(\..*)?", re.IGNORECASE)
# Goes in front of a reserved name. No source's name has this character, so no two share a folder.
_MARK = "@"


def path_for(folder: Path, name: str, suffix: str = "") -> Path:
    """The path for a source's name. A marked one that exists is used on any system, so folders can be moved."""
    marked = folder / f"{_MARK}{name}{suffix}"
    if _DEVICE.fullmatch(name) and (sys.platform == "win32" or marked.exists()):
        return marked
    return folder / f"{name}{suffix}"


def name_of(path: Path) -> str:
    return path.name.removeprefix(_MARK)
