"""The Vectrino's `.dat` and `.vna`: a row for each sample, after the `.hdr` if there is one."""

import math
import re

import numpy as np

from drivers.formats.exports.lines import LineDecoder, plain
from drivers.formats.exports.vectrino_header import (
    AMPLITUDE,
    CORRELATION,
    COUNTER,
    SNR,
    VELOCITY,
    Header,
)
from drivers.formats.hints import NO_HINTS, Hints
from drivers.formats.nortek.vectrino import probe
from drivers.pings import Incomplete, Pings, Setup

# Counter, status, velocities, amplitudes, SNRs, correlations. A spreadsheet drops the status's first zeros.
_COLUMNS = 18
_ROW = re.compile(
    rb"\d{1,9} [01]{1,8}(?: [-+]?\d(?:\.\d+)?(?:[eE]-\d+|[eE]\+0+)?| -?[1-3]\d\.\d+| -?\.\d+){4}"
    rb"(?: [12]?\d?\d){4}(?: [-+]?\d{0,3}\.?\d+| -1\.#\w+| -?inf| -?nan){4}(?: \d?\d| 100){4}",
    re.IGNORECASE,
)
_HEADER_START = re.compile(rb"\[.*\]|-{9,}|Number +of +measurements .*")
_MAX_HEADER_LINES = 400
# Rows from which to learn what no header says.
_ROWS_TO_LEARN = 200
_LONGEST_TRUSTED_STEP = 256

_Row = list[float]


class VectrinoTextDecoder(LineDecoder):
    def __init__(self, hints: Hints = NO_HINTS) -> None:
        super().__init__(hints)
        self._rows: list[_Row] = []
        self._sound_rows = self._header_lines = self._padded_width = 0
        self._begin()

    def _begin(self) -> None:
        self._header = Header()
        self._layout: tuple[Setup, int] | Incomplete | None = None
        # A row whose counter is out of step, and its size: the next row shows whether it was damaged.
        self._doubted: tuple[_Row, int] | None = None
        self._counter: float | None = None
        self._index = -1.0

    def _read(self, line: bytes, n_bytes: int) -> None:
        text = plain(line, commas_separate=_commas_separate(line))
        words = text.split()
        if len(words) >= _COLUMNS and _ROW.fullmatch(b" ".join(words[-_COLUMNS:])):
            self._header_lines = 0
            self._padded_width = len(line) if b"   " in line else 0
            self._sound_rows += 1
            self.proved |= self._sound_rows > 1
            # Reading from the right passes over the optional columns, and the stump of a cut line.
            time = words[-_COLUMNS - 1] if len(words) > _COLUMNS else b""
            self._skipped += sum(map(len, words[: -_COLUMNS - 2]))
            self._admit([*map(_number, [time, words[-_COLUMNS], *words[2 - _COLUMNS :]])], n_bytes)
        elif 0 < self._header_lines < _MAX_HEADER_LINES:
            self._header_lines += 1
            self._header.read(text)
            self.proved |= self._header.serial.startswith("VNO")
        elif _HEADER_START.fullmatch(text.strip()) and (self._counter is None or b"measurements" in text):
            self._end()
            self._flush()
            self._begin()
            self._header_lines = 1
        else:
            self._skipped += n_bytes

    def _looks_cut(self, last_line: bytes) -> bool:
        return len(last_line) < self._padded_width

    def _admit(self, row: _Row, n_bytes: int) -> None:
        if self._doubted is not None:
            self._settle(row[COUNTER])
        if self._counter is not None and row[COUNTER] == self._counter + 1:
            self._accept(row)
        else:
            self._doubted = row, n_bytes

    def _settle(self, next_counter: float | None) -> None:
        assert self._doubted is not None
        (row, n_bytes), self._doubted = self._doubted, None
        onward = None if next_counter is None else next_counter - row[COUNTER]
        if self._counter is None:
            is_sound = onward is None or 0 < onward <= _LONGEST_TRUSTED_STEP
        elif 0 < (step := row[COUNTER] - self._counter) <= _LONGEST_TRUSTED_STEP:
            # A short gap stands unless the next row falls inside it.
            is_sound = onward is None or not -step < onward <= 0
        else:
            is_sound = step != 0 and onward == 1
        if is_sound:
            self._accept(row)
        else:
            self._skipped += n_bytes

    def _accept(self, row: _Row) -> None:
        # After a restart the pause is unknown, so time goes on by one sample.
        self._index += 1 if self._counter is None else max(1, row[COUNTER] - self._counter)
        self._counter, row[COUNTER] = row[COUNTER], self._index
        self._rows.append(row)
        if self._layout is None and len(self._rows) == _ROWS_TO_LEARN:
            self._lay_out()

    def _lay_out(self) -> None:
        self._layout = self._header.lay_out(np.array(self._rows), self._hints)
        if isinstance(self._layout, Incomplete):
            self._report_once(self._layout, self._out)
        else:
            self._reported = None

    def _end(self) -> None:
        if self._doubted is not None:
            self._settle(None)
        if self._layout is None and self._rows:
            self._lay_out()

    def _flush(self) -> None:
        if self._layout is None or not self._rows:
            return
        rows, self._rows = np.array(self._rows), []
        if isinstance(self._layout, Incomplete):
            return
        setup, start_ns = self._layout
        assert setup.rate_hz
        values = rows.astype(np.float32)[:, :, None]
        velocity = values[:, VELOCITY].copy()
        channels = velocity[:, : len(setup.channel_vectors)].copy()
        if setup.coordinates == "beam":
            channels = probe.to_channels(np.array([setup.beam_matrix]), velocity)
        # The bound keeps absurd counters within 64 bits.
        since_ns = np.rint(rows[:, COUNTER] * (1e9 / setup.rate_hz)).clip(max=4e18)
        self._out.append(
            Pings(
                setup=setup,
                time_ns=start_ns + since_ns.astype(np.int64),
                velocity_m_s=velocity,
                channels_m_s=channels,
                correlation_pct=values[:, CORRELATION].copy(),
                amplitude_db=(20 * np.log10(rows[:, AMPLITUDE, None].clip(1))).astype(np.float32),
                snr_db=values[:, SNR].copy(),
            )
        )


def _commas_separate(line: bytes) -> bool:
    """A decimal comma stands between digits, in a line that has some other separator."""
    if b"," not in line or b";" in line or b"\t" in line:
        return False
    return line.count(b",") >= _COLUMNS - 1 or b" " not in line or bool(re.search(rb"\D,|,\D", line))


def _number(word: bytes) -> float:
    try:
        value = float(word)
    except ValueError:
        return math.nan
    return value if abs(value) < 1e10 else math.nan
