"""What a site file may tell a decoder that has joined a stream after its configuration."""

from dataclasses import dataclass
from typing import Literal, TypeVar

from drivers.pings import Coordinates


@dataclass(frozen=True, kw_only=True)
class Hints:
    """Values for what the stream does not state. Each site-file key is the field's name without its unit."""

    beam_angle_deg: float | None = None
    rate_hz: float | None = None
    coordinates: Coordinates | None = None
    beams: int | None = None
    cell_size_m: float | None = None
    blanking_m: float | None = None
    # The matrix from beams to X, Y, Z, by rows.
    beam_matrix: tuple[tuple[float, ...], ...] | None = None
    # The order of day and month in a text export's dates.
    date_order: Literal["dmy", "mdy"] | None = None


NO_HINTS = Hints()
_Fact = TypeVar("_Fact")


class Precedence:
    """Picks the stream's value, else a hint, else a recalled value, and notes if a recalled one was used."""

    def __init__(self) -> None:
        self.remembered = False

    def pick(self, stated: _Fact | None, hinted: _Fact | None, recalled: _Fact | None) -> _Fact | None:
        if stated is not None:
            return stated
        if hinted is not None:
            return hinted
        self.remembered |= recalled is not None
        return recalled
