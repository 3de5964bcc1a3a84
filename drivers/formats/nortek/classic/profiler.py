"""Profiles of the AWAC, Aquadopp and Continental, and the point Aquadopp's one cell."""

import numpy as np

from drivers.compiled import kernel
from drivers.formats import profiles
from drivers.formats.fields import (
    PERIOD,
    SECOND_NS,
    Bytes,
    Integers,
    i16,
    new_cadence,
    ping_time,
    u8,
    u16,
    velocity_m_s,
)
from drivers.formats.hints import Hints
from drivers.formats.nortek.classic import records
from drivers.formats.nortek.classic.attitude import fill_attitude
from drivers.formats.nortek.classic.frames import clock_ns
from drivers.formats.nortek.classic.profile_layout import describes, make_layout
from drivers.formats.nortek.classic.settings import Settings, UserRecord
from drivers.formats.nortek.configuration import USER, ConfigurationRecords
from drivers.formats.profiles import Block, Layout
from drivers.pings import Incomplete, Pings, Samples

_SERIAL_PREFIXES = {records.AWAC: ("WPR", "WAV"), records.CONTINENTAL: ("CNL", "WPR")}


class Profiler:
    def __init__(self, configuration: ConfigurationRecords, hints: Hints) -> None:
        self._configuration, self._hints = configuration, hints
        self._cadence = new_cadence()
        self._form: bytes | None = None
        self._layout: Layout | Incomplete | None = None

    def reconfigure(self) -> None:
        self._form = None

    def read(self, data: Bytes, frames: Integers) -> Pings | Incomplete:
        """Decode `frames`, which are records of one id and shape."""
        record = data[frames[0, 0] : frames[0, 1]].tobytes()
        form = record[1:4] + (record[34:36] if record[1] == records.HR else b"")
        if form != self._form:
            self._form, self._layout = form, self._build_layout(record)
        layout = self._layout
        assert layout is not None
        if isinstance(layout, Incomplete):
            return layout
        block, applied = layout.new_block(len(frames)), np.empty((len(frames), 3, 3), np.float32)
        # Ignore the tilts if only east and north were recorded: only the heading can then be undone.
        level = layout.rows < 3 and layout.setup.coordinates == "earth"
        _unpack(data, frames, records.DATA_OFFSETS[record[1]], level, self._cadence, block, applied)
        return layout.pings(block, applied)

    def _build_layout(self, record: bytes) -> Layout | Incomplete:
        configuration = self._configuration
        configuration.forget_unless(_SERIAL_PREFIXES.get(record[1], ("AQD", "PRF")))
        recalled = UserRecord.maybe_parse(configuration.recalled)
        if recalled and not describes(recalled, record):
            configuration.recalled.clear()
        stated = UserRecord.maybe_parse(configuration.stated)
        if stated and not describes(stated, record):
            # Drop the stale user record: the instrument was set up anew without sending another.
            configuration = ConfigurationRecords(r for r in configuration.stated.values() if r[1] != USER)
        made = make_layout(record, Settings(configuration, self._hints))
        if isinstance(made, Incomplete):
            return made
        self._cadence[PERIOD] = round(SECOND_NS / made.setup.rate_hz) if made.setup.rate_hz else 0
        return made.reusing_setup(self._layout if isinstance(self._layout, Layout) else None)


@kernel
def _unpack(
    data: Bytes, frames: Integers, offset: int, level: bool, cadence: Integers, block: Block, applied: Samples
) -> None:
    velocity, sensors = block.velocity, block.sensors
    amplitude, correlation = block.amplitude, block.correlation
    _, rows, cells = velocity.shape
    for ping in range(len(frames)):
        at = frames[ping, 0]
        is_hr, status = data[at + 1] == records.HR, u8(data, at + 25)
        fraction_ns = u16(data, at + 10) * 1_000_000 if is_hr else 0
        block.time_ns[ping], block.suspect[ping] = ping_time(clock_ns(data, at), fraction_ns, cadence)

        heading, pitch, roll = i16(data, at + 18) / 10, i16(data, at + 20) / 10, i16(data, at + 22) / 10
        sensors[profiles.HEADING, ping] = heading
        sensors[profiles.PITCH, ping] = pitch
        sensors[profiles.ROLL, ping] = roll
        sensors[profiles.BATTERY, ping] = u16(data, at + 14) / 10
        sensors[profiles.SOUND_SPEED, ping] = u16(data, at + 16) / 10
        sensors[profiles.PRESSURE, ping] = (u8(data, at + 24) << 16 | u16(data, at + 26)) / 1000
        sensors[profiles.TEMPERATURE, ping] = i16(data, at + 28) / 100
        if level:
            pitch = roll = 0.0
        error = u8(data, at + (12 if is_hr else 10))
        flipped = status & records.FLIPPED != 0
        fill_attitude(heading, pitch, roll, flipped, error, block.rotation[ping], applied[ping])

        unit_m_s = 1e-4 if status & records.FINE_SCALE else 1e-3
        first, values = at + offset, rows * cells
        for row in range(rows):
            for cell in range(cells):
                value = row * cells + cell
                velocity[ping, row, cell] = velocity_m_s(data, first + 2 * value, unit_m_s)
                amplitude[ping, row, cell] = data[first + 2 * values + value] * records.DB_PER_COUNT
                if is_hr:
                    correlation[ping, row, cell] = data[first + 3 * values + value]
