"""An instrument's name as that of a file or folder. Windows keeps some, such as COM3, for its devices."""

import re
import sys
from pathlib import Path

_DEVICE = re.compile(r"(CON|PRN|AUX|NUL|COM\d|LPT\d)(\..*)?", re.IGNORECASE)
# No instrument's name has it, so no two names share a folder.
_MARK = "@"


def path_for(folder: Path, name: str, suffix: str = "") -> Path:
    """A folder that was made on Windows opens anywhere."""
    marked = folder / f"{_MARK}{name}{suffix}"
    if _DEVICE.fullmatch(name) and (sys.platform == "win32" or marked.exists()):
        return marked
    return folder / f"{name}{suffix}"


def name_of(path: Path) -> str:
    return path.name.removeprefix(_MARK)
