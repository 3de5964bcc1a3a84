"""A virtual instrument: a head in a flow, speaking its maker's wire format."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from drivers import Head, Readings, make_encoder
from monitor.simulator.afloat import WaterAfloat
from monitor.simulator.echo import apply_echo
from monitor.simulator.flow import GRAVITY_M_S2, Floats, Flow, require
from monitor.simulator.geometry import Geometry
from monitor.simulator.platform import Motion, Platform
from monitor.simulator.segments import Cadence, generator
from monitor.simulator.water import Water

# 2025-01-01 00:00 UTC
DEFAULT_START_NS = 1_735_689_600 * 10**9
SPIKE_M_S = (1.0, 3.0)
# Pings are made in fixed blocks, each with its own seed, so they do not depend on how they are asked for.
BLOCK_PINGS = 512
_SENSOR = 4


@dataclass(frozen=True, kw_only=True)
class Vibration:
    """The mount shaking at one frequency, along a direction in the instrument's XYZ."""

    frequency_hz: float
    amplitude_m_s: float
    direction: tuple[float, float, float] = (1.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        numbers = self.frequency_hz, self.amplitude_m_s, *self.direction
        require(all(map(math.isfinite, numbers)), "a vibration takes finite numbers only")
        require(any(self.direction), "a vibration's direction must not be zero")


class VirtualInstrument:
    """Raises ValueError for a head that the model cannot be, or one that is out of the water.

    height_m: above the bed, of the transducer or of a velocimeter's sampling volume.
    position_m: east and north of the flow's origin. The simple flow is the same everywhere.
    noise_m_s: standard deviation of the Doppler noise, for all channels or for each.
    spike_fraction: the share of samples that are off by 1 to 3 m/s.
    seed: instruments with the same flow and seed see the same large eddies and waves.
    platform: the float or mooring that moves the head about `height_m`. Without one it is fixed.
    start_ns: the flow's time zero. The first ping comes `offset_s` after it.
    """

    def __init__(
        self,
        model: str,
        head: Head,
        flow: Flow,
        *,
        height_m: float = 0.7,
        noise_m_s: float | Sequence[float] = 0.0,
        spike_fraction: float = 0.0,
        vibration: Vibration | None = None,
        seed: int = 0,
        start_ns: int = DEFAULT_START_NS,
        offset_s: float = 0.0,
        position_m: tuple[float, float] = (0.0, 0.0),
        platform: Platform | None = None,
    ) -> None:
        require(
            0 <= height_m < flow.depth_m, f"the height must be from 0 to under the depth, {flow.depth_m:g} m"
        )
        require(0 <= spike_fraction <= 1, "the share of spikes must be from 0 to 1")
        require(0 < head.rate_hz < math.inf, "the rate must be above zero")
        wraps = head.ambiguity_m_s is None or model in ("signature", "workhorse")
        require(wraps, "only a Signature's or a Workhorse's velocity range can be set")
        can_move = platform is None or model not in ("awac", "vectrino")
        require(can_move, "only a Signature, a Vector or an RDI profiler can be put on a platform")
        require(not (head.bottom_track and head.looking_up), "a head must look down to track the bed")
        self.platform = platform
        self.model, self.head, self.flow = model, head, flow
        self.height_m, self.spike_fraction, self.vibration = height_m, spike_fraction, vibration
        self.start_ns, self._seed, self._offset_s = start_ns, seed, offset_s
        self._encoder = make_encoder(model, head)
        self.setup = self._encoder.setup
        self.rotation = self._encoder.rotation

        n_channels = len(self.setup.channel_vectors)
        noise = np.array(noise_m_s, dtype=np.float32).reshape(-1, 1)
        require(
            len(noise) in (1, n_channels), f"give one noise level, or one for each of {n_channels} channels"
        )
        require(bool(np.all(np.isfinite(noise) & (noise >= 0))), "the noise must be zero or more")
        self._noise_m_s = noise

        self._cadence = Cadence(head.rate_hz, offset_s)
        self.position_m = position_m
        self._geometry = Geometry.of(
            self.setup, self.rotation, np.array([*position_m, height_m]), head.rate_hz
        )
        # Seed the noise and small eddies from the head's identity, so that other heads get different ones.
        identity = (
            head.serial,
            head.rate_hz,
            head.heading_deg,
            head.pitch_deg,
            head.roll_deg,
            height_m,
            offset_s,
        )
        own_seed = zlib.crc32(model.encode() + np.array(identity, "<f8").tobytes())
        self._sensor_key = (seed, _SENSOR, own_seed)
        if platform and platform.lever_arm_m is None:
            platform = replace(platform, lever_arm_m=self.setup.lever_arm_m)
        self._motion = platform and Motion(platform, flow, self.rotation, self._geometry.origin_m, seed)
        self._water = (
            WaterAfloat(flow, self._geometry, self._cadence, (seed, own_seed), self._motion, self.rotation)
            if self._motion
            else Water(flow, self._geometry, self._cadence, seed, own_seed)
        )
        self._next_ping = 0
        self._block: tuple[int, dict[str, Floats]] | None = None

    @property
    def cell_height_m(self) -> Floats:
        """Each cell's height above the bed, on the instrument's axis."""
        return self._geometry.axis_height_m

    @property
    def next_time_ns(self) -> int:
        time_s = float(self._cadence.time_s(self._next_ping, self._next_ping + 1)[0])
        return self.start_ns + round(time_s * 1e9)

    def with_head(self, head: Head) -> "VirtualInstrument":
        """Return a copy of this instrument with another head, at the same place and time in the flow."""
        noise_m_s = self._noise_m_s.ravel().tolist()
        changed = VirtualInstrument(
            self.model,
            head,
            self.flow,
            height_m=self.height_m,
            noise_m_s=noise_m_s if head.vertical_beam == self.head.vertical_beam else noise_m_s[0],
            spike_fraction=self.spike_fraction,
            vibration=self.vibration,
            seed=self._seed,
            start_ns=self.start_ns,
            offset_s=self._offset_s,
            position_m=self.position_m,
            platform=self.platform,
        )
        changed._next_ping = math.ceil(self._next_ping * head.rate_hz / self.head.rate_hz)
        return changed

    def set_clock(self, next_time_ns: int) -> None:
        """Stamp the next ping with this time. The flow goes on as it would have."""
        self.start_ns += next_time_ns - self.next_time_ns

    def preamble(self, time_ns: int | None = None) -> bytes:
        """The configuration that opens a stream whose first ping is the next one, or that at `time_ns`."""
        return self._encoder.preamble(self.next_time_ns if time_ns is None else time_ns)

    def pings(self, n: int) -> bytes:
        """The frames of the next `n` pings."""
        sizes = (min(BLOCK_PINGS, n - done) for done in range(0, n, BLOCK_PINGS))
        return b"".join(self._encoder.encode(self.readings(size)) for size in sizes)

    def readings(self, n: int) -> Readings:
        """The next `n` pings as numbers, before the wire format rounds them."""
        require(n > 0, "ask for one ping or more")
        first, stop = self._next_ping, self._next_ping + n
        parts = []
        for number in range(first // BLOCK_PINGS, (stop - 1) // BLOCK_PINGS + 1):
            if self._block is None or self._block[0] != number:
                self._block = number, self._measure(number)
            start = number * BLOCK_PINGS
            wanted = slice(max(first - start, 0), stop - start)
            parts.append({name: array[wanted] for name, array in self._block[1].items()})
        arrays: dict[str, Any] = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        self._next_ping = stop
        return Readings(
            time_ns=self.start_ns + np.rint(self._cadence.time_s(first, stop) * 1e9).astype(np.int64),
            **arrays,
        )

    def write_recording(self, path: str | Path, seconds: float, *, overwrite: bool = True) -> None:
        """Write the preamble and the next `seconds` of pings."""
        n = round(seconds * self.head.rate_hz)
        with Path(path).open("wb" if overwrite else "xb") as file:
            file.write(self.preamble())
            for done in range(0, n, BLOCK_PINGS):
                file.write(self.pings(min(BLOCK_PINGS, n - done)))

    def _measure(self, block: int) -> dict[str, Floats]:
        """One block of pings, by the names of `Readings`."""
        first, stop = block * BLOCK_PINGS, (block + 1) * BLOCK_PINGS
        random = generator(*self._sensor_key, block)
        velocity, depth_m, pressure_head_m = self._water.sample(first, stop)
        if (shake := self.vibration) is not None:
            along = np.array(self.setup.channel_vectors) @ shake.direction / math.hypot(*shake.direction)
            swing = np.sin(2 * np.pi * shake.frequency_hz * self._cadence.time_s(first, stop))
            velocity += shake.amplitude_m_s * np.outer(swing, along)[:, :, None]
        height_m, rise, sensors = self._place(first, stop, generator(*self._sensor_key, block, 1))
        samples, correlation, amplitude = apply_echo(
            self.setup, self._geometry, depth_m, velocity, random, height_m, rise
        )
        samples += self._noise_m_s * random.standard_normal(samples.shape, dtype=np.float32)
        if self.spike_fraction:
            spikes = random.random(samples.shape, dtype=np.float32) < self.spike_fraction
            samples[spikes] += random.choice([-1, 1], spikes.sum()) * random.uniform(*SPIKE_M_S, spikes.sum())
        if limit_m_s := self.head.ambiguity_m_s:
            samples = (samples + limit_m_s) % (2 * limit_m_s) - limit_m_s
        pressure_dbar = self.flow.density_kg_m3 * GRAVITY_M_S2 * (pressure_head_m - height_m) / 1e4
        return {
            "channels_m_s": samples,
            "correlation_pct": correlation,
            "amplitude_db": amplitude,
            "pressure_dbar": pressure_dbar,
            **sensors,
        }

    def _place(
        self, first: int, stop: int, random: np.random.Generator
    ) -> tuple[Floats, Floats, dict[str, Floats]]:
        """By ping: the head's height, each beam's rise, and what its sensors say of its motion."""
        geometry, time_s = self._geometry, self._cadence.time_s(first, stop)
        height_m, rise = np.full(len(time_s), float(self.height_m)), np.tile(geometry.rise, (len(time_s), 1))
        sensors: dict[str, Floats] = {"track_velocity_m_s": np.zeros((len(time_s), 3))}
        if self._motion:
            pose, vectors = self._motion.pose(time_s), np.array(self.setup.channel_vectors)
            height_m += pose.displacement_m[:, 2]
            rise = pose.rotation[:, 2] @ vectors.T * np.sign(vectors @ self.setup.axis)
            sensors |= self._motion.sensors(time_s, self.head.has_imu, random)
        if not self.head.bottom_track:
            del sensors["track_velocity_m_s"]
            return height_m, rise, sensors
        distance_m = height_m[:, None] * geometry.cosine[:4] / np.maximum(-rise[:, :4], 0.1)
        return height_m, rise, sensors | {"track_distance_m": distance_m}
