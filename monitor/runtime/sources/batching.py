"""When to read a fast source's link, so that its samples come in one piece and `flow` is hardly later."""

from collections import deque

from monitor.pipeline.flow import SLOT_NS

BATCHED_UNDER_S = 0.011
_REMEMBERED_READS = 40


class ReadBatching:
    """Puts off the next read until the sample that the next `flow` needs is nearly due.

    That saves most of the work for each packet, and delays no message. With many instruments the read waits
    until that sample is due: this halves the work again, and delays `flow` by up to one sample.
    """

    def __init__(self, is_crowded: bool) -> None:
        self._is_crowded = is_crowded
        # The times from stamp to read. A read can be late but never early, so the least is the link's own delay.
        self._delays_s: deque[float] = deque(maxlen=_REMEMBERED_READS)

    def next_read_s(self, read_s: float, last_ns: int, period_s: float) -> float:
        """The read at `read_s`, on any steady clock, ended with the sample stamped `last_ns`."""
        self._delays_s.append(read_s - last_ns / 1e9)
        due_s = (last_ns // SLOT_NS + 1) * SLOT_NS / 1e9 + min(self._delays_s)
        return due_s if self._is_crowded else due_s - period_s
