"""A registry of this user's running pages on this computer, so that a command finds them on any port."""

import json
import logging
import os
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import click

if TYPE_CHECKING:
    from filelock import FileLock

log = logging.getLogger(__name__)


class Page(NamedTuple):
    address: str  # HOST:PORT
    site: str
    instruments: list[str]


@contextmanager
def registered(page: Page) -> Iterator[None]:
    """Register the page. The entry is valid while locked, so it lapses even if the process is killed."""
    entry = _folder() / f"{os.urandom(8).hex()}.json"
    with ExitStack() as stack:
        stack.callback(_remove, entry)
        try:
            entry.parent.mkdir(parents=True, exist_ok=True)
            running_pages()
            stack.enter_context(_lock(entry))
            entry.write_text(json.dumps(page._asdict()), encoding="utf-8")
        except (OSError, NotImplementedError) as error:
            # Go on unregistered. This is usual for a service, which has no home folder to write in.
            log.debug("the page is not listed for `eddywatch point`: %s", error)
        yield


def running_pages() -> list[Page]:
    """Return the registered pages, and remove the entries of monitors that were killed."""
    pages = []
    for entry in _folder().glob("*.json"):
        try:
            with _lock(entry):
                pass
        except TimeoutError:
            with suppress(OSError, ValueError, KeyError):
                fields = json.loads(entry.read_bytes())
                pages.append(Page(*(fields[name] for name in Page._fields)))
        except (OSError, NotImplementedError):
            continue
        else:
            _remove(entry)
    return sorted(pages)


def _folder() -> Path:
    # Keep a folder for each host, because computers can share a home folder.
    return Path(click.get_app_dir("eddywatch", roaming=False), f"pages-{socket.gethostname()}")


def _lock(entry: Path) -> "FileLock":
    from filelock import FileLock

    return FileLock(entry.with_suffix(".lock"), timeout=0, thread_local=False)


def _remove(entry: Path) -> None:
    for path in (entry, entry.with_suffix(".lock")):
        with suppress(OSError):
            path.unlink()
