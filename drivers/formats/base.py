"""What the decoders of all formats share."""

from drivers.formats.hints import NO_HINTS, Hints
from drivers.pings import Decoded, Incomplete


class BaseDecoder:
    """A `Decoder`, less `feed` and `finish`, for a format that has no configuration to remember."""

    def __init__(self, hints: Hints = NO_HINTS) -> None:
        self._hints = hints
        # The latest `Incomplete` reported. Clear it when pings resume, so that a recurrence is reported.
        self._reported: Incomplete | None = None

    @property
    def configuration(self) -> bytes:
        return b""

    def recall(self, configuration: bytes) -> None:
        """Do nothing: each frame holds its own set-up, or a header applies only to its own file."""

    def _report_once(self, missing: Incomplete, out: list[Decoded]) -> None:
        if missing != self._reported:
            self._reported = missing
            out.append(missing)
