"""The choices in an RDI profiler's single-ping set-up."""

from dataclasses import dataclass

# The ranges that the commands' fields can hold. Each model checks its own narrower limits.
_LIMITS = {
    "cells": (1, 255),
    "cell_size_m": (0.01, 64),
    "blank_m": (0, 99),
    "ambiguity_m_s": (0.02, 9.99),
    "rate_hz": (0.001, 100),
}


@dataclass(frozen=True, kw_only=True)
class SinglePing:
    """None leaves a setting as the instrument has it. Raises ValueError for a value out of range."""

    cells: int | None = None
    cell_size_m: float | None = None
    blank_m: float | None = None
    ambiguity_m_s: float | None = None
    # The interval is set to the nearest 10 ms.
    rate_hz: float | None = None
    # Whether the instrument's own recorder is on.
    record: bool | None = None

    def __post_init__(self) -> None:
        for name, (low, high) in _LIMITS.items():
            value = getattr(self, name)
            kind = int if name == "cells" else int | float
            if value is not None and not (isinstance(value, kind) and low <= value <= high):
                raise ValueError(f"{name} cannot be {value!r}; give a number from {low} to {high}")
