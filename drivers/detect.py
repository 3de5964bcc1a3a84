"""Detects a stream's format from its content."""

from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from drivers.formats import registry, unsupported
from drivers.formats.exports import table
from drivers.formats.exports.table import EXPORTS, Export
from drivers.formats.hints import NO_HINTS, Hints
from drivers.formats.registry import FORMATS, Format
from drivers.pings import Decoded, Decoder, Incomplete, Pings, Skipped

# The most bytes buffered while the format is unknown: the longest frame of any format, and its lead-in.
MAX_UNDECIDED_BYTES = 320 * 1024
# A detected format is checked again after each segment. Segments lie at fixed offsets in the stream, so that
# the result does not depend on the chunking.
SEGMENT_BYTES = 64 * 1024
# Search in small steps, so that the true format is found before chance matches import other decoders.
_STEP_BYTES = 4096
_CLUE_BYTES = max(registry.LONGEST_CLUE_BYTES, table.LONGEST_CLUE_BYTES)
_UNKNOWN = "bytes in no known format"

_SUMMARIES = {entry.name for entry in EXPORTS if entry.is_summary}

_Entry = Format | Export


class StreamDecoder:
    """A `Decoder` for any format. Bytes are kept until the format is proved, and then decoded from the first.

    `format` is None until then. If it still is after `finish`, or when a `Skipped` arrives, the stream
    has shown no known format. One that is recognised but not read gives `format` its name, and an
    `Incomplete` with no keys that says what to do. The search for a readable one goes on.

    A segment that gives skipped bytes and no ping is searched for another format, as when the instrument
    was swapped. If one is proved it takes over from its first byte; what was counted as skipped stays so.
    Binary data likewise take over from NMEA sentences on the same link, even while those give pings.
    """

    def __init__(self, hints: Hints = NO_HINTS) -> None:
        self.format: str | None = None
        self._hints = hints
        self._recalled = b""
        self._decoder: Decoder | None = None
        self._search: _FormatSearch | None = None
        # The bytes to replay into a newly chosen decoder: all that are undecided, or the latest segments.
        self._buffer = bytearray()
        self._segment_bytes = self._segment_skipped = 0
        self._segment_has_pings = False

    @property
    def configuration(self) -> bytes:
        return self._recalled if self._decoder is None else self._decoder.configuration

    def recall(self, configuration: bytes) -> None:
        self._recalled = configuration

    def feed(self, chunk: bytes) -> list[Decoded]:
        if self._decoder is not None:
            return self._decode(chunk)
        self._search = search = self._search or _FormatSearch()
        dropped = 0
        out: list[Decoded] = []
        for start in range(0, len(chunk), _STEP_BYTES):
            step = chunk[start : start + _STEP_BYTES]
            self._buffer += step
            if entry := search.maybe_detect(step):
                out += self._decode(self._select_format(entry) + chunk[start + _STEP_BYTES :])
                break
            out += self._report_unsupported(len(step))
            excess = max(0, len(self._buffer) - MAX_UNDECIDED_BYTES)
            del self._buffer[:excess]
            dropped += excess
            self._segment_bytes = (self._segment_bytes + excess) % SEGMENT_BYTES
        return [Skipped(dropped, _UNKNOWN), *out] if dropped else out

    def finish(self) -> list[Decoded]:
        if self._decoder is None:
            out: list[Decoded] = [Skipped(len(self._buffer), _UNKNOWN)] if self._buffer else []
        else:
            before = self.format
            out = self._count_events(self._decoder.finish()) + self._check_segment()
            if self.format != before:
                out += self._decoder.finish()
        self._buffer.clear()
        self._search, self._segment_bytes = None, 0
        return out

    def _report_unsupported(self, new_bytes: int) -> list[Decoded]:
        if self.format is not None:
            return []
        found = unsupported.maybe_recognise(bytes(self._buffer[-new_bytes - unsupported.LONGEST_BYTES :]))
        self.format = found.name if found else None
        return [Incomplete((), found.advice)] if found else []

    def _select_format(self, entry: _Entry) -> bytes:
        """Create the format's decoder, and return the buffered bytes for the caller to feed to it."""
        self.format = entry.name
        if isinstance(entry, Export):
            self._decoder = entry.make(self._hints)
        else:
            self._decoder = entry.load("decoder", entry.decoder)(self._hints)
        if self._recalled and _trial(entry).proves(self._recalled):
            self._decoder.recall(self._recalled)
        buffered = bytes(self._buffer)
        self._buffer.clear()
        self._search = None
        return buffered

    def _decode(self, chunk: bytes) -> list[Decoded]:
        out: list[Decoded] = []
        at = 0
        while at < len(chunk):
            assert self._decoder is not None
            part = chunk[at : at + SEGMENT_BYTES - self._segment_bytes]
            at += len(part)
            self._buffer += part
            self._segment_bytes += len(part)
            out += self._count_events(self._decoder.feed(part))
            if self._segment_bytes == SEGMENT_BYTES:
                out += self._check_segment()
        return _merge_blocks(out) if len(chunk) > SEGMENT_BYTES else out

    def _count_events(self, events: list[Decoded]) -> list[Decoded]:
        for event in events:
            if isinstance(event, Skipped):
                self._segment_skipped += event.n_bytes
            elif isinstance(event, Pings):
                self._segment_has_pings = True
        return events

    def _check_segment(self) -> list[Decoded]:
        size = self._segment_bytes
        has_full_pings = self._segment_has_pings and self.format not in _SUMMARIES
        is_failing = not has_full_pings and self._segment_skipped > size / 4
        self._segment_bytes, self._segment_skipped, self._segment_has_pings = 0, 0, False
        if not is_failing:
            self._search = None
            del self._buffer[:-SEGMENT_BYTES]
            return []
        # A new search also covers the previous segment, in which the other format may have begun.
        unsearched = bytes(self._buffer[len(self._buffer) - size :] if self._search else self._buffer)
        self._search = search = self._search or _FormatSearch(without=self.format)
        for start in range(0, len(unsearched), _STEP_BYTES):
            if entry := search.maybe_detect(unsearched[start : start + _STEP_BYTES]):
                assert self._decoder is not None
                out = self._decoder.finish()
                buffered = self._select_format(entry)
                return out + [
                    event for event in self._decoder.feed(buffered) if not isinstance(event, Skipped)
                ]
        del self._buffer[:-MAX_UNDECIDED_BYTES]
        return []


def _merge_blocks(events: list[Decoded]) -> list[Decoded]:
    """Merge consecutive blocks with the same set-up and fields, since later stages have a cost per block."""
    out: list[Decoded] = []
    for _, group in groupby(events, lambda e: (e.setup, *e.arrays()) if isinstance(e, Pings) else None):
        run = list(group)
        blocks = [event.arrays() for event in run if isinstance(event, Pings)]
        if len(blocks) > 1 and isinstance(first := run[0], Pings):
            whole: dict[str, Any] = {
                name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]
            }
            run = [replace(first, **whole)]
        out += run
    return out


class _FormatSearch:
    """Tries each format from the moment that its clue is seen."""

    def __init__(self, without: str | None = None) -> None:
        # Try exports first: an `.ntk` holds a valid Nortek record, which would pass for a binary format.
        entries: tuple[_Entry, ...] = (*EXPORTS, *FORMATS)
        self._entries = [entry for entry in entries if entry.name != without]
        self._entries.sort(key=lambda entry: entry.name in _SUMMARIES)
        self._trials: dict[str, _FrameTrial | _ExportTrial] = {}
        self._recent = b""

    def maybe_detect(self, step: bytes) -> _Entry | None:
        self._recent = recent = self._recent[-_CLUE_BYTES:] + step
        narrow = recent.replace(b"\0", b"")
        for entry in self._entries:
            if entry.name in self._trials:
                if self._trials[entry.name].proves(step):
                    return entry
            elif entry.clue.search(narrow if isinstance(entry, Export) else recent):
                self._trials[entry.name] = trial = _trial(entry)
                if trial.proves(recent):
                    return entry
        return None


class _FrameTrial:
    """Adds up the evidence for one format, from frames that come close together."""

    def __init__(self, entry: Format) -> None:
        # Imported here because it brings in numba, which importing this package should not.
        from drivers.formats.framing import Framer

        decoder = entry.load("decoder", entry.decoder)
        self._framer = Framer(decoder.scan)
        self._weigh = decoder.evidence
        self._evidence = 0.0
        self._bytes_since_frame = 0

    def proves(self, step: bytes) -> bool:
        data, frames, _ = self._framer.split(step)
        self._bytes_since_frame = 0 if len(frames) else self._bytes_since_frame + len(step)
        if self._bytes_since_frame > _STEP_BYTES:
            self._evidence = 0.0
        self._evidence += sum(self._weigh(data[start:stop]) for start, stop in frames.tolist())
        return self._evidence >= 1


class _ExportTrial:
    def __init__(self, entry: Export) -> None:
        self._decoder = entry.make()

    def proves(self, step: bytes) -> bool:
        self._decoder.feed(step)
        return self._decoder.proved


def _trial(entry: _Entry) -> _FrameTrial | _ExportTrial:
    return _ExportTrial(entry) if isinstance(entry, Export) else _FrameTrial(entry)
