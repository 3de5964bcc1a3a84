"""Reads text in any Unicode encoding and with any line ends."""

import codecs
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Removing these bytes turns ASCII text in any Unicode encoding into plain ASCII, wherever it is joined.
BYTE_ORDER_BYTES = b"\0\xff\xfe\xef\xbb\xbf"
MAX_LINE_BYTES = 128 * 1024
_LINE_END = re.compile(rb"[\r\n]")


def text_encoding(head: bytes) -> str:
    """Detect the encoding from a byte-order mark, or from the zeros of UTF-16 without one; else UTF-8."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    head = head[:256]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(head) / 4:
            return encoding
    return "utf-8"


def decode_text(data: bytes) -> str:
    """Decode text with LF line ends. A byte of another code page becomes U+FFFD, as a guess would hide it."""
    text = data.decode(text_encoding(data), errors="replace")
    return text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n")


class Lines:
    """Cuts a stream of ASCII text, in any encoding and with any line ends, into lines."""

    def __init__(self, *, keeps_blank: bool = False) -> None:
        self._pending = bytearray()
        self._keeps_blank = keeps_blank

    def split(self, chunk: bytes, *, final: bool = False) -> list[tuple[bytes, int]]:
        """Each line, with its size in the stream.

        Of an endless line, the pieces of `MAX_LINE_BYTES` come out empty. With `keeps_blank`, a blank line
        comes out empty and of size 0, and so does what lies between the CR and LF of one line end.
        """
        *ended, rest = _LINE_END.split(chunk + b"\n" if final else chunk)
        if ended:
            ended[0] = bytes(self._pending) + ended[0]
            self._pending.clear()
        self._pending += rest
        lines = []
        for raw in ended:
            if excess := len(raw) // MAX_LINE_BYTES * MAX_LINE_BYTES:
                lines.append((b"", excess))
            line = raw[excess:].replace(b"\0", b"").lstrip(BYTE_ORDER_BYTES)
            # A spreadsheet pads rows with separators, and DOS ends a file with Ctrl-Z.
            if line := line.rstrip(b" \t;,\x1a"):
                lines.append((line, len(raw) - excess + 1))
            elif self._keeps_blank:
                lines.append((b"", 0))
        if excess := len(self._pending) // MAX_LINE_BYTES * MAX_LINE_BYTES:
            del self._pending[:excess]
            lines.append((b"", excess))
        return lines
