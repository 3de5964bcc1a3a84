"""The Profiler's text export: the `.ntk.hdr` if there is one, then a block of lines for each record."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from drivers.formats.exports.lines import LineDecoder, normalise_line
from drivers.formats.hints import NO_HINTS, Hints
from drivers.formats.nortek.vectrino import probe
from drivers.formats.profiler.profiles import MAX_CELLS, Profiles, make_settings, ticks_of
from drivers.pings import Incomplete

# The leading `.*` skips the remains of a cut line.
_DATA_LINE = re.compile(
    rb"(.*)(Profiles|BottomCheck|BeamCheck|VelocityHeader)_(\w{1,40}) +(?:\([!-~]{1,9}\) +)?"
    rb"(?:\[(\d{1,5})\] *: *\[([^\]]*)\]|: *([\d.Ee+]+)) *",
    re.DOTALL,
)
_SETTING = re.compile(rb" *(\w{1,40}) [^:]{0,80}:(.*)")
_MATRIX = "ProbeCalibration_calibrationMatrix"
_MAX_HEADER_LINES, _MAX_BLOCK_LINES = 2000, 100
# Profiles from which to learn the rate when there is no header.
_PROFILES_TO_LEARN = 50
_NO_RATE = Incomplete(("rate",), "the export has no .hdr file beside it, and too few sound profiles")

_BEAMS = [f"Beam{beam}" for beam in "1234"]
_XYZ_LABELS = [f"Velocity{axis}" for axis in ("X", "Y", "Z1", "Z2")]
_BEAM_LABELS, _CORRELATIONS, _AMPLITUDES, _SNRS = (
    [quantity + beam for beam in _BEAMS] for quantity in ("Velocity", "Correlation", "Amplitude", "SNR")
)
_FIRST_LABEL, _LAST_LABEL = "HostTimestart", "AveragedPingPairs"


@dataclass
class _Block:
    kind: bytes = b""
    # By label, without the underscores, which differ between revisions.
    values: dict[str, list[float]] = field(default_factory=dict)
    n_bytes: int = 0

    @property
    def velocity_labels(self) -> list[str]:
        return _XYZ_LABELS if _XYZ_LABELS[0] in self.values else _BEAM_LABELS

    @property
    def cells(self) -> int:
        return len(self.values.get(self.velocity_labels[0], ()))

    def is_profile(self) -> bool:
        """Whether the block has a time stamp, and velocities and correlations for the same cells."""
        sizes = {len(self.values.get(label, ())) for label in self.velocity_labels + _CORRELATIONS}
        return len(sizes) == 1 and 0 < self.cells <= MAX_CELLS and self.one("TimeStamp") >= 0

    def one(self, label: str) -> float:
        return (self.values.get(label) or [math.nan])[0]

    def rows(self, labels: list[str]) -> list[list[float]]:
        cells = self.cells
        return [
            row if len(row := self.values.get(label, [])) == cells else [math.nan] * cells for label in labels
        ]


class ProfilerTextDecoder(LineDecoder):
    def __init__(self, hints: Hints = NO_HINTS) -> None:
        super().__init__(hints)
        self._named: dict[str, Any] = {}
        self._header_lines = 0
        self._block = _Block()
        self._blocks: list[_Block] = []
        self._profiles: Profiles | None = None

    def _read(self, line: bytes, n_bytes: int) -> None:
        text = normalise_line(line, commas_separate=b",:" in line or b":," in line or b"[," in line)
        if (found := _DATA_LINE.fullmatch(text)) and (values := _maybe_values(found)):
            self.proved, self._header_lines = True, 0
            self._skipped += len(found[1].strip())
            self._add(found[2], found[3].replace(b"_", b"").decode(), values, n_bytes)
        elif 0 < self._header_lines < _MAX_HEADER_LINES:
            self._header_lines += 1
            self._read_setting(text)
        elif text.lstrip().startswith((b"fileName ", b"startCollectionTime_seconds ")):
            self._end()
            self._flush()
            self._named, self._profiles, self._header_lines = {}, None, 1
        else:
            self._skipped += n_bytes

    def _read_setting(self, text: bytes) -> None:
        if found := _SETTING.fullmatch(text):
            # Keep the first value, since the legend at the header's end repeats the names.
            self._named.setdefault(
                found[1].decode(), b" ".join(found[2][:80].split()).decode("ascii", "replace")
            )
            self.proved |= "ProbeCalibration_nCells" in self._named
        elif _MATRIX in self._named and len(words := text.strip(b"[] ").split()) == 16:
            with suppress(ValueError):
                self._named[_MATRIX] = [*self._named[_MATRIX], [float(word) for word in words]]

    def _add(self, kind: bytes, label: str, values: list[float], n_bytes: int) -> None:
        block = self._block
        # A label met twice, or out of turn, means that the line which opens a block was lost.
        if (
            kind != block.kind
            or label == _FIRST_LABEL
            or label in block.values
            or (label.startswith("Velocity") and "TimeStamp" in block.values)
            or len(block.values) > _MAX_BLOCK_LINES
        ):
            self._close_block()
            self._block = block = _Block(kind)
        block.values[label] = values
        block.n_bytes += n_bytes
        if label == _LAST_LABEL:
            self._close_block()

    def _close_block(self) -> None:
        block, self._block = self._block, _Block()
        if block.kind == b"Profiles" and not block.is_profile():
            self._skipped += block.n_bytes
        elif block.kind == b"Profiles" or (block.kind == b"BottomCheck" and block.one("TimeStamp") >= 0):
            self._blocks.append(block)
            if self._profiles is None and len(self._blocks) >= (1 if self._named else _PROFILES_TO_LEARN):
                self._build_layout(final=False)

    def _end(self) -> None:
        self._close_block()
        if self._profiles is None:
            self._build_layout(final=True)

    def _build_layout(self, *, final: bool) -> None:
        blocks = [block for block in self._blocks if block.kind == b"Profiles"]
        if not blocks:
            del self._blocks[:-1]
            return
        with suppress(ValueError):
            self._profiles = Profiles(make_settings(self._named))
            if self._fits(blocks[0]):
                return
        # The header is damaged, or is another file's.
        self._profiles, self._named = None, {}
        if final or len(self._blocks) >= _PROFILES_TO_LEARN:
            try:
                self._profiles = Profiles(make_settings(_inferred(blocks, self._hints)))
            except ValueError:
                self._blocks.clear()
                self._report_once(_NO_RATE, self._out)

    def _fits(self, block: _Block) -> bool:
        assert self._profiles is not None
        setup = self._profiles.settings.setup
        labels = _BEAM_LABELS if setup.coordinates == "beam" else _XYZ_LABELS
        return block.cells == len(setup.range_m) and block.velocity_labels is labels

    def _flush(self) -> None:
        if self._profiles is None:
            return
        blocks, self._blocks = self._blocks, []
        run: list[_Block] = []
        for block in blocks:
            if block.kind == b"BottomCheck":
                self._emit(self._profiles, run)
                self._profiles.add_bottoms(ticks_of([block.one("TimeStamp")]), [block.one("BottomDistance")])
                run = []
            elif self._fits(block):
                run.append(block)
            else:
                self._skipped += block.n_bytes
        self._emit(self._profiles, run)

    def _emit(self, profiles: Profiles, run: list[_Block]) -> None:
        if run:
            self._reported = None
            self._out += profiles.pings(
                ticks_of([block.one("TimeStamp") for block in run]),
                [block.rows(block.velocity_labels) for block in run],
                correlation_pct=[block.rows(_CORRELATIONS) for block in run],
                amplitude_db=[block.rows(_AMPLITUDES) for block in run],
                snr_db=[block.rows(_SNRS) for block in run],
                temperature_c=[block.one("Temperature") for block in run],
                sound_speed_m_s=[block.one("SpeedOfSound") for block in run],
            )


def _maybe_values(line: re.Match[bytes]) -> list[float] | None:
    try:
        values = [float(word) for word in (line[5] or line[6] or b"").split()]
    except ValueError:
        return None
    if len(values) != int(line[4] or 1):
        return None
    return [value if abs(value) < 1e10 else math.nan for value in values]


def _inferred(blocks: list[_Block], hints: Hints) -> dict[str, Any]:
    """Infer the settings from the profiles, leaving out those that they do not show."""
    first = blocks[0]
    named: dict[str, Any] = {
        "nCells": first.cells,
        "coordSystem": 1 + (first.velocity_labels is _BEAM_LABELS),
    }
    steps_s = np.diff([block.one("TimeStamp") for block in blocks])
    if len(steps_s := steps_s[steps_s > 0]):
        usual_s = np.sort(steps_s)[(len(steps_s) - 1) // 2]
        rate_hz = float(1 / steps_s[abs(steps_s - usual_s) < usual_s / 4].mean())
        named["sampleRate"] = round(rate_hz) if abs(rate_hz - round(rate_hz)) < 0.005 * rate_hz else rate_hz
    elif hints.rate_hz:
        named["sampleRate"] = hints.rate_hz
    for block in reversed(blocks):
        if len(range_m := block.values.get("VelocityRange", [])) == first.cells:
            size_m = (range_m[-1] - range_m[0]) / (first.cells - 1) if first.cells > 1 else hints.cell_size_m
            named |= {"cellStartSelected": 1000 * range_m[0], "cellSizeSelected": 1000 * (size_m or 0.004)}
        if (origin_s := block.one(_FIRST_LABEL) - block.one("TimeStamp")) >= 0:
            named["instrumentOffsetTime"] = origin_s
    if (matrix := probe.maybe_hinted_matrix(hints)) is not None:
        named[_MATRIX] = [matrix] * first.cells
    return named
