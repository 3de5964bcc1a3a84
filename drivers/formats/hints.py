"""What a site file may tell a decoder that has joined a stream after its configuration."""

from dataclasses import dataclass
from typing import Literal, TypeVar

from drivers.pings import Coordinates


@dataclass(frozen=True, kw_only=True)
class Hints:
    """Used only where the bytes are silent. Each site-file key is the field's name without its unit."""

    beam_angle_deg: float | None = None
    rate_hz: float | None = None
    coordinates: Coordinates | None = None
    beams: int | None = None
    cell_size_m: float | None = None
    blanking_m: float | None = None
    # From beams to X, Y, Z, by rows.
    beam_matrix: tuple[tuple[float, ...], ...] | None = None
    # Of the dates in a text export.
    date_order: Literal["dmy", "mdy"] | None = None


NO_HINTS = Hints()
_Fact = TypeVar("_Fact")


class Precedence:
    """The stream wins over a hint, and a hint over what is recalled. Notes if anything recalled was used."""

    def __init__(self) -> None:
        self.remembered = False

    def pick(self, stated: _Fact | None, hinted: _Fact | None, recalled: _Fact | None) -> _Fact | None:
        if stated is not None:
            return stated
        if hinted is not None:
            return hinted
        self.remembered |= recalled is not None
        return recalled
