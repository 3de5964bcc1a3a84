"""The decoder of binary PD0. Wave packets, and ensembles with no profile, are passed over."""

import numpy as np

from drivers.formats.fields import Bytes, Integers, new_cadence
from drivers.formats.framing import FramedDecoder
from drivers.formats.hints import NO_HINTS, Hints
from drivers.formats.profiles import Layout
from drivers.formats.rdi.frames import STATE_SLOTS, index_ensembles, scan
from drivers.formats.rdi.layout import make_layout
from drivers.formats.rdi.unpack import unpack
from drivers.pings import Decoded, Incomplete, Skipped


class Pd0Decoder(FramedDecoder):
    scan = scan

    def __init__(self, hints: Hints = NO_HINTS) -> None:
        super().__init__(hints)
        self._layout: Layout | None = None
        self._layout_state = np.zeros(STATE_SLOTS, np.int64)
        self._cadence = new_cadence()

    def _decode(self, data: Bytes, frames: Integers, out: list[Decoded]) -> None:
        table, changes, unreadable = index_ensembles(data, frames, self._layout_state)
        if unreadable:
            out.append(
                Skipped(unreadable, "ensembles with fewer than four beams, or shorter than their cells")
            )
        first = 0
        for change in changes.tolist():
            self._unpack(data, table[first:change], out)
            self._lay_out(data, table[change], out)
            first = change
        self._unpack(data, table[first:], out)

    def _lay_out(self, data: Bytes, row: Integers, out: list[Decoded]) -> None:
        found = {
            column: data[at : at + size].tobytes() for column, (at, size) in enumerate(row.tolist()) if size
        }
        made = make_layout(found, self._hints)
        if isinstance(made, Incomplete):
            self._layout = None
            self._report_once(made, out)
        else:
            self._layout, self._reported = made.following(self._layout), None

    def _unpack(self, data: Bytes, table: Integers, out: list[Decoded]) -> None:
        if self._layout is not None and len(table):
            block = self._layout.new_block(len(table))
            turn = np.empty_like(block.rotation)
            unpack(data, table, self._cadence, self._layout.nearest_vertical, block, turn)
            out.append(self._layout.pings(block, turn))
