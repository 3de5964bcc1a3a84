"""Gathers Nortek's `$PNOR` sentences into profiles."""

from dataclasses import replace

from drivers.formats.exports.lines import LineDecoder
from drivers.formats.hints import NO_HINTS, Hints
from drivers.formats.telemetry.nmea_profile import NmeaPings, Profile
from drivers.formats.telemetry.nmea_sentences import SENTENCE, Cell, Information, State, is_valid, parse
from drivers.formats.telemetry.profile import MAX_CELLS
from drivers.pings import Incomplete


class NmeaDecoder(LineDecoder):
    """A profile comes out with its last cell where that is known, and otherwise when the next begins."""

    skip_reason = "text that is no sentence with a sound checksum, or whose profile has no time or velocity"

    def __init__(self, hints: Hints = NO_HINTS) -> None:
        super().__init__(hints)
        self._pings = NmeaPings(hints)
        self._information: Information | None = None
        self._profile = Profile()
        # Formats 3 and 4 do not state their cells, so each profile is expected to end as the last one did.
        self._last_position_m: float | None = None

    def _read(self, line: bytes, n_bytes: int) -> None:
        text = line.decode("latin-1")
        valid = [found[1] for found in SENTENCE.finditer(text) if is_valid(found[1], found[2])]
        # Count broken sentences as skipped, but not the text that a logger puts around a valid one.
        share = n_bytes // max(1, text.count("$"))
        self._skip(share * (text.count("$") - len(valid)) if valid else n_bytes)
        for body in valid:
            try:
                sentence = parse(body)
            except ValueError:
                self._skip(share)
                continue
            if isinstance(sentence, Information):
                self._read_information(sentence)
            elif isinstance(sentence, State):
                self._read_state(sentence)
            elif isinstance(sentence, Cell):
                self._read_cell(sentence, share)

    def _read_information(self, information: Information) -> None:
        # If the stream was joined after the previous PNORI, use this one for the open profile too.
        self._information = self._information or information
        self._end()
        self._information = information

    def _read_state(self, state: State) -> None:
        if state.time_ns is not None or self._profile.cells:
            self._end()
            self._profile.state = state
        else:
            self._profile.state = replace(self._profile.state, sensors=state.sensors)

    def _read_cell(self, cell: Cell, n_bytes: int) -> None:
        # A Signature also answers commands and sends other sentences on a link that carries binary data,
        # so only a cell proves that the currents come as text.
        self.proved = True
        profile = self._profile
        is_other_time = cell.time_ns is not None and cell.time_ns != profile.state.time_ns
        if profile.cells and cell == profile.cells[-1]:
            self._skip(n_bytes)
            return
        if is_other_time or (profile.cells and _place(cell) <= _place(profile.cells[-1])):
            self._end()
            self._profile.state = State(cell.time_ns)
        profile = self._profile
        if cell.number is None and self._last_position_m is not None and _place(cell) > self._last_position_m:
            self._last_position_m = None
        profile.cells.append(cell)
        profile.n_bytes += n_bytes
        if cell.number is None:
            is_last = cell.position_m == self._last_position_m
        else:
            is_last = self._information is not None and cell.number == self._information.cells
        if is_last or len(profile.cells) == MAX_CELLS:
            self._end()

    def _end(self) -> None:
        profile, self._profile = self._profile, Profile()
        if profile.state.time_ns is None or not any(cell.velocity_m_s for cell in profile.cells):
            self._skip(profile.n_bytes)
            return
        made = self._pings.make(profile, self._information)
        if isinstance(made, Incomplete):
            self._report_once(made, self._out)
        else:
            self._out.append(made)
            self._reported = None
            self._last_position_m = made.setup.range_m[-1] if profile.cells[0].number is None else None

    def _flush(self) -> None:
        """Do nothing: each profile becomes a ping when it ends."""


def _place(cell: Cell) -> float:
    return cell.number or cell.position_m or 0.0
