"""The speed, direction and turbulence intensity at each ping, from running sums alone."""

from dataclasses import dataclass

import numpy as np

from dsp.buffers.rolling import RollingFlow, RollingMoments
from dsp.compiled import Floats, Integers, Mask, Samples, ping_kernel
from dsp.flags import Flag
from dsp.geometry import Geometry, earth_velocity
from dsp.quality.motion import MotionWatch
from dsp.settings import Settings
from dsp.spectra import MIN_SLOTS

_REJECTED, _LOW_COVERAGE = Flag.REJECTED.value, Flag.LOW_COVERAGE.value
_SLACK, _NEGATIVE_VARIANCE = Flag.SLACK.value, Flag.NEGATIVE_VARIANCE.value


@dataclass(frozen=True, eq=False)
class PingFlow:
    """One entry for each ping asked for, averaged over the cells that have a value."""

    speed_m_s: Samples
    direction_deg: Samples
    ti_u: Samples
    flags: Integers
    # Cell by cell: [east/north/up, cell, ping]; the rolling window; [speed/intensity, ping, cell] to four decimals.
    velocity_m_s: Samples
    rolling: RollingFlow
    cells: Samples


class FlowTracker:
    def __init__(
        self, geometry: Geometry, cells: int, window_s: float, settings: Settings, rate_hz: float = 0.0
    ) -> None:
        self._geometry, self._settings = geometry, settings
        self._moments = RollingMoments(geometry, cells, window_s, MIN_SLOTS, settings.min_share, rate_hz)
        self._motion = MotionWatch(
            window_s, settings.max_motion_deg, geometry.coincident and geometry.rank == 3
        )

    def push(
        self, time_ns: Integers, channels_m_s: Samples, rotation: Samples, asked: Integers
    ) -> PingFlow | None:
        """Take screened pings [ping, channel, cell]; answer for those whose indices are `asked`, if any."""
        rolling = self._moments.push(time_ns, channels_m_s, rotation, asked)
        moving = self._motion.push(time_ns, channels_m_s, rotation)
        if not len(asked):
            return None
        turn = self._geometry.for_velocity(rotation.take(asked, axis=0))
        if self._geometry.rank == 1:
            # The rolling window needs the same gain as the ping, for a beam that is not quite level.
            gain = np.linalg.norm(turn[:, :1], axis=2)
            speed_m_s, uu, uu_raw = rolling.speed_m_s, rolling.uu_m2_s2, rolling.uu_raw_m2_s2
            rolling = RollingFlow(speed_m_s * gain, uu * gain**2, uu_raw * gain**2)
        velocity = earth_velocity(
            np.ascontiguousarray(channels_m_s.take(asked, axis=0).transpose(1, 2, 0)),
            turn,
            self._geometry.inverses,
        )
        values, flags, cells = _over_cells(
            velocity,
            rolling.speed_m_s,
            rolling.uu_m2_s2,
            rolling.uu_raw_m2_s2,
            self._settings.slack_speed_m_s,
        )
        if np.count_nonzero(moving):
            flags[moving[asked]] |= Flag.MOVING.value
            spoilt = moving[asked] & self._settings.qc
            values[2, spoilt] = cells[1, spoilt] = rolling.uu_m2_s2[spoilt] = np.nan
        if self._geometry.rank < 3:
            flags |= Flag.ALONG_BEAM.value
            if not self._geometry.lies_level(rotation[asked[-1]].astype(np.float64)):
                values[:] = cells[:] = velocity[:] = rolling.uu_m2_s2[:] = np.nan
        if not self._settings.turbulence:
            values[2] = cells[1] = rolling.uu_m2_s2[:] = np.nan
            flags |= Flag.MEAN_ONLY
        return PingFlow(values[0], values[1], values[2], flags, velocity, rolling, cells)


@ping_kernel
def first_in_slots(time_ns: Integers, slot_ns: int, from_ns: int, last_slot: Integers) -> Integers:
    """The index of each slot's first ping, from `from_ns` on. `last_slot` carries over from block to block."""
    chosen, count = np.empty(len(time_ns), np.int64), 0
    for ping in range(len(time_ns)):
        slot = time_ns[ping] // slot_ns
        if slot != last_slot[0] and time_ns[ping] >= from_ns:
            chosen[count] = ping
            count += 1
        last_slot[0] = slot
    return chosen[:count]


@ping_kernel
def aim(
    rotation: Samples, asked: Integers, axis: Samples, range_m: Samples, head_m: Samples
) -> tuple[Samples, Samples]:
    """For the pings asked for: the axis in east, north and up, and each cell's height to the millimetre."""
    turned = np.zeros((len(asked), 3), np.float32)
    heights_m = np.empty((len(asked), len(range_m)), np.float32)
    for row, ping in enumerate(asked):
        for i in range(3):
            for j in range(3):
                turned[row, i] += rotation[ping, i, j] * axis[j]
        height_m = 0.0 if np.isnan(head_m[ping]) else head_m[ping]
        for cell in range(len(range_m)):
            heights_m[row, cell] = np.rint(1e3 * (height_m + turned[row, 2] * range_m[cell])) / 1e3
    return turned, heights_m


@ping_kernel
def mark(flags: Integers, where: Mask, bits: int) -> None:
    for ping in range(len(flags)):
        flags[ping] |= bits * where[ping]


@ping_kernel
def _over_cells(
    velocity: Samples, mean_speed: Floats, uu: Floats, uu_raw: Floats, slack_speed_m_s: float
) -> tuple[Samples, Integers, Samples]:
    """Average over the cells that have a value. The intensity is √(mean uu) over the mean rolling speed."""
    _, cells, pings = velocity.shape
    values = np.full((3, pings), np.nan, np.float32)
    flags = np.zeros(pings, np.int64)
    by_cell = np.full((2, pings, cells), np.nan, np.float32)
    for ping in range(pings):
        seen = east = north = 0.0
        known = speed = variance = raw = 0.0
        for cell in range(cells):
            if not np.isnan(velocity[0, cell, ping]):
                seen += 1
                own_speed = np.hypot(velocity[0, cell, ping], velocity[1, cell, ping])
                by_cell[0, ping, cell] = np.rint(1e4 * own_speed) / 1e4
                east += velocity[0, cell, ping]
                north += velocity[1, cell, ping]
            if not np.isnan(uu[ping, cell]):
                known += 1
                if uu[ping, cell] >= 0 and mean_speed[ping, cell] > slack_speed_m_s:
                    deviation = np.sqrt(min(uu[ping, cell], uu_raw[ping, cell]))
                    by_cell[1, ping, cell] = np.rint(1e4 * deviation / mean_speed[ping, cell]) / 1e4
                speed += mean_speed[ping, cell]
                variance += uu[ping, cell]
                raw += uu_raw[ping, cell]
        if seen:
            values[0, ping] = np.hypot(east, north) / seen
            values[1, ping] = np.degrees(np.arctan2(east, north)) % 360
        else:
            flags[ping] |= _REJECTED
        if not known:
            flags[ping] |= _LOW_COVERAGE
        elif speed / known <= slack_speed_m_s:
            flags[ping] |= _SLACK
        elif variance < 0:
            flags[ping] |= _NEGATIVE_VARIANCE
        else:
            # Cap at the raw variance: waves can drive the noise estimate below zero.
            values[2, ping] = np.sqrt(min(variance, raw) / known) / (speed / known)
    return values, flags, by_cell
