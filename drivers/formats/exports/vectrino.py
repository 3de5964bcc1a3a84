"""The Vectrino's `.dat` and `.vna`: a row for each sample, after the `.hdr` if there is one.

The first lines are buffered to learn the columns, and the first rows to infer what no header states.
Both are decided at fixed counts of rows, so the result does not depend on the chunking.
"""

import numpy as np

from drivers.formats.exports import vectrino_columns as places
from drivers.formats.exports.counter import Row
from drivers.formats.exports.rows import RowDecoder
from drivers.formats.exports.vectrino_columns import Columns, Words, is_specific, learn_columns, maybe_groups
from drivers.formats.exports.vectrino_setup import make_layout
from drivers.formats.nortek.vectrino import probe
from drivers.pings import Incomplete, Pings, Setup

_ROWS_TO_LEARN = 200
# Until the coordinates are known, they are tested again each time the rows double, up to this many rows.
MAX_HELD_ROWS = 64 * _ROWS_TO_LEARN
_UNDECIDED = Incomplete(
    ("coordinates",), "the export has no .hdr file, and its rows have not yet shown if they are XYZ or beams"
)


class VectrinoTextDecoder(RowDecoder):
    serial_prefix = "VNO"

    def _begin(self) -> None:
        super()._begin()
        self._held_lines: list[tuple[Words, int]] = []
        self._specific_lines = self._unmatched_rows = self._lines_read = 0
        self._columns: Columns | None = None
        self._layout: tuple[Setup, int] | Incomplete | None = None
        self._rows_to_judge = _ROWS_TO_LEARN
        self._index = -1

    def _read_row(self, words: Words, n_bytes: int) -> bool:
        if self._columns is not None and self._admit(self._columns, words, n_bytes):
            return True
        if (groups := maybe_groups(words)) is None:
            return False
        if self._columns is not None:
            self._unmatched_rows += 1
            # This many rows that do not fit mean a new export with other columns, so learn the columns again.
            if self._unmatched_rows == _ROWS_TO_LEARN:
                self._end()
                self._flush()
                self._columns, self._unmatched_rows = None, 0
            return False
        if is_specific(words, groups):
            self._specific_lines += 1
            self.proved |= self._specific_lines > 1
        elif self._in_header and not self._header.lists_columns:
            return False  # a row of the header's matrix looks like four bare velocities
        self._held_lines.append((words, n_bytes))
        if len(self._held_lines) == _ROWS_TO_LEARN:
            self._learn_columns()
        return True

    def _learn_columns(self) -> None:
        lines, self._held_lines = self._held_lines, []
        self._columns = learn_columns([words for words, _ in lines], self._header.listed)
        for words, n_bytes in lines:
            if not self._admit(self._columns, words, n_bytes):
                self._skip(n_bytes)

    def _admit(self, columns: Columns, words: Words, n_bytes: int) -> bool:
        if (row := columns.maybe_row(words)) is None:
            return False
        self._unmatched_rows = 0
        self._lines_read += 1
        if "counter" in columns.leading:
            count = row[places.COUNTER]
        else:
            count = row[places.TIME] * columns.rate_hz if columns.rate_hz else self._lines_read
        self._counter.admit(count, row, n_bytes)
        return True

    def _accept(self, row: Row, step: int) -> None:
        self._index += step
        row[places.COUNTER] = self._index
        self._rows.append(row)
        if self._layout is None and len(self._rows) == self._rows_to_judge:
            self._build_layout(can_wait=len(self._rows) < MAX_HELD_ROWS)

    def _build_layout(self, *, can_wait: bool) -> None:
        assert self._columns is not None
        layout = make_layout(self._header, np.array(self._rows), self._columns.rate_hz, self._hints)
        if isinstance(layout, Incomplete):
            self._layout = layout
            self._report_once(layout, self._out)
        elif layout[0].missing and can_wait:
            self._rows_to_judge *= 2
            self._report_once(_UNDECIDED, self._out)
        else:
            self._layout, self._reported = layout, None

    def _end(self) -> None:
        if self._held_lines:
            self._learn_columns()
        self._counter.end()
        if self._layout is None and self._rows:
            self._build_layout(can_wait=False)

    def _flush(self) -> None:
        if self._layout is None or not self._rows:
            return
        rows, self._rows = np.array(self._rows), []
        if isinstance(self._layout, Incomplete):
            return
        setup, start_ns = self._layout
        assert setup.rate_hz
        assert self._columns is not None
        groups, values = self._columns.groups, rows.astype(np.float32)[:, :, None]
        velocity = values[:, places.VELOCITY].copy()
        channels = velocity[:, : len(setup.channel_vectors)].copy()
        if setup.coordinates == "beam":
            channels = probe.to_channels(np.array([setup.beam_matrix]), velocity)
        # The bound keeps absurd counters within 64 bits.
        since_ns = np.rint(rows[:, places.COUNTER] * (1e9 / setup.rate_hz)).clip(max=4e18)
        amplitude_db = (20 * np.log10(rows[:, places.AMPLITUDE, None].clip(1))).astype(np.float32)
        self._out.append(
            Pings(
                setup=setup,
                time_ns=start_ns + since_ns.astype(np.int64),
                velocity_m_s=velocity,
                channels_m_s=channels,
                correlation_pct=values[:, places.CORRELATION].copy() if "correlation" in groups else None,
                amplitude_db=amplitude_db if "amplitude" in groups else None,
                snr_db=values[:, places.SNR].copy() if "snr" in groups else None,
            )
        )
