"""The lock that keeps a second process out of a data folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from monitor.errors import InputError


@contextmanager
def lock_data_folder(folder: str | Path) -> Iterator[None]:
    """The system releases the lock however the process ends, so there is never a stale one."""
    # Imported late: it is slow to load, and a replay without a data folder never needs it.
    from filelock import FileLock, Timeout

    lock = FileLock(Path(folder, "lock"), thread_local=False)
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(
            f"another monitor is using {folder}: stop it, or give this one another --data"
        ) from None
    except OSError as error:
        raise InputError(f"cannot use {folder} ({error.strerror}): choose another data folder") from None
    try:
        yield
    finally:
        lock.release()
