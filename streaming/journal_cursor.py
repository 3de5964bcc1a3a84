"""A destination's place in the journal, which the writer updates and stores, and the reader advances."""

import asyncio
from collections.abc import Sequence

from streaming.journal import Span


class Cursor:
    """The undelivered messages are those of `kinds` after `position`, and those in the `spans` before it."""

    def __init__(self, destination: str, kinds: Sequence[str], *, from_start: bool) -> None:
        self.destination, self.kinds, self.from_start = destination, kinds, from_start
        self.position = 0
        self.spans: list[Span] = []
        self.backlog = self.dropped = 0
        # How many of `dropped` went with a damaged journal, whose salvage may yet hold them.
        self._lost_with_journal = 0
        # Set while there may be something to deliver.
        self.readable = asyncio.Event()
        self.readable.set()
        # The positions being sent, and whether each has been deleted meanwhile.
        self._sending: dict[int, bool] = {}

    def note_deleted(self, position: int, kind: str) -> None:
        """Count a deleted message as lost if it was undelivered. One being sent counts only if that fails."""
        if position in self._sending:
            self._sending[position] = True
        elif kind in self.kinds and self._is_undelivered(position):
            self._lose(1)

    def note_journal_lost(self, unwritten: dict[int, str]) -> None:
        """Count the backlog as lost, except for the `unwritten` positions (with their kinds) in memory."""
        left = {at for at, kind in unwritten.items() if kind in self.kinds and self._is_undelivered(at)}
        self._lost_with_journal = max(0, self.backlog - len(left | self._sending.keys()))
        self._lose(self._lost_with_journal)
        self._sending.update({at: True for at in self._sending if at not in left})

    def note_stored_backlog(self, count: int) -> None:
        """Add the undelivered messages of a journal that has just been opened."""
        self.backlog += count
        self.dropped -= min(count, self._lost_with_journal)
        self._lost_with_journal = 0

    def _defer(self, position: int) -> None:
        """Move everything up to `position` from the fresh messages to the backlog."""
        if position > self.position:
            joins = bool(self.spans) and self.spans[-1][1] == self.position
            self.spans.append((self.spans.pop()[0] if joins else self.position, position))
            self.position = position

    def _is_undelivered(self, position: int) -> bool:
        return position > self.position or any(after < position <= last for after, last in self.spans)

    def _lose(self, count: int) -> None:
        self.dropped += count
        self.backlog = max(0, self.backlog - count)
