"""Formats that are recognised but not read, so that the user can be told what to set or export instead."""

import re
from collections.abc import Callable
from dataclasses import dataclass

# The longest frame that is checked, which is a PD12 ensemble of 255 cells.
LONGEST_BYTES = 2200
_SONTEK_SEED = 0xA596


@dataclass(frozen=True)
class Unsupported:
    name: str
    what: str
    remedy: str
    mark: re.Pattern[bytes]
    # For a mark short enough to come by chance: whether a valid frame starts at this place in the bytes.
    confirms: Callable[[bytes, int], bool] | None = None

    @property
    def advice(self) -> str:
        return f"this is {self.what}, which Eddywatch does not read: {self.remedy}"


def _has_sum(data: bytes, start: int, n_bytes: int, seed: int = 0) -> bool:
    """Whether the 16-bit sum of these bytes follows them."""
    stop = start + n_bytes
    stated = data[stop : stop + 2]
    return len(stated) == 2 and (seed + sum(data[start:stop])) & 0xFFFF == int.from_bytes(stated, "little")


def _is_rdi_frame(data: bytes, start: int) -> bool:
    n_bytes = int.from_bytes(data[start + 2 : start + 4], "little")
    return 30 < n_bytes < LONGEST_BYTES - 2 and _has_sum(data, start, n_bytes)


def _are_sontek_samples(data: bytes, start: int) -> bool:
    """Whether two valid samples in a row start here. Each has its length in its second byte."""
    n_bytes = data[start + 1]
    return all(_has_sum(data, at, n_bytes - 2, _SONTEK_SEED) for at in (start, start + n_bytes))


def _mark(pattern: bytes) -> re.Pattern[bytes]:
    return re.compile(pattern, re.DOTALL)


_SET_PD0 = "give the instrument the command PD0, or use the PD0 file from its recorder"
_SONTEK = "it reads Nortek and RDI instruments only, and no SonTek setting or export gives their formats"
_YEAR = rb"[\xc6-\xff]\x07[\x01-\x0c][\x01-\x1f]"
UNSUPPORTED = (
    Unsupported(
        "pd12",
        "RDI's reduced output PD12",
        _SET_PD0,
        _mark(rb"(?:\x6e\x7f|\x7f\x6e).[\x00-\x08].{7}" + _YEAR),
        _is_rdi_frame,
    ),
    Unsupported("pd4", "RDI's speed-log output PD4", _SET_PD0, _mark(rb"\x7d\x00\x2d\x00"), _is_rdi_frame),
    Unsupported("pd5", "RDI's speed-log output PD5", _SET_PD0, _mark(rb"\x7d\x01\x56\x00"), _is_rdi_frame),
    Unsupported(
        "pd6",
        "RDI's speed-log text PD6 or PD13",
        _SET_PD0,
        _mark(rb":TS, ?\d{14},|:[BW][ISE],(?: *[-+]?\d+,){3,4} *[AV]"),
    ),
    Unsupported("pd11", "RDI's speed-log sentences PD11 or PD26", _SET_PD0, _mark(rb"\$PRDI[GHI],[HRS],")),
    Unsupported("pd16", "RDI's modem output PD16 or PD18", _SET_PD0, _mark(rb"PRDIK,\d*,\d{6},")),
    Unsupported(
        "nortek-dvl",
        "a Nortek DVL's bottom-track or water-track text",
        "turn on its current profile, in the binary format 3",
        _mark(rb"\$PNOR[BW]T\d?,"),
    ),
    Unsupported(
        "nortek-profiler-text",
        "the text export of a Nortek Aquadopp, AWAC or Continental",
        "give the .aqd, .prf, .wpr or .cpr file that it was made from",
        _mark(rb"Hardware configuration\s+-+\s+Serial number +(?:AQD|WPR|CNL|PRF)"),
    ),
    Unsupported(
        "winriver-text",
        "the ASCII output of WinRiver",
        "give the transect's .PD0 or .000 file",
        _mark(rb"\n *\d+ +(?:cm|ft) +(?:BT|GGA|VTG|NONE) +(?:dB|counts) "),
    ),
    Unsupported(
        "sontek-adv",
        "a SonTek ADV's binary output",
        _SONTEK,
        _mark(rb"\x85\x16|\x87[\x12-\x28]"),
        _are_sontek_samples,
    ),
    Unsupported(
        "sontek-adr",
        "a SonTek ADV's recorder file",
        _SONTEK,
        # A burst's header, known by its length and the year of its clock.
        _mark(rb"\xa5\x11\x3c\x00.{14}[\xc6-\xff]\x07"),
    ),
    Unsupported(
        "sontek-adp",
        "a SonTek ADP's or Argonaut's binary data",
        _SONTEK,
        # A file's first block or a profile's header, known by its length and year.
        _mark(rb"[\x10\x40]\x02\x60\x00[\xc6-\xff]\x07|\xa5\x10\x50\x00.{14}[\xc6-\xff]\x07"),
    ),
    Unsupported(
        "sontek-text",
        "a SonTek instrument's file",
        _SONTEK,
        _mark(
            rb"Son[Tt]ek|SONTEK|FlowTracker|WinADV|HorizonADV|RiverSurveyor"
            rb"|(?:Argonaut\w*|ADP|ADV) Hardware Configuration|(?:Arg|Adp|Adv)Type -"
        ),
    ),
)


def maybe_recognise(data: bytes) -> Unsupported | None:
    for entry in UNSUPPORTED:
        for found in entry.mark.finditer(data):
            if entry.confirms is None or entry.confirms(data, found.start()):
                return entry
    return None


def maybe_advice(format_name: str | None) -> str | None:
    return next((entry.advice for entry in UNSUPPORTED if entry.name == format_name), None)
