"""What a section is made of. These objects, as JSON, are also the report's data block."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, Literal, Self

import numpy as np

Cell = str | int | float | None
Values = Sequence[Any] | np.ndarray

TIDE_COLOURS = {"flood": "#0b66b2", "ebb": "#d1590a", "running": "#0b66b2", "slack": "#77828c"}
COLOURS = ("#0b66b2", "#d1590a", "#0a8f6a", "#b0478f", "#8a6d00", "#4ba3d9", "#6a4fc1", "#c22f3e")
INK, GREY = "#1d2730", "#77828c"


class InsufficientData(Exception):
    """Raised by a section that cannot be made. The reader is shown the reason."""


class Label(str):
    """A name that programs find in the data block, and the fuller words that a reader is shown for it."""

    shown: str

    def __new__(cls, name: str, shown: str) -> Self:
        label = super().__new__(cls, name)
        label.shown = shown
        return label


def shown(name: str) -> str:
    return name.shown if isinstance(name, Label) else name


@dataclass
class Series:
    name: str
    x: Values
    y: Values
    colour: str = COLOURS[0]
    style: Literal["line", "dash", "dot", "points", "marked", "bars"] = "line"
    # The number of windows behind each value.
    windows: Values | None = None
    # The standard deviation between those windows.
    deviation: Values | None = None
    # The values that colours show: one for each point of a `map`, or rows by `y` and `x` of a `heat` figure.
    z: Values | None = None


@dataclass
class Figure:
    key: str
    title: str
    caption: str
    x: str
    y: str
    series: list[Series]
    count: int
    counted: str = "window"
    # A profile's values are in `x`. A rose has bearings in `x`.
    form: Literal["plain", "profile", "log", "log_x", "time", "rose", "map", "heat"] = "plain"
    # Whether deviations are drawn.
    bands: bool = False
    # The heights of the disk's bottom and top, between which the figure is shaded.
    rotor: tuple[float, float] | None = None
    # A profile's values (`x`) or a heat figure's colours (`z`), if they are drawn on a log scale.
    log_axis: Literal["x", "z"] | None = None
    # For an axis that is drawn with a prefix, such as kN: its label there, and what its values are divided by.
    shown_axes: dict[str, tuple[str, float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.series = [each for each in self.series if _any_number(each.x) and _any_number(each.y)]


@dataclass
class Table:
    key: str
    title: str
    caption: str
    # Each heading, with the format of its numbers; "" for text. "A: B" is B under a shared heading A.
    columns: dict[str, str]
    rows: list[list[Cell]]


Block = Figure | Table


@dataclass
class Chapter:
    """One instrument, with one rotor."""

    name: str
    # The rotor's name in `[rotors]`; None for `[rotor]` or no rotor.
    rotor: str | None
    kind: str
    summary: dict[str, str]
    notes: list[str]
    sections: dict[str, list[Block]] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    # Why the whole record lacks velocities, turbulence or intensity, and what to do.
    why_null: list[str] = field(default_factory=list)

    @property
    def title(self) -> str:
        return f"{self.name}, rotor {self.rotor}" if self.rotor else self.name

    def reasons(self) -> dict[str, str]:
        """Map each reason to the titles of all that was left out for it."""
        return {
            reason: "; ".join(title for title, each in self.left_out.items() if each == reason)
            for reason in self.left_out.values()
        }


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def counted(count: int, thing: str = "window") -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def percent(share: float) -> str:
    return f"{100 * share:.0f} %"


def utc(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, UTC).strftime("%Y-%m-%d %H:%M:%S")


def span(seconds: float) -> str:
    for unit, size_s in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size_s:
            return f"{seconds / size_s:.1f} {unit}"
    return f"{seconds:.0f} s"


def _any_number(values: Values) -> bool:
    return any(isinstance(each, str) or (each is not None and np.isfinite(each)) for each in values)
