"""How much of a disk a store of raw bytes may take when it has no cap of its own."""

import shutil
from pathlib import Path

_LEAST_BYTES = 10**9


def disk_space(path: Path) -> tuple[int, int]:
    """Return the total and the free bytes of the disk that `path` is on, or would be made on."""
    path = path.absolute()
    usage = shutil.disk_usage(next(each for each in (path, *path.parents) if each.exists()))
    return usage.total, usage.free


def bytes_allowed(path: Path, used_bytes: int, reserve_bytes: int) -> int:
    """Return how large a store that now takes `used_bytes` may be, for `reserve_bytes` to stay free.

    It is always allowed 1 GB, or a quarter of a smaller disk, so that another program which fills the disk
    cannot make it delete everything.
    """
    total_bytes, free_bytes = disk_space(path)
    return max(used_bytes + free_bytes - reserve_bytes, min(_LEAST_BYTES, total_bytes // 4))
