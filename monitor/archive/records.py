"""Schemas of the state records, so that damage is found at the start and does not fail every window."""

from typing import Annotated, Any

from msgspec import Meta, Struct, convert

_Nanoseconds = Annotated[int, Meta(gt=-(2**63), le=2**63 - 1)]
_Seconds = Annotated[float, Meta(ge=0, le=1e12)]
_Number = Annotated[float, Meta(ge=-1e38, le=1e38)]
_Unit = Annotated[float, Meta(ge=-1.001, le=1.001)]
_Total = Annotated[float, Meta(ge=0)]
# The Wöhler exponents whose sums a record of format 1 holds.
_EXPONENTS = range(3, 15)


class _Fatigue(Struct):
    model: dict[str, Any]
    since: str | None
    last_ns: _Nanoseconds | None
    saved_ns: _Nanoseconds
    spans_ns: list[tuple[_Nanoseconds, _Nanoseconds]]
    observed_s: _Seconds
    unobserved_s: _Seconds
    residue: list[Annotated[float, Meta(ge=-1e20, le=1e20)] | None]
    sums: dict[str, _Total]
    bins: dict[Annotated[str, Meta(pattern=r"\A-?[0-9]{1,5}\Z")], Annotated[float, Meta(ge=0, le=1e18)]]

    def __post_init__(self) -> None:
        if not all(self.sums.get(str(m), float("inf")) ** (1 / m) < 1e30 for m in _EXPONENTS):
            raise ValueError("a sum is missing or impossible")
        if not isinstance(self.model.get("method") or 0, int):
            raise ValueError("the method is not a whole number")


class _Tide(Struct):
    history: list[tuple[Annotated[float, Meta(ge=-1e10, le=1e10)], _Number, _Number, _Number | None]]
    flood: tuple[_Unit | None, _Unit | None]
    source: str | None

    def __post_init__(self) -> None:
        if self.source in ("learnt", "assumed") and None in self.flood:
            raise ValueError("the flood has no direction")


class _Hooks(Struct):
    told: dict[str, dict[str, str]]


_SHAPES = {"fatigue": _Fatigue, "tide": _Tide, "hooks": _Hooks}


def check_record(name: str, record: dict[str, Any]) -> None:
    """Raise `msgspec.ValidationError` for a bad record. Set-aside and unknown records are not checked."""
    if "@" not in name and (shape := _SHAPES.get(name.partition("-")[0])):
        convert(record, shape)
