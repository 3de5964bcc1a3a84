"""The table of formats without binary frames. Each is detected by a trial run of its own decoder."""

import re
from dataclasses import dataclass
from importlib import import_module
from typing import Protocol

from drivers.formats.hints import NO_HINTS, Hints
from drivers.pings import Decoder

# Room for the longest clue in UTF-32.
LONGEST_CLUE_BYTES = 192


class ProvingDecoder(Decoder, Protocol):
    # Whether the bytes so far can only be of this format.
    proved: bool


@dataclass(frozen=True)
class Export:
    name: str
    # The decoder's module, relative to drivers.formats.
    module: str
    decoder: str
    # Bytes that make the format worth trying. Zero bytes are removed first, so that UTF-16 matches too.
    clue: re.Pattern[bytes]
    has_header_file: bool = False
    # True for a summary that an instrument can send beside its full data, which are then to be preferred.
    is_summary: bool = False

    def make(self, hints: Hints = NO_HINTS) -> ProvingDecoder:
        module = import_module(f"drivers.formats.{self.module}")
        decoder: ProvingDecoder = getattr(module, self.decoder)(hints)
        return decoder


_HEADER_OR_ROW = re.compile(rb'Number of measurements|[0-9][-+0-9eE().,; \t"]{40}')
EXPORTS = (
    Export("ntk", "profiler.ntk", "NtkDecoder", re.compile(rb"NORTEKDATA")),
    Export("ntk-mat", "profiler.matlab", "MatDecoder", re.compile(rb"MATLAB 5\.0 MAT-file")),
    Export(
        "ntk-text",
        "profiler.text",
        "ProfilerTextDecoder",
        re.compile(rb"_HostTime_start|startCollectionTime_"),
        has_header_file=True,
    ),
    Export(
        "vectrino-text",
        "exports.vectrino",
        "VectrinoTextDecoder",
        _HEADER_OR_ROW,
        has_header_file=True,
    ),
    Export("vector-text", "exports.vector", "VectorTextDecoder", _HEADER_OR_ROW, has_header_file=True),
    Export("nortek-nmea", "telemetry.nmea", "NmeaDecoder", re.compile(rb"\$PNOR[ISCH]"), is_summary=True),
    Export("pd8", "telemetry.pd8", "Pd8Decoder", re.compile(rb"Hdg:|Echo1")),
    Export("pd0-hex", "rdi.encodings", "HexDecoder", re.compile(rb"7[Ff]7[Ff9][0-9A-Fa-f]{12}")),
    Export("pd15", "rdi.encodings", "Pd15Decoder", re.compile(rb"_w[d-g|-\x7f?][?-\x7f]{13}")),
)
