"""A blade as its tables give it, and cut into elements."""

from dataclasses import dataclass

import numpy as np

from dsp.compiled import Floats, Mask

# The elements' polars share one axis, offset by this step. It exceeds a full turn, so they do not overlap.
_POLAR_SPACING_DEG = 400.0


@dataclass(frozen=True, eq=False)
class Polar:
    """Coefficients by rising angle of attack."""

    angle_deg: Floats
    lift: Floats
    drag: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Blade:
    """Stations by rising radius from the axis, each with its polar. The last one applies out to the tip."""

    radius_m: Floats
    chord_m: Floats
    twist_deg: Floats
    polars: tuple[Polar, ...]
    root_radius_m: float
    tip_radius_m: float
    count: int = 3
    pitch_deg: float = 0.0


class Elements:
    """Strips of a blade, narrower toward the tip, where the load falls steeply. Arrays are [element, 1]."""

    def __init__(self, blade: Blade, count: int = 20) -> None:
        self.blade = blade
        inner_m = max(blade.root_radius_m, float(blade.radius_m[0]))
        marks_m = inner_m + (blade.tip_radius_m - inner_m) * np.sin(np.linspace(0, np.pi / 2, 2 * count + 1))
        self.radius_m: Floats = marks_m[1::2, None]
        self.width_m: Floats = np.diff(marks_m[::2])[:, None]
        self.chord_m: Floats = np.interp(self.radius_m, blade.radius_m, blade.chord_m)
        self.setting_deg: Floats = np.interp(self.radius_m, blade.radius_m, blade.twist_deg) + blade.pitch_deg
        self._blend_polars()

    def _blend_polars(self) -> None:
        blade = self.blade
        axes, values, limits = [], [], []
        places = np.interp(self.radius_m[:, 0], blade.radius_m, np.arange(len(blade.radius_m)))
        for element, place in enumerate(places):
            inner, outer = blade.polars[int(place)], blade.polars[int(np.ceil(place))]
            angle_deg = np.unique(np.concatenate([[-180, 180], inner.angle_deg, outer.angle_deg]))
            first, second = (np.interp(angle_deg, p.angle_deg, p.lift + 1j * p.drag) for p in (inner, outer))
            axes.append(angle_deg + element * _POLAR_SPACING_DEG)
            values.append(first + (second - first) * (place % 1))
            limits.append(
                (max(inner.angle_deg[0], outer.angle_deg[0]), min(inner.angle_deg[-1], outer.angle_deg[-1]))
            )
        self._axis_deg, self._values = np.concatenate(axes), np.concatenate(values)
        self._offset_deg = _POLAR_SPACING_DEG * np.arange(len(places))[:, None]
        self._limits_deg = np.array(limits)

    def coefficients(self, inflow_rad: Floats) -> tuple[Floats, Floats, Mask]:
        """Lift, drag, and whether the polar reaches that far; beyond it, its last values hold."""
        attack_deg = (np.degrees(inflow_rad) - self.setting_deg + 180) % 360 - 180
        found = np.interp(attack_deg + self._offset_deg, self._axis_deg, self._values)
        inside = (attack_deg >= self._limits_deg[:, :1]) & (attack_deg <= self._limits_deg[:, 1:])
        return found.real, found.imag, inside
