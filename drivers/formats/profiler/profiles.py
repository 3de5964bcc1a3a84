"""From the Profiler's settings and profiles to pings, whichever kind of file held them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from drivers.formats.nortek.vectrino import probe
from drivers.pings import Coordinates, Pings, Setup

# The instrument's clock counts 0.1 ms in 32 bits.
TICKS_PER_S, _TICK_NS, _TICK_WRAP = 10_000, 100_000, 1 << 32
MAX_CELLS = 1024
_COORDINATES: dict[int, Coordinates] = {1: "instrument", 2: "beam"}
_ADAPTIVE = 3
# A distance to the bed older than this becomes NaN. The bed is sounded about once a second.
_BOTTOM_MAX_AGE_TICKS = 10 * TICKS_PER_S
_BOTTOMS_KEPT = 8


@dataclass(frozen=True, kw_only=True, eq=False)
class Settings:
    setup: Setup
    # Unix time at which the instrument's clock read zero.
    origin_ns: int
    # [cell, channel, beam]
    matrices: NDArray[np.float64]


def make_settings(named: Mapping[str, Any]) -> Settings:
    """Build settings from values named as in the maker's exports. ValueError if they describe no profile."""
    try:
        cells, rate_hz = int(named["nCells"]), float(named["sampleRate"])
        first_mm, size_mm = float(named["cellStartSelected"]), float(named["cellSizeSelected"])
        origin_s = float(named["instrumentOffsetTime"])
        coordinates = _COORDINATES[int(named["coordSystem"])]
        frequency_khz = float(named.get("Probe_hFrequency", 0))
        # Give no velocity limit for adaptive pinging, which varies it, or the extended range, which has two.
        is_fixed = int(named.get("calcPingInterval", 0)) & 3 != _ADAPTIVE and not int(
            named.get("extendedPingInterval", 0)
        )
        limit_m_s = round(
            float(named.get("verticalVelocityRange", 0)) / 1000 * math.cos(probe.BISECTOR_RAD), 4
        )
        calibration = np.asarray(named.get("ProbeCalibration_calibrationMatrix", ()), np.float64)
    except (KeyError, TypeError, OverflowError) as error:
        raise ValueError("settings are missing, or are for neither XYZ nor beam velocities") from error
    if not (0 < cells <= MAX_CELLS and 0.01 <= rate_hz <= 1000 and 0 <= origin_s < 2**32):
        raise ValueError("impossible cells, rate or start time")
    if not (0 <= first_mm < 1000 and 0 < size_mm < 100):
        raise ValueError("impossible cell positions")

    range_m = tuple(round((first_mm + cell * size_mm) / 1000, 5) for cell in range(cells))
    is_calibrated = calibration.size == 16 * cells and np.isfinite(calibration).all() and calibration.any()
    matrices = (
        calibration.reshape(cells, 4, 4) if is_calibrated else np.tile(probe.IDEAL_MATRIX, (cells, 1, 1))
    )
    channels = 3 + bool(matrices[:, 3].any())
    matrices = matrices[:, :channels]
    at_focus = matrices[np.argmin(abs(np.array(range_m) - probe.FOCUS_M))]
    setup = Setup(
        format="ntk",
        model="Vectrino Profiler",
        serial="".join(filter(str.isprintable, str(named.get("MainBoard_acSerialNo", ""))))[:14].strip(),
        kind="velocimeter",
        coordinates=coordinates,
        channel_vectors=probe.CHANNEL_VECTORS[:channels],
        axis=probe.AXIS,
        beam_matrix=tuple(map(tuple, at_focus.tolist())) if is_calibrated or coordinates == "beam" else None,
        cell_matrices=tuple(tuple(map(tuple, each)) for each in matrices.tolist()) if is_calibrated else (),
        range_m=range_m,
        cell_size_m=round(size_mm / 1000, 6),
        rate_hz=rate_hz,
        frequency_khz=frequency_khz if frequency_khz > 0 else None,
        ambiguity_m_s=(limit_m_s,) * 4 if is_fixed and limit_m_s > 0 else None,
        min_correlation_pct=probe.MIN_CORRELATION_PCT,
        mean_only_reason=probe.IDEAL_REASON if coordinates == "beam" and not is_calibrated else None,
    )
    return Settings(setup=setup, origin_ns=round(origin_s * TICKS_PER_S) * _TICK_NS, matrices=matrices)


class Profiles:
    """One run of profiles, given in the order of their file."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._last_tick: int | None = None
        self._last_velocity = np.full((1, 4, len(settings.setup.range_m)), np.nan, np.float32)
        self._wraps = 0
        # Rows of tick and distance.
        self._bottoms = np.empty((0, 2))

    def add_bottoms(self, ticks: ArrayLike, distance_m: ArrayLike) -> None:
        self._bottoms = np.vstack([self._bottoms[-_BOTTOMS_KEPT:], np.column_stack([ticks, distance_m])])

    def pings(self, ticks: NDArray[np.int64], velocity_m_s: ArrayLike, **others: Any) -> list[Pings]:
        """Build pings, less the profiles that adaptive pinging repeats. `others` are fields of `Pings`."""
        velocity = np.asarray(velocity_m_s, np.float32)
        steps = np.diff(ticks, prepend=ticks[0] if self._last_tick is None else self._last_tick)
        wraps = self._wraps + np.cumsum(np.rint(-steps / _TICK_WRAP).astype(np.int64))
        before = np.concatenate([self._last_velocity, velocity[:-1]])
        is_new = (steps != 0) | (velocity.view(np.int32) != before.view(np.int32)).any(axis=(1, 2))
        self._last_tick, self._wraps = int(ticks[-1]), int(wraps[-1])
        self._last_velocity = velocity[-1:].copy()
        setup = self.settings.setup
        if setup.coordinates == "beam":
            channels = probe.to_channels(self.settings.matrices, velocity)
        else:
            channels = velocity[:, : len(setup.channel_vectors)].copy()
        fields: dict[str, Any] = {name: np.asarray(values, np.float32) for name, values in others.items()}
        block = Pings(
            setup=setup,
            time_ns=self.settings.origin_ns + (ticks + wraps * _TICK_WRAP) * _TICK_NS,
            velocity_m_s=velocity,
            channels_m_s=channels,
            boundary_distance_m=self._bottom_at(ticks),
            **fields,
        )
        return [block[is_new]] if is_new.any() else []

    def _bottom_at(self, ticks: NDArray[np.int64]) -> NDArray[np.float32]:
        """The latest distance sounded before each tick."""
        known = np.vstack([[-np.inf, np.nan], self._bottoms[np.argsort(self._bottoms[:, 0], kind="stable")]])
        sounded, distance_m = known[np.searchsorted(known[:, 0], ticks, "right") - 1].T
        is_good = (ticks - sounded <= _BOTTOM_MAX_AGE_TICKS) & (distance_m > 0) & (distance_m < 10)
        return np.where(is_good, distance_m, np.nan).astype(np.float32)


def ticks_of(seconds: ArrayLike) -> NDArray[np.int64]:
    bounded_s = np.nan_to_num(np.asarray(seconds, np.float64)).clip(0, 1e8)
    return np.asarray(np.rint(bounded_s * TICKS_PER_S), np.int64)
