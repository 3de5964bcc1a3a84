"""The Vector's `.dat`: a row for each sample, after the `.hdr` and the `.sen` if there are any."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.formats.exports import rows, vector_sensors
from drivers.formats.exports.counter import Row
from drivers.formats.exports.vector_sensors import Sensors, is_sensor_row
from drivers.formats.exports.vector_setup import VectorLayout, make_layout
from drivers.formats.exports.vector_times import BurstTimes
from drivers.formats.nortek.classic import records
from drivers.formats.nortek.classic.attitude import fill_attitude
from drivers.pings import Incomplete, Pings, Samples

# Burst and sample counters; three each of velocity, amplitude, SNR and correlation; pressure; two analogue
# inputs; and 1 if the record's checksum failed.
_CELLS = 18
_ROW = rows.row_pattern(
    *[rows.COUNT] * 2,
    *(cell for cell in (rows.VELOCITY, rows.AMPLITUDE, rows.SNR, rows.CORRELATION) for _ in range(3)),
    *[rows.DECIMAL] * 3,
    rb"[01]",
)
_BURST, _SAMPLE, _PRESSURE, _START, _INDEX = 0, 1, 14, 15, 16
_VELOCITY, _AMPLITUDE, _SNR, _CORRELATION = (slice(start, start + 3) for start in range(2, 14, 3))
# Burst × stride + sample gives one count that orders all rows, since no sample counter is this large.
_BURST_STRIDE = 1e9
_SENSORS = {
    "heading_deg": vector_sensors.HEADING,
    "pitch_deg": vector_sensors.PITCH,
    "roll_deg": vector_sensors.ROLL,
    "temperature_c": vector_sensors.TEMPERATURE,
    "sound_speed_m_s": vector_sensors.SOUND_SPEED,
    "battery_v": vector_sensors.BATTERY,
}


class VectorTextDecoder(rows.RowDecoder):
    serial_prefix = "VEC"

    def _begin(self) -> None:
        super()._begin()
        self._sensors = Sensors()
        self._layout: VectorLayout | Incomplete | None = None
        self._times: BurstTimes | None = None
        self._specific_lines = 0
        self._burst: float | None = None
        # The time of the burst's first sample, and the latest sample's place after it.
        self._start_s, self._index = 0.0, 0

    def _read_row(self, words: list[bytes], n_bytes: int) -> bool:
        if rows.ends_with(words, _ROW, _CELLS):
            self._read_sample(words[-_CELLS:], n_bytes)
        elif is_sensor_row(words):
            # Flush first, so that a sample uses only the sensor rows before it, whatever the chunking.
            self._flush()
            if not self._sensors.add(words):
                self._skip(n_bytes)
        else:
            return False
        if not self.proved:
            self._specific_lines += sum(b"." in word for word in words) >= 4
            self.proved = self._specific_lines > 1
        return True

    def _read_sample(self, cells: list[bytes], n_bytes: int) -> None:
        if cells[-1] == b"1":
            self._skip(n_bytes)
            return
        row = [*map(rows.number, cells[:_START])]
        opens_burst = row[_BURST] - 1 == self._burst and row[_SAMPLE] == 1
        self._counter.admit(row[_BURST] * _BURST_STRIDE + row[_SAMPLE], row, n_bytes, is_expected=opens_burst)

    def _accept(self, row: Row, step: int) -> None:
        if self._layout is None:
            self._build_layout()
        if not isinstance(self._layout, VectorLayout):
            return
        rate_hz = self._layout.setup.rate_hz
        assert rate_hz
        assert self._times is not None
        if self._burst is None:
            self._start_s = self._times.first_s(int(row[_BURST]), int(row[_SAMPLE]))
        elif row[_BURST] == self._burst:
            self._index += step
        else:
            last_s = self._start_s + self._index / rate_hz
            self._start_s = self._times.next_s(int(row[_BURST] - self._burst), last_s)
            self._index = max(0, int(row[_SAMPLE]) - 1)
        self._burst = row[_BURST]
        self._rows.append([*row, self._start_s, self._index])

    def _build_layout(self) -> None:
        self._layout = layout = make_layout(self._header, self._sensors, self._hints)
        if isinstance(layout, Incomplete):
            self._report_once(layout, self._out)
        else:
            self._reported = None
            self._times = BurstTimes(layout.setup, self._header, self._sensors, layout.start_ns)

    def _end(self) -> None:
        self._counter.end()

    def _flush(self) -> None:
        if not self._rows:
            return
        table, self._rows, layout = np.array(self._rows), [], self._layout
        assert isinstance(layout, VectorLayout)
        setup = layout.setup
        assert setup.rate_hz
        # The bounds keep absurd counters within 64 bits.
        start_us = np.rint(table[:, _START].clip(0, 4.2e9) * 1e6).astype(np.int64)
        since_ns = np.rint(table[:, _INDEX] * (1e9 / setup.rate_hz)).clip(max=4e18).astype(np.int64)
        time_ns = 1000 * start_us + since_ns
        values = table.astype(np.float32)[:, :, None]
        velocity = values[:, _VELOCITY].copy()
        arrays: dict[str, Any] = (
            {"pressure_dbar": values[:, _PRESSURE, 0].copy()} if layout.has_pressure else {}
        )
        to_axes = np.array([setup.beam_matrix if setup.coordinates == "beam" else np.eye(3)], np.float32)
        if layout.has_sensors:
            seconds, which = self._sensors.at(time_ns)
            arrays |= {name: seconds[which, column] for name, column in _SENSORS.items()}
        if layout.has_attitude:
            rotation, applied = _attitudes(seconds)
            arrays["rotation"] = rotation[which]
            if setup.coordinates == "earth":
                to_axes = applied[which].transpose(0, 2, 1)
        elif setup.coordinates == "earth":
            arrays["rotation"] = to_axes.repeat(len(table), axis=0)
        # Summed in a fixed order, so that the size of a block cannot change the last bit.
        terms = [to_axes[:, :, at, None] * velocity[:, None, at] for at in range(3)]
        self._out.append(
            Pings(
                setup=setup,
                time_ns=time_ns,
                velocity_m_s=velocity,
                channels_m_s=terms[0] + terms[1] + terms[2],
                correlation_pct=values[:, _CORRELATION].copy(),
                amplitude_db=values[:, _AMPLITUDE] * np.float32(records.DB_PER_COUNT),
                snr_db=values[:, _SNR].copy(),
                **arrays,
            )
        )


def _attitudes(seconds: NDArray[np.float32]) -> tuple[Samples, Samples]:
    """Return each sensor row's attitude, and the rotation that the instrument applied to earth velocities."""
    rotation, applied = np.empty((2, len(seconds), 3, 3), np.float32)
    for at, row in enumerate(seconds.tolist()):
        heading, pitch, roll = row[vector_sensors.HEADING : vector_sensors.ROLL + 1]
        flipped = bool(int(row[vector_sensors.STATUS]) & records.FLIPPED)
        fill_attitude(
            heading, pitch, roll, flipped, int(row[vector_sensors.ERROR]), rotation[at], applied[at]
        )
    return rotation, applied
