"""How a load's cycles are turned into damage."""

from typing import Annotated

from msgspec import Meta

from monitor.config.values import Table, about
from monitor.errors import InputError

Exponent = Annotated[int, Meta(ge=3, le=14)]
Positive = Annotated[float, Meta(ge=1e-12, le=1e20)]


class Fatigue(Table, frozen=True, kw_only=True):
    wohler: Annotated[
        tuple[Exponent, ...],
        Meta(min_length=1),
        about("whole Wöhler exponents from 3 to 14; the first gives the damage and the totals"),
    ] = (10, 4)
    reference_load: Annotated[
        Positive | None, about("a range (peak to valley) on the S-N curve, in the load's unit")
    ] = None
    reference_cycles: Annotated[Positive | None, about("cycles to failure at that range")] = None

    def __post_init__(self) -> None:
        if (self.reference_load is None) != (self.reference_cycles is None):
            raise InputError("an S-N curve needs both reference_load and reference_cycles: add the other")
