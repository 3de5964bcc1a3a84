"""What a site file may tell a decoder that has joined a stream after its configuration."""

from dataclasses import dataclass

from drivers.pings import Coordinates


@dataclass(frozen=True, kw_only=True)
class Hints:
    """Used only where the bytes are silent. The site-file keys are beam_angle, rate and coordinates."""

    beam_angle_deg: float | None = None
    rate_hz: float | None = None
    coordinates: Coordinates | None = None


NO_HINTS = Hints()
