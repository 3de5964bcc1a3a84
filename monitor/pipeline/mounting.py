"""An instrument's orientation, from its own sensors or from the site file's keys that override them."""

import numpy as np

from drivers import Pings, Setup
from dsp.compiled import Floats, Samples
from dsp.flags import Flag
from monitor.config.site import Instrument


def lacking_keys(setup: Setup, config: Instrument) -> tuple[str, ...]:
    # A single beam must be aimed by keys: it usually lies on its side against steel, which fools its sensors.
    unaimed = len(setup.channel_vectors) == 1 and config.bearing is None and config.elevation is None
    return (*setup.missing, "bearing") if unaimed else setup.missing


class Mounting:
    def __init__(self, setup: Setup, config: Instrument) -> None:
        self._heading_deg, self._declination_deg = config.heading, config.declination
        self._flags = 0
        self._overrides_sensors = True
        self._has_north = config.heading is not None
        # The heading is a bearing, clockwise from north; the earth's x is east.
        fixed = (
            _rotation_about(2, 0 if config.heading is None else 90 - config.heading)
            @ _rotation_about(1, -(config.pitch or 0))
            @ _rotation_about(0, config.roll or 0)
        )
        if lacking_keys(setup, config):
            fixed = np.full((3, 3), np.nan)
            self._flags |= Flag.SETUP_INCOMPLETE.value
        elif config.bearing is not None or config.elevation is not None:
            fixed = (
                _rotation_about(2, 90 - (config.bearing or 0))
                @ _rotation_about(1, -(config.elevation or 0))
                @ _rotation_to_x(setup.axis)
            )
            self._has_north = config.bearing is not None
        else:
            self._overrides_sensors = config.pitch is not None or config.roll is not None
        self._fixed = fixed.astype(np.float32)[None]
        self._to_head = None
        if config.head_rotation is not None:
            # Take the nearest true rotation, since the key is given to a few digits.
            left, _, right = np.linalg.svd(config.head_rotation)
            self._to_head = (left @ right).T.astype(np.float32)

    @property
    def is_fixed(self) -> bool:
        """Whether the site file gives the attitude, in place of the sensors."""
        return self._overrides_sensors

    def in_head_axes(self, in_housing_axes: np.ndarray) -> np.ndarray:
        """Turn vectors [..., 3]. A cabled head's axes are not those of the housing that holds its sensors."""
        return in_housing_axes if self._to_head is None else in_housing_axes @ self._to_head

    def rotation(self, pings: Pings) -> Samples:
        """[ping, 3, 3] from the head's axes to true east, north and up."""
        if pings.rotation is None or self._overrides_sensors:
            return self._fixed.repeat(len(pings), axis=0)
        return self.in_head_axes(self._of_housing(pings, pings.rotation))

    def _of_housing(self, pings: Pings, rotation: Samples) -> Samples:
        if self._heading_deg is not None and pings.heading_deg is not None:
            turn = _rotation_about(2, pings.heading_deg - self._heading_deg)
        elif self._declination_deg:
            turn = _rotation_about(2, -self._declination_deg)
        else:
            return rotation
        return np.asarray(turn @ rotation, np.float32)

    def flags(self, pings: Pings) -> int:
        has_compass = pings.rotation is not None and pings.setup.has_compass and not self._overrides_sensors
        has_north = self._has_north or has_compass
        return (
            self._flags
            | Flag.SETUP_REMEMBERED.value * pings.setup.remembered
            | Flag.NO_COMPASS.value * (not has_north)
        )


def _rotation_about(axis: int, degrees: float | Samples) -> Floats:
    """Return [..., 3, 3] matrices for a right-handed rotation about a coordinate axis."""
    angle = np.radians(degrees)
    first, second = (axis + 1) % 3, (axis + 2) % 3
    turn = np.zeros((*np.shape(angle), 3, 3))
    turn[..., axis, axis] = 1
    turn[..., first, first] = turn[..., second, second] = np.cos(angle)
    turn[..., second, first] = np.sin(angle)
    turn[..., first, second] = -np.sin(angle)
    return turn


def _rotation_to_x(axis: tuple[float, float, float]) -> Floats:
    """Return a rotation that takes `axis` to +X."""
    x, y, z = axis
    return _rotation_about(1, np.degrees(np.arcsin(z))) @ _rotation_about(2, -np.degrees(np.arctan2(y, x)))
