"""A flow with known statistics: what is set, and the truth that follows from it.

Heights are above the bed, times count from the simulation's start, and directions are toward, in
degrees from north. The flow frame has u along the flow, w up and v to the left.
"""

import math
from dataclasses import astuple, dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from monitor.simulator import mann

Floats = NDArray[np.floating[Any]]

GRAVITY_M_S2 = 9.81
KOLMOGOROV = 0.5


def require(holds: bool, message: str) -> None:
    if not holds:
        raise ValueError(message)


def _check(settings: object, *positive: str) -> None:
    for name, value in vars(settings).items():
        if isinstance(value, int | float):
            require(math.isfinite(value), f"{name} must be a finite number, not {value}")
            require(name not in positive or value > 0, f"{name} must be above zero, not {value}")


def _ramp(share: Floats) -> Floats:
    return np.asarray(0.5 - 0.5 * np.cos(np.pi * np.clip(share, 0.0, 1.0)))


def _since_s(time_s: ArrayLike, start_s: float, every_s: float | None) -> Floats:
    """Return the time since the latest start; negative before the first."""
    since: Floats = np.asarray(time_s, dtype=float) - start_s
    return since if every_s is None else np.where(since < 0, since, since % every_s)


@dataclass(frozen=True, kw_only=True)
class Stresses:
    """Velocity covariances in the flow frame, in m²/s²."""

    uu: float = 0.0
    vv: float = 0.0
    ww: float = 0.0
    uv: float = 0.0
    uw: float = 0.0
    vw: float = 0.0

    def __post_init__(self) -> None:
        _check(self)
        require(
            np.linalg.eigvalsh(self.matrix)[0] >= -1e-12,
            "no flow has these stresses: a variance is negative or a covariance too large",
        )

    @classmethod
    def typical(cls, speed_m_s: float, ti_u: float) -> Self:
        """A tidal race: deviations as 1 : 0.75 : 0.6, and a correlation of −0.35 between u and w."""
        uu = (speed_m_s * ti_u) ** 2
        return cls(uu=uu, vv=0.75**2 * uu, ww=0.6**2 * uu, uw=-0.35 * 0.6 * uu)

    @property
    def matrix(self) -> Floats:
        uu, vv, ww, uv, uw, vw = astuple(self)
        return np.array([[uu, uv, uw], [uv, vv, vw], [uw, vw, ww]], dtype=float)

    @property
    def tke(self) -> float:
        return (self.uu + self.vv + self.ww) / 2

    def scaled(self, factor: float) -> Self:
        return replace(self, **{name: factor * value for name, value in vars(self).items()})


@dataclass(frozen=True, kw_only=True)
class Tide:
    """Speed follows cos(2π·t/period + phase): phase 0 starts at full flood, 180 at full ebb.

    By default the ebb is the flood reversed, with the same shear and intensity.
    """

    period_s: float = 44714.0
    phase_deg: float = 0.0
    ebb_speed_m_s: float | None = None
    ebb_direction_deg: float | None = None
    ebb_shear_exponent: float | None = None
    # The stresses at the ebb's full speed.
    ebb_stresses: Stresses | None = None

    def __post_init__(self) -> None:
        _check(self, "period_s", "ebb_speed_m_s")
        require((self.ebb_shear_exponent or 0) >= 0, "ebb_shear_exponent must not be negative")


@dataclass(frozen=True, kw_only=True)
class Waves:
    """Linear waves with a JONSWAP spectrum, as a fixed instrument sees them."""

    hm0_m: float
    tp_s: float
    # None means the flood's direction.
    direction_deg: float | None = None
    peak_enhancement: float = 3.3
    # The standard deviation of their directions. Zero makes them long-crested.
    spread_deg: float = 0.0
    # An episode builds up from `start_s` and dies down from `end_s`, each over `rise_s`. None: always.
    start_s: float | None = None
    end_s: float | None = None
    rise_s: float = 30.0
    # The time from one episode's start to the next. None means a single episode.
    every_s: float | None = None

    def __post_init__(self) -> None:
        _check(self, "hm0_m", "tp_s", "peak_enhancement", "rise_s")
        require(0 <= self.spread_deg <= 90, "the waves' spread_deg must be from 0 to 90")
        if self.start_s is not None and self.end_s is not None:
            require(self.start_s < self.end_s, "waves must start before they end")
        if self.every_s is not None:
            lasts_s = math.inf if self.start_s is None or self.end_s is None else self.end_s - self.start_s
            require(lasts_s + self.rise_s <= self.every_s, "waves must start and end before they recur")

    def envelope(self, time_s: ArrayLike) -> Floats:
        """The share of `hm0_m` that is running."""
        time = np.asarray(time_s, dtype=float)
        share: Floats = np.ones_like(time)
        if self.start_s is not None:
            time = self.start_s + _since_s(time, self.start_s, self.every_s)
            share = share * _ramp((time - self.start_s) / self.rise_s)
        if self.end_s is not None:
            share = share * (1 - _ramp((time - self.end_s) / self.rise_s))
        return share


@dataclass(frozen=True, kw_only=True)
class Gust:
    """Extra speed along the flow at every height. It rises, holds for `duration_s`, and falls as it rose."""

    start_s: float
    amplitude_m_s: float
    rise_s: float = 2.0
    duration_s: float = 10.0
    # The time from one start to the next. None means a single gust.
    every_s: float | None = None

    def __post_init__(self) -> None:
        _check(self, "rise_s")
        require(self.duration_s >= 0, "a gust's duration_s must not be negative")
        if self.every_s is not None:
            require(self.duration_s + 2 * self.rise_s <= self.every_s, "a gust must end before it recurs")

    def speed_m_s(self, time_s: ArrayLike) -> Floats:
        since = _since_s(time_s, self.start_s, self.every_s)
        falling = since - self.rise_s - self.duration_s
        return self.amplitude_m_s * (_ramp(since / self.rise_s) - _ramp(falling / self.rise_s))


@dataclass(frozen=True, kw_only=True)
class Eddies:
    """Mann's three-dimensional turbulence. The flow's `uu` sets its strength, and the other stresses follow."""

    # Mann's L, and his Γ: how far the shear has stretched the eddies. Zero is isotropic.
    length_m: float = 8.0
    distortion: float = 3.0
    # Eddies evolve as they travel: their speeds scatter by this share of the flow's. Zero freezes them.
    speed_scatter: float = 0.1
    # The share of `uu` that is in slow, flat eddies, which Mann's model lacks, and their length scale.
    flat_share: float = 0.0
    flat_length_m: float = 40.0

    def __post_init__(self) -> None:
        _check(self, "length_m", "flat_length_m")
        require(
            0 <= self.distortion <= 6, f"the eddies' distortion must be from 0 to 6, not {self.distortion}"
        )
        require(0 <= self.speed_scatter <= 0.3, "the eddies' speed_scatter must be from 0 to 0.3")
        require(0 <= self.flat_share < 1, "the eddies' flat_share must be from 0 to under 1")

    def level_m2_s2(self, uu: float) -> float:
        """Return the tensor's level α·(ε·L)^(2/3) that gives this `uu`."""
        return float((1 - self.flat_share) * uu / mann.statistics(self.distortion)[0][0, 0])

    def stresses(self, uu: float) -> Stresses:
        tensor = self.level_m2_s2(uu) * mann.statistics(self.distortion)[0]
        vv, ww, uw = (float(tensor[index]) for index in ((1, 1), (2, 2), (0, 2)))
        return Stresses(uu=uu, vv=vv + self.flat_share * uu, ww=ww, uw=uw)

    def dissipation_m2_s3(self, uu: float) -> float:
        return float((self.level_m2_s2(uu) / mann.KOLMOGOROV_3D) ** 1.5 / self.length_m)

    @property
    def integral_scale_m(self) -> float:
        """The integral length scale of u, along the flow."""
        sheared_m = self.length_m * mann.statistics(self.distortion)[1]
        return (1 - self.flat_share) * sheared_m + self.flat_share * math.pi / 2 * self.flat_length_m


@dataclass(frozen=True, kw_only=True)
class Wake:
    """A round, Gaussian wake that runs along the flow."""

    height_m: float
    # How far to the left of the flow's origin its centre lies.
    offset_m: float = 0.0
    # From the centre to where the deficit has halved.
    radius_m: float = 7.0
    # At the centre: the share of the speed that is lost, and the factor on the eddies' velocities.
    deficit: float = 0.4
    turbulence_gain: float = 1.5

    def __post_init__(self) -> None:
        _check(self, "radius_m", "turbulence_gain")
        require(0 <= self.deficit <= 1, "a wake's deficit must be from 0 to 1")

    def share_at(self, left_m: Floats, height_m: Floats) -> Floats:
        squared = ((left_m - self.offset_m) ** 2 + (height_m - self.height_m) ** 2) / self.radius_m**2
        return np.asarray(0.5**squared)


@dataclass(frozen=True, kw_only=True)
class Stage:
    """The flood or the ebb at its full speed."""

    speed_m_s: float
    direction_deg: float
    shear_exponent: float
    stresses: Stresses

    @property
    def axes(self) -> Floats:
        """Rows u, v, w in east, north, up."""
        east, north = math.sin(math.radians(self.direction_deg)), math.cos(math.radians(self.direction_deg))
        return np.array([[east, north, 0.0], [-north, east, 0.0], [0.0, 0.0, 1.0]])


_TIDAL_RACE = Stresses.typical(2.0, 0.1)


@dataclass(frozen=True, kw_only=True)
class Flow:
    """Sheared, turbulent water. With a tide, speed, direction, shear and stresses are the full flood's."""

    depth_m: float = 40.0
    speed_m_s: float = 2.0
    # The height at which the speed is `speed_m_s`. None means half the depth.
    reference_height_m: float | None = None
    direction_deg: float = 0.0
    shear_exponent: float = 1 / 7
    # The same at every height; they follow the square of the tide's speed.
    stresses: Stresses = _TIDAL_RACE
    # Integral scale of u where the speed is `speed_m_s`. The eddies' time scale is the same everywhere.
    length_scale_m: float = 15.0
    # None: the scale that makes small eddies isotropic, so that each component shows the same dissipation.
    length_scale_v_m: float | None = None
    length_scale_w_m: float | None = None
    # The decay constant in `coherence`.
    coherence_decay: float = 8.8
    tide: Tide | None = None
    waves: tuple[Waves, ...] = ()
    gusts: tuple[Gust, ...] = ()
    density_kg_m3: float = 1025.0
    # With `eddies`, the length scales and `coherence_decay` are not used, and of the stresses only `uu`.
    # Without them the flow is a simple one, whose cells read a point and whose pings do not alias.
    eddies: Eddies | None = None
    wake: Wake | None = None

    def __post_init__(self) -> None:
        _check(
            self,
            *("depth_m", "speed_m_s", "reference_height_m", "coherence_decay", "density_kg_m3"),
            *("length_scale_m", "length_scale_v_m", "length_scale_w_m"),
        )
        require(self.shear_exponent >= 0, "shear_exponent must not be negative")

    @property
    def time_scale_s(self) -> float:
        return self.length_scale_m / self.speed_m_s

    @property
    def stages(self) -> tuple[Stage, ...]:
        """The flood, then the ebb if there is a tide."""
        flood = Stage(
            speed_m_s=self.speed_m_s,
            direction_deg=self.direction_deg,
            shear_exponent=self.shear_exponent,
            stresses=self._real(self.stresses),
        )
        if (tide := self.tide) is None:
            return (flood,)
        speed = tide.ebb_speed_m_s or self.speed_m_s
        direction, shear = tide.ebb_direction_deg, tide.ebb_shear_exponent
        ebb = Stage(
            speed_m_s=speed,
            direction_deg=(self.direction_deg + 180) % 360 if direction is None else direction,
            shear_exponent=self.shear_exponent if shear is None else shear,
            stresses=self._real(tide.ebb_stresses or self.stresses.scaled((speed / self.speed_m_s) ** 2)),
        )
        return flood, ebb

    def _real(self, stresses: Stresses) -> Stresses:
        return self.eddies.stresses(stresses.uu) if self.eddies else stresses

    def tide_at(self, time_s: ArrayLike) -> Floats:
        """Return the tide's signed share of its full speed: 1 at full flood, −1 at full ebb."""
        time = np.asarray(time_s, dtype=float)
        if self.tide is None:
            return np.ones_like(time)
        return np.asarray(np.cos(2 * np.pi * time / self.tide.period_s + math.radians(self.tide.phase_deg)))

    def stage_at(self, time_s: float = 0.0) -> Stage:
        return self.stages[int(self.tide_at(time_s) < 0)]

    def profile_m_s(self, stage: Stage, height_m: ArrayLike) -> Floats:
        """Speed by height when `stage` runs at its full speed."""
        height = np.clip(np.asarray(height_m, dtype=float), 0.0, self.depth_m)
        reference_m = self.reference_height_m or self.depth_m / 2
        return np.asarray(stage.speed_m_s * (height / reference_m) ** stage.shear_exponent)

    def speed_at(self, height_m: ArrayLike, time_s: float = 0.0) -> Floats:
        """Mean speed, without gusts or a wake."""
        return abs(float(self.tide_at(time_s))) * self.profile_m_s(self.stage_at(time_s), height_m)

    def velocity_at(self, height_m: ArrayLike, time_s: float = 0.0) -> Floats:
        """Mean velocity [..., east north up], without gusts."""
        return np.asarray(self.speed_at(height_m, time_s)[..., None] * self.stage_at(time_s).axes[0])

    def stresses_at(self, time_s: float = 0.0) -> Stresses:
        """Return the stresses of the turbulence alone: waves, gusts and noise add to them."""
        return self.stage_at(time_s).stresses.scaled(float(self.tide_at(time_s)) ** 2)

    def ti_u_at(self, height_m: ArrayLike, time_s: float = 0.0) -> Floats:
        stage = self.stage_at(time_s)
        return np.asarray(math.sqrt(stage.stresses.uu) / self.profile_m_s(stage, height_m))

    def length_scale_at(self, height_m: ArrayLike, time_s: float = 0.0) -> Floats:
        """The local speed times the integral of u's autocorrelation."""
        if self.eddies:
            return np.full(np.shape(height_m), self.eddies.integral_scale_m)
        return self.time_scale_s * self.speed_at(height_m, time_s)

    def dissipation_at(self, height_m: ArrayLike, time_s: float = 0.0) -> Floats:
        """In m²/s³: the ε for which u's spectrum tends to 0.5·(ε·U/2π)^(2/3)·f^(−5/3)."""
        if self.eddies:
            return np.full(np.shape(height_m), self.eddies.dissipation_m2_s3(self.stresses_at(time_s).uu))
        stage = self.stage_at(time_s)
        level = 4 * 70.8 ** (-5 / 6) * stage.stresses.uu * self.time_scale_s ** (-2 / 3)
        at_full_speed = 2 * np.pi * (level / KOLMOGOROV) ** 1.5 / self.profile_m_s(stage, height_m)
        return np.asarray(at_full_speed * self.tide_at(time_s) ** 2)

    def coherence(self, frequency_hz: ArrayLike, separation_m: ArrayLike) -> Floats:
        """Return the simple flow's coherence between two heights, not squared, in IEC 61400-1's form."""
        per_m = np.hypot(np.asarray(frequency_hz) / self.speed_m_s, 0.12 / self.length_scale_m)
        return np.asarray(np.exp(-self.coherence_decay * np.abs(separation_m) * per_m))
