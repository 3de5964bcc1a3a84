"""Heads that send beam 5 and no other. Its records are relabelled as bursts of one row."""

from drivers.formats.fields import Bytes, Integers
from drivers.formats.framing import join_frames
from drivers.formats.nortek.ad2cp import records
from drivers.formats.nortek.ad2cp.configuration import Configuration
from drivers.formats.nortek.ad2cp.frames import CONFIGURATION, PROFILE, VERTICAL, kind_of

# Without a configuration, this many vertical records and no slanted one show that the beam is alone.
RECORDS_TO_DECIDE = 4


class SingleBeamRelabeller:
    def __init__(self) -> None:
        self._configuration = Configuration()
        self._is_alone: bool | None = None
        self._undecided: list[bytes] = []

    def relabel(self, data: Bytes, frames: Integers) -> tuple[Bytes, Integers]:
        ids = data[frames[:, 0] + 2].tobytes()
        if self._is_alone is False and records.TEXT not in ids:
            return data, frames
        replaced: dict[int, list[bytes]] = {}
        for index, record_id in enumerate(ids):
            watched = self._is_alone is not False and record_id in (records.BURST, records.VERTICAL)
            if (watched or record_id == records.TEXT) and (
                new := self._relabel(data, *frames[index].tolist())
            ):
                replaced[index] = new
        if not replaced:
            return data, frames
        return join_frames(
            [
                frame
                for index, (start, stop) in enumerate(frames.tolist())
                for frame in replaced.get(index) or [data[start:stop].tobytes()]
            ]
        )

    def _relabel(self, data: Bytes, start: int, stop: int) -> list[bytes]:
        """Return the frames that replace this one, or an empty list to leave it as it is."""
        kind, frame = kind_of(data, start, stop), data[start:stop].tobytes()
        if kind == CONFIGURATION:
            configuration = Configuration.parse(frame[frame[1] + 1 :])
            if configuration.lines and configuration != self._configuration:
                self._configuration, self._undecided = configuration, []
                self._is_alone = configuration.has_one_beam()
        elif kind == PROFILE:
            self._is_alone, self._undecided = False, []
        elif kind == VERTICAL:
            self._undecided.append(frame[:2] + bytes([records.BURST]) + frame[3:])
            if self._is_alone or len(self._undecided) == RECORDS_TO_DECIDE:
                decided, self._undecided, self._is_alone = self._undecided, [], True
                return decided
        return []
