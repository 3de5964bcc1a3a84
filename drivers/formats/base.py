"""What the decoders of all formats share."""

from drivers.formats.hints import NO_HINTS, Hints
from drivers.pings import Decoded, Incomplete


class BaseDecoder:
    """A `Decoder`, less `feed` and `finish`, for a format that has no configuration to remember."""

    def __init__(self, hints: Hints = NO_HINTS) -> None:
        self._hints = hints
        # To be cleared when pings come again, so that a lack that returns is reported anew.
        self._reported: Incomplete | None = None

    @property
    def configuration(self) -> bytes:
        return b""

    def recall(self, configuration: bytes) -> None:
        """Nothing to do where each frame holds its set-up, or a header serves only the file that it dates."""

    def _report_once(self, missing: Incomplete, out: list[Decoded]) -> None:
        if missing != self._reported:
            self._reported = missing
            out.append(missing)
