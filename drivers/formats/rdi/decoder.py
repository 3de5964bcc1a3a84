"""The decoder of binary PD0. Wave packets, and ensembles with no profile, are passed over."""

from dataclasses import replace

import numpy as np

from drivers.formats.fields import Bytes, Integers, new_cadence
from drivers.formats.framing import FramedDecoder
from drivers.formats.hints import NO_HINTS, Hints
from drivers.formats.rdi import blocks
from drivers.formats.rdi.frames import STATE_SLOTS, index_ensembles, scan
from drivers.formats.rdi.layout import Pd0Layout, make_layout
from drivers.formats.rdi.navigation import Navigation
from drivers.formats.rdi.solutions import horizontal_rotation, recover_three_beams
from drivers.formats.rdi.track import read_track
from drivers.formats.rdi.unpack import unpack
from drivers.pings import Decoded, Incomplete, Skipped


class Pd0Decoder(FramedDecoder):
    scan = scan

    def __init__(self, hints: Hints = NO_HINTS) -> None:
        super().__init__(hints)
        self._layout: Pd0Layout | None = None
        self._layout_state = np.zeros(STATE_SLOTS, np.int64)
        self._cadence = new_cadence()
        self._navigation = Navigation()

    def _decode(self, data: Bytes, frames: Integers, out: list[Decoded]) -> None:
        table, changes, unreadable = index_ensembles(data, frames, self._layout_state)
        if unreadable:
            out.append(
                Skipped(unreadable, "ensembles with fewer than two beams, or shorter than their cells")
            )
        first = 0
        for change, seen in changes.tolist():
            self._unpack(data, table[first:change], out)
            self._build_layout(data, table[change], seen, out)
            first = change
        self._unpack(data, table[first:], out)

    def _build_layout(self, data: Bytes, row: Integers, seen: int, out: list[Decoded]) -> None:
        found = {
            column: data[at : at + size].tobytes() for column, (at, size) in enumerate(row.tolist()) if size
        }
        made = make_layout(found, self._hints, seen)
        if isinstance(made, Incomplete):
            self._layout = None
            self._report_once(made, out)
        else:
            self._layout, self._reported = made.reusing_setup(self._layout), None

    def _unpack(self, data: Bytes, table: Integers, out: list[Decoded]) -> None:
        layout = self._layout
        if layout is None or not len(table):
            return
        block = layout.new_block(len(table))
        applied = np.empty_like(block.rotation)
        has_compass, is_horizontal = layout.setup.has_compass, layout.is_horizontal
        unpack(
            data, table, self._cadence, layout.nearest_vertical, has_compass, is_horizontal, block, applied
        )
        if is_horizontal and layout.setup.coordinates in ("ship", "earth"):
            applied = horizontal_rotation(applied)
        pings = layout.pings(block, applied)
        if layout.recovers_beams:
            recover_three_beams(layout, block, applied)
        if layout.has_navigation:
            velocity_m_s = distance_m = None
            if layout.has_track:
                velocity_m_s, distance_m = read_track(
                    layout, data, table[:, blocks.TRACK], block.rotation, applied
                )
            pings = replace(
                pings,
                track_velocity_m_s=velocity_m_s,
                track_distance_m=distance_m,
                navigation_velocity_m_s=self._navigation.read(
                    data, table[:, blocks.NAVIGATION], block.time_ns
                ),
            )
        out.append(pings)
