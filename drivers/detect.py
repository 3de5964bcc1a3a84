"""Knowing a stream's format by its content."""

from drivers.formats.hints import NO_HINTS, Hints
from drivers.formats.registry import FORMATS, LONGEST_CLUE_BYTES, Format
from drivers.pings import Decoded, Decoder, Skipped

# Room for the longest frame of any format, and what leads up to it.
MAX_UNDECIDED_BYTES = 320 * 1024
# Taking a large chunk in steps lets the true format win before chance clues load the others.
_STEP_BYTES = 4096
_UNKNOWN = "bytes in no known format"


class StreamDecoder:
    """A `Decoder` for any format. Bytes are kept until the format is proved, and then decoded from the first.

    `format` is None until then. If it still is after `finish`, or when a `Skipped` arrives, the stream
    has shown no known format.
    """

    def __init__(self, hints: Hints = NO_HINTS) -> None:
        self.format: str | None = None
        self._hints = hints
        self._decoder: Decoder | None = None
        self._undecided = bytearray()
        self._trials: dict[str, _Trial] = {}

    def feed(self, chunk: bytes) -> list[Decoded]:
        if self._decoder is not None:
            return self._decoder.feed(chunk)
        dropped = 0
        out: list[Decoded] = []
        for start in range(0, len(chunk), _STEP_BYTES):
            step = chunk[start : start + _STEP_BYTES]
            self._undecided += step
            if entry := self._maybe_prove(step):
                self.format = entry.name
                self._decoder = decoder = entry.load("decoder", entry.decoder)(self._hints)
                out = decoder.feed(bytes(self._undecided) + chunk[start + _STEP_BYTES :])
                self._forget()
                break
            excess = max(0, len(self._undecided) - MAX_UNDECIDED_BYTES)
            del self._undecided[:excess]
            dropped += excess
        return [Skipped(dropped, _UNKNOWN), *out] if dropped else out

    def finish(self) -> list[Decoded]:
        if self._decoder is not None:
            return self._decoder.finish()
        dropped = len(self._undecided)
        self._forget()
        return [Skipped(dropped, _UNKNOWN)] if dropped else []

    def _forget(self) -> None:
        self._undecided.clear()
        self._trials.clear()

    def _maybe_prove(self, step: bytes) -> Format | None:
        recent = self._undecided[-len(step) - LONGEST_CLUE_BYTES :]
        for entry in FORMATS:
            if entry.name in self._trials:
                if self._trials[entry.name].proves(step):
                    return entry
            elif entry.clue.search(recent):
                self._trials[entry.name] = trial = _Trial(entry)
                if trial.proves(bytes(recent)):
                    return entry
        return None


class _Trial:
    """Adds up the evidence for one format, from frames that come close together."""

    def __init__(self, entry: Format) -> None:
        # Imported here because it brings in numba, which importing this package should not.
        from drivers.formats.framing import Framer

        decoder = entry.load("decoder", entry.decoder)
        self._framer = Framer(decoder.scan)
        self._weigh = decoder.evidence
        self._evidence = 0.0
        self._barren_bytes = 0

    def proves(self, step: bytes) -> bool:
        data, frames, _ = self._framer.split(step)
        self._barren_bytes = 0 if len(frames) else self._barren_bytes + len(step)
        if self._barren_bytes > _STEP_BYTES:
            self._evidence = 0.0
        self._evidence += sum(self._weigh(data[start:stop]) for start, stop in frames.tolist())
        return self._evidence >= 1
