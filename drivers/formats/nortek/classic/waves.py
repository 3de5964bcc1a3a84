"""Wave bursts. Their samples have neither clock nor counter, so they are counted from the burst's header."""

import struct

import numpy as np

from drivers.formats import profiles
from drivers.formats.fields import NO_TIME, SECOND_NS, Bytes, Integers
from drivers.formats.hints import Hints
from drivers.formats.nortek.attitude import fill_rotation
from drivers.formats.nortek.classic import profile_layout, records
from drivers.formats.nortek.classic.frames import clock_ns
from drivers.formats.nortek.classic.settings import FORMAT, Settings, lacking, symmetric_matrix
from drivers.formats.nortek.configuration import ConfigurationRecords
from drivers.pings import Decoded, Incomplete, Pings, Setup, Skipped

_SAMPLE = np.dtype(
    {
        "names": ["pressure", "distance", "velocity", "amplitude"],
        "formats": ["<u2", "<u2", "(3,)<i2", "(3,)u1"],
        "offsets": [4, 6, 10, 18],
        "itemsize": 24,
    }
)
_REASON = "a wave burst has one cell, and each of its samples is a mean of pings"


class Waves:
    def __init__(self, configuration: ConfigurationRecords, hints: Hints) -> None:
        self._configuration, self._hints = configuration, hints
        self._start_ns = self._taken = self._expected = self._range_counts = self._cell_counts = 0
        self._rotation = np.empty((3, 3), np.float32)
        self._setups: dict[int, Setup | Incomplete] = {}

    def begin(self, data: Bytes, at: int) -> None:
        samples, self._range_counts, heading, pitch, roll, self._cell_counts = struct.unpack_from(
            "<10x2H4x3h6xH", data[at : at + 32].tobytes()
        )
        self._start_ns = clock_ns(data, at)
        self._taken, self._expected = 0, 0 if self._start_ns == NO_TIME else samples
        fill_rotation(heading / 10, pitch / 10, roll / 10, False, self._rotation)
        self._setups.clear()

    def abandon_burst(self) -> None:
        """Skip the rest of this burst: after a cut link its samples cannot be counted, and so not timed."""
        self._expected = 0

    def read(self, data: Bytes, frames: Integers) -> list[Decoded]:
        count = max(0, min(len(frames), self._expected - self._taken))
        out: list[Decoded] = [self._pings(data, frames[:count])] if count else []
        self._taken += count
        if untimed := len(frames) - count:
            out.append(Skipped(untimed * _SAMPLE.itemsize, "wave samples without their burst's header"))
        return out

    def _pings(self, data: Bytes, frames: Integers) -> Pings | Incomplete:
        record_id = int(data[frames[0, 0] + 1])
        if record_id not in self._setups:
            self._setups[record_id] = self._setup(record_id == records.EARTH_WAVE)
        setup = self._setups[record_id]
        if isinstance(setup, Incomplete):
            return setup
        assert setup.rate_hz
        samples = data[frames[:, :1] + np.arange(_SAMPLE.itemsize)].view(_SAMPLE)[:, 0]
        velocity = samples["velocity"][..., None] / np.float32(1000)
        rotated = setup.coordinates == "earth"
        elapsed_ns = (self._taken + np.arange(len(frames))) * (SECOND_NS / setup.rate_hz)
        return Pings(
            setup=setup,
            time_ns=self._start_ns + np.rint(elapsed_ns).astype(np.int64),
            velocity_m_s=velocity,
            channels_m_s=(self._rotation * velocity).sum(axis=1)[..., None] if rotated else velocity,
            amplitude_db=samples["amplitude"][..., None] * np.float32(records.DB_PER_COUNT),
            rotation=np.tile(self._rotation, (len(frames), 1, 1)),
            pressure_dbar=samples["pressure"] / np.float32(1000),
            boundary_distance_m=np.where(samples["distance"], samples["distance"] / np.float32(1000), np.nan),
        )

    def _setup(self, rotated: bool) -> Setup | Incomplete:
        settings = Settings(self._configuration, self._hints)
        stated, recalled = (
            1.0 + (user.wave_mode & 1) if user else None
            for user in (settings.stated_user, settings.recalled_user)
        )
        rate_hz = settings.precedence.pick(stated, self._hints.rate_hz, recalled)
        if not rate_hz:
            return Incomplete(("rate",), lacking("rate").reason + " of wave samples")
        matrix = settings.matrix(3, by_angle=True)
        if matrix is None:
            matrix = symmetric_matrix(3, profile_layout.BEAM_ANGLE_DEG)
        frequency_khz = settings.frequency_khz()
        cell_m = self._cell_counts * profile_layout.CELL_M_PER_COUNT.get(int(frequency_khz or 0), 0.0)
        return Setup(
            format=FORMAT,
            model="Aquadopp" if settings.serial().startswith("AQD") else "AWAC",
            serial=settings.serial(),
            kind="profiler",
            series="waves",
            coordinates="earth" if rotated else "beam",
            channel_vectors=profiles.XYZ
            if rotated
            else profiles.as_vectors(profile_layout.beam_vectors(matrix)),
            range_m=(
                round(self._range_counts * profile_layout.BLANKING_M_PER_COUNT * profile_layout.SLANT, 4),
            ),
            cell_size_m=round(cell_m * profile_layout.SLANT, 4) or self._hints.cell_size_m or 1.0,
            rate_hz=rate_hz,
            frequency_khz=frequency_khz,
            mean_only_reason=_REASON,
            has_compass=not settings.lacks(records.HAS_COMPASS),
            remembered=settings.precedence.remembered,
        )
