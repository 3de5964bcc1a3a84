"""The Signature's decoder. Burst and average mode, of either plan, are each a series."""

from dataclasses import dataclass, field, replace

import numpy as np

from drivers.formats.fields import PERIOD, SECOND_NS, Bytes, Integers, new_cadence
from drivers.formats.framing import FramedDecoder, Framer, join_frames
from drivers.formats.hints import NO_HINTS, Hints
from drivers.formats.nortek.ad2cp.configuration import Configuration
from drivers.formats.nortek.ad2cp.frames import (
    CONFIGURATION,
    PROFILE,
    TRACK,
    UNREADABLE,
    VERSION_2,
    VERTICAL,
    find_runs,
    kind_of,
    scan,
)
from drivers.formats.nortek.ad2cp.layout import Ad2cpLayout, Header, make_layout
from drivers.formats.nortek.ad2cp.single_beam import SingleBeamRelabeller
from drivers.formats.nortek.ad2cp.track import BottomTrack, read_track
from drivers.formats.nortek.ad2cp.unpack import VERTICAL_BYTES, unpack
from drivers.formats.nortek.ad2cp.version2 import to_version_3
from drivers.formats.profiles import NO_CELLS, empty_block
from drivers.pings import Decoded, Incomplete, Skipped

_SERIES_NAMES = ("burst", "average", "burst2", "average2")
_BURST, _AVERAGE = range(2)
_UNREADABLE = "a data record of an unknown version, or shorter than its cells"
_NO_PINGS = empty_block(0, 0, 0, 0, 0, 0)


@dataclass
class _Series:
    cadence: Integers = field(default_factory=new_cadence)
    # The shape and form of the records that `layout` was made for; None when it must be made anew.
    key: tuple[int, int] | None = None
    layout: Ad2cpLayout | None = None


class Ad2cpDecoder(FramedDecoder):
    scan = scan

    def __init__(self, hints: Hints = NO_HINTS) -> None:
        super().__init__(hints)
        self._configuration = Configuration()
        self._recalled = Configuration()
        self._configuration_record = b""
        self._single_beam = SingleBeamRelabeller()
        self._series = [_Series() for _ in _SERIES_NAMES]
        self._burst_seen = False
        # The header of the latest record of beam 5, for each plan.
        self._vertical_headers: dict[int, Header] = {}
        self._verticals = np.zeros((2, 2), np.int64)
        self._waiting = np.zeros((2, VERTICAL_BYTES), np.uint8)
        # None until a record of bottom track has come.
        self._track: BottomTrack | None = None
        self._tracked = np.zeros(1, np.int64)

    @property
    def configuration(self) -> bytes:
        return self._configuration_record

    def recall(self, configuration: bytes) -> None:
        data, frames, _ = Framer(scan).split(configuration, final=True)
        for frame in frames:
            if kind_of(data, *frame.tolist()) == CONFIGURATION:
                self._recalled = Configuration.parse(_payload(data, frame)[1:]).for_recall()
                self._configuration_record = data[frame[0] : frame[1]].tobytes()

    def _decode(self, data: Bytes, frames: Integers, out: list[Decoded]) -> None:
        self._read(*self._single_beam.relabel(data, frames), out)

    def _read(self, data: Bytes, frames: Integers, out: list[Decoded]) -> None:
        runs = find_runs(data, frames, self._verticals, self._tracked).tolist()
        for kind, first, stop, leader, count, number, shape, form in runs:
            series, layout = self._series[number], None
            if kind == PROFILE:
                if series.key != (shape, form):
                    self._build_layout(number, Header.parse(_payload(data, frames[leader])), out)
                    series.key = shape, form
                layout = series.layout
            elif kind == VERTICAL:
                header = Header.parse(_payload(data, frames[leader]))
                self._vertical_headers[header.plan] = header
                series.key = None
            elif kind == CONFIGURATION:
                self._configure(data[frames[leader, 0] : frames[leader, 1]].tobytes())
            elif kind == TRACK and self._track is None:
                self._track = BottomTrack()
                self._forget_layouts()
            elif kind == VERSION_2:
                self._read_version_2(data[frames[leader, 0] : frames[leader, 1]].tobytes(), out)
            elif kind == UNREADABLE:
                length = int(frames[leader, 1] - frames[leader, 0])
                out.append(Skipped(length, _UNREADABLE))

            run = frames[first:stop]
            tracks = self._track.follow(data, run) if self._track else None
            if layout is None:
                # Unpack even with no pings, to keep any vertical record for the next ping.
                unpack(data, run, self._waiting, series.cadence, NO_CELLS, True, _NO_PINGS)
                continue
            block, has_compass = layout.new_block(count), layout.setup.has_compass
            unpack(data, run, self._waiting, series.cadence, layout.nearest_vertical, has_compass, block)
            pings = layout.pings(block, block.rotation)
            if layout.has_track:
                velocity_m_s, distance_m = read_track(
                    tracks or [None] * count, block, layout, self._active_configuration(), self._hints
                )
                pings = replace(pings, track_velocity_m_s=velocity_m_s, track_distance_m=distance_m)
            out.append(pings)

    def _read_version_2(self, frame: bytes, out: list[Decoded]) -> None:
        data, frames = join_frames([to_version_3(frame)])
        if kind_of(data, 0, len(data)) == UNREADABLE:
            out.append(Skipped(len(frame), _UNREADABLE))
        else:
            self._read(data, frames, out)

    def _configure(self, frame: bytes) -> None:
        configuration = Configuration.parse(frame[frame[1] + 1 :])
        if configuration.lines:
            self._configuration_record, self._recalled = frame, Configuration()
        if configuration.lines and configuration != self._configuration:
            self._configuration = configuration
            self._waiting[:, 0] = 0
            self._track = None
            self._forget_layouts()

    def _forget_layouts(self) -> None:
        for series in self._series:
            series.key = None

    def _active_configuration(self) -> Configuration:
        return self._recalled if self._recalled.lines else self._configuration

    def _build_layout(self, number: int, header: Header, out: list[Decoded]) -> None:
        if number == _BURST and not self._burst_seen:
            self._burst_seen = True
            self._series[_AVERAGE].key = None
        self._forget_other_heads(header.serial)
        configuration = self._active_configuration()
        has_burst = configuration.has_burst_profiles()
        main = _BURST if (self._burst_seen if has_burst is None else has_burst) else _AVERAGE
        is_burst = number % 2 == _BURST
        series = self._series[number]
        earlier = series.layout.setup if series.layout else None
        is_same_head = earlier is not None and earlier.serial == str(header.serial)
        made = make_layout(
            header,
            self._vertical_headers.get(header.plan) if is_burst else None,
            is_burst=is_burst,
            series="" if number == main else _SERIES_NAMES[number],
            configuration=configuration,
            hints=self._hints,
            track_seen=self._track is not None,
            compass_seen=earlier is not None and is_same_head and earlier.has_compass,
        )
        if earlier and not is_same_head:
            series.cadence = new_cadence()
        if isinstance(made, Incomplete):
            series.layout = None
            self._report_once(made, out)
        else:
            made = made.reusing_setup(series.layout)
            # Keep the track fields while the set-up lasts, even if tracking is switched off.
            if series.layout and series.layout.has_track and made.setup is earlier:
                made = replace(made, has_track=True)
            series.layout, self._reported = made, None
            series.cadence[PERIOD] = round(SECOND_NS / made.setup.rate_hz) if made.setup.rate_hz else 0

    def _forget_other_heads(self, serial: int) -> None:
        """Drop what is known of other serial numbers: a swapped head may differ in beams and rate."""
        if self._recalled.lines and self._recalled.number("ID", "SN") != serial:
            self._recalled, self._configuration_record = Configuration(), b""
        if self._configuration.number("ID", "SN") not in (None, serial):
            self._configuration, self._configuration_record = Configuration(), b""
        self._vertical_headers = {
            plan: header for plan, header in self._vertical_headers.items() if header.serial == serial
        }


def _payload(data: Bytes, frame: Integers) -> bytes:
    return data[frame[0] + int(data[frame[0] + 1]) : frame[1]].tobytes()
