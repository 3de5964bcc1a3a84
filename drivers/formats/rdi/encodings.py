"""PD0 as text: two hex digits for each byte, or PD15's four characters for three.

A lost character shifts all that follow, so frames are sought at every alignment and the checksums choose.
"""

import re
from typing import ClassVar

import numpy as np

from drivers.formats.base import BaseDecoder
from drivers.formats.fields import Bytes
from drivers.formats.framing import Framer
from drivers.formats.hints import NO_HINTS, Hints
from drivers.formats.rdi.decoder import Pd0Decoder
from drivers.formats.rdi.frames import scan
from drivers.pings import Decoded, Skipped
from drivers.text import BYTE_ORDER_BYTES

# A run of symbols is data if it is longer than any time stamp, or if it ends a line and stands alone.
_RUN = rb"[%(s)s]{32,}|(?<![%(s)s\w.:])[%(s)s]{1,31}(?=[ \t\"]{0,8}[\r\n])"
_CONTEXT_BYTES, _LOOKAHEAD_BYTES = 48, 9
_TEXT = bytes(range(32, 128)) + b"\t\r\n"
_LONGEST_FRAME_BITS = 8 * (0xFFFF + 2)


class _Alignment:
    """The frames among the bytes that begin `offset_bits` into the symbols."""

    def __init__(self, offset_bits: int) -> None:
        self._framer = Framer(scan)
        # Pad the start with zero bits to get the offset, so that no input has to be dropped.
        self._spare = np.zeros(-offset_bits % 8, np.uint8)
        self._end_bits = -len(self._spare)

    def frames(self, bits: Bytes, final: bool) -> list[tuple[int, bytes]]:
        """Return the position of the first bit, and the bytes, of each frame that `bits` complete."""
        bits = np.concatenate([self._spare, bits])
        whole = len(bits) // 8 * 8
        self._spare = bits[whole:].copy()
        self._end_bits += whole
        data, frames, _ = self._framer.split(np.packbits(bits[:whole]).tobytes(), final=final)
        return [
            (self._end_bits - 8 * (len(data) - start), data[start:stop].tobytes())
            for start, stop in frames.tolist()
        ]


class _EncodedDecoder(BaseDecoder):
    """Decodes text to binary PD0. Symbols outside any valid frame, and non-text bytes, count as skipped."""

    runs: ClassVar[re.Pattern[bytes]]
    # Each symbol's value, as a table for `bytes.translate`.
    values: ClassVar[bytes]
    symbol_bits: ClassVar[int]
    offsets_bits: ClassVar[tuple[int, ...]]
    padding_symbols: ClassVar[int] = 0

    def __init__(self, hints: Hints = NO_HINTS) -> None:
        super().__init__(hints)
        self.proved = False
        self._binary = Pd0Decoder(hints)
        self._alignments = [_Alignment(offset) for offset in self.offsets_bits]
        self._context, self._taken = b"\n", 0
        self._symbols = self._accounted = 0

    def feed(self, chunk: bytes) -> list[Decoded]:
        return self._advance(chunk.translate(None, BYTE_ORDER_BYTES), False)

    def finish(self) -> list[Decoded]:
        return self._advance(b"\n", True)

    def _advance(self, text: bytes, final: bool) -> list[Decoded]:
        values = np.frombuffer(self._data_in(text).translate(self.values), np.uint8)
        self._symbols += len(values)
        bits = np.unpackbits(values).reshape(-1, 8)[:, -self.symbol_bits :].ravel()
        frames = sorted(frame for each in self._alignments for frame in each.frames(bits, final))
        skipped = len(text.translate(None, _TEXT))
        for start_bits, frame in frames:
            skipped += self._account(start_bits // self.symbol_bits, self.padding_symbols)
            self._accounted = -(-(start_bits + 8 * len(frame)) // self.symbol_bits)
        if final:
            skipped += self._account(self._symbols, self.padding_symbols)
        else:
            skipped += self._account(self._symbols - _LONGEST_FRAME_BITS // self.symbol_bits - 8, 0)
        out: list[Decoded] = (
            [Skipped(skipped, "text in no ensemble with a sound checksum")] if skipped else []
        )
        if frames:
            self.proved = True
            out += self._binary.feed(b"".join(frame for _, frame in frames))
        return out

    def _account(self, position: int, padding: int) -> int:
        gap = position - self._accounted
        self._accounted = max(position, self._accounted)
        return gap if gap > padding else 0

    def _data_in(self, new: bytes) -> bytes:
        text, parts = self._context + new, []
        for run in self.runs.finditer(text):
            if run.end() > max(self._taken, len(self._context) - _LOOKAHEAD_BYTES):
                parts.append(text[max(run.start(), self._taken) : run.end()])
                self._taken = run.end()
        self._context = text[-_CONTEXT_BYTES:]
        self._taken = max(0, self._taken - len(text) + len(self._context))
        return b"".join(parts)


class HexDecoder(_EncodedDecoder):
    runs = re.compile(_RUN % {b"s": b"0-9A-Fa-f"})
    values = bytes.maketrans(b"0123456789ABCDEFabcdef", bytes([*range(16), *range(10, 16)]))
    symbol_bits = 4
    offsets_bits = (0, 4)


class Pd15Decoder(_EncodedDecoder):
    # Some links send "?" for 0x7F, which has the same low bits.
    runs = re.compile(_RUN % {b"s": rb"?-\x7f"})
    values = bytes(code & 0x3F for code in range(256))
    symbol_bits = 6
    offsets_bits = (0, 2, 4, 6)
    padding_symbols = 4
