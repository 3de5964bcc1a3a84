"""The catalogue's metrics as columns or variables, and what a series of messages holds of them."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from monitor.catalogue import FLAGS, METRICS, Metric
from monitor.catalogue.metric import value_at

Body = dict[str, Any]
Windows = Callable[[str], Iterator[Body]]
# Takes the parts of a name that set a file apart within its export, and returns the file's path.
NewFile = Callable[..., Path]

# A spectrum's meaning begins with its axes, as in "[cell][band]: ...".
_AXES = re.compile(r"((?:\[\w+\])+): ")
# Listed so that a state has the same code in every file. Other words get the codes that follow.
_KNOWN_WORDS = {
    "flags": tuple(FLAGS),
    "cells_flags": tuple(FLAGS),
    "cells_assumed": ("uu", "vv", "ww", "uv", "uw", "vw"),
    "seeding_state": ("good", "marginal", "poor"),
    "waves_source": ("surface_track", "echo", "pressure", "velocity"),
    "motion_source": ("imu", "accelerometer", "track", "imu_and_track", "accelerometer_and_track"),
    "rotor_load_frame": ("ground", "hub"),
    "tide_state": ("flood", "ebb", "slack"),
    "tide_source": ("configured", "learnt", "assumed"),
    **{f"{axis}_better": ("kaimal", "von_karman") for axis in "uvw"},
}


@dataclass(frozen=True)
class Field:
    name: str
    path: tuple[str, ...]
    axes: tuple[str, ...]
    unit: str
    meaning: str
    type: str

    def value(self, message: Body) -> Any:
        return value_at(message, self.path)


def _field(metric: Metric) -> Field:
    axes, meaning = metric.shape, metric.meaning
    if stated := _AXES.match(meaning):
        axes, meaning = tuple(re.findall(r"\w+", stated[1])), meaning[stated.end() :]
    if metric.name == "spectra.vibration_hz":
        axes = ("peak",)
    return Field("_".join(metric.path), metric.path, axes, metric.unit, meaning.replace("`", ""), metric.type)


def unused(name: str, taken: Iterable[str]) -> str:
    """Return `name`, with a number added if it is taken. Case is ignored, as in CF and on Windows."""
    folded = {each.casefold() for each in taken}
    chosen, number = name, 1
    while chosen.casefold() in folded:
        number += 1
        chosen = f"{name}_{number}"
    return chosen


def _leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, list):
        for each in value:
            yield from _leaves(each)
    elif value is not None:
        yield value


@dataclass
class Survey:
    """The fields, axis sizes and words found in a first pass over the messages, before any is written."""

    kind: str
    fields: list[Field] = field(default_factory=list)
    sizes: dict[str, int] = field(default_factory=dict)
    words: dict[str, list[str]] = field(default_factory=dict)
    first: Body = field(default_factory=dict)
    last_time: str = ""
    whole_seconds: bool = True
    # Fields that most messages lack, such as unusual Wöhler exponents. Each joins `fields` once seen.
    _rare: list[Field] = field(default_factory=list)
    _rotors: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        for metric in (each for each in METRICS.values() if each.kind == self.kind):
            (self.fields if metric.is_listed else self._rare).append(_field(metric))

    def add(self, message: Body) -> None:
        self.first = self.first or message
        time = message.get("time", "")
        self.last_time = max(self.last_time, time)
        self.whole_seconds &= not time[19:].strip(".0Z")
        for rotor in message.get("rotors") or ():
            if rotor not in self._rotors:
                self._add_rotor(rotor)
        for each in [each for each in self._rare if each.value(message) is not None]:
            self._rare.remove(each)
            self.fields.append(each)
        for each in self.fields:
            if not each.axes and each.type in ("number", "boolean"):
                continue
            value = inner = each.value(message)
            for axis in each.axes:
                size = len(inner) if isinstance(inner, list) else 0
                self.sizes[axis] = max(self.sizes.get(axis, 0), size)
                inner = inner[0] if size else None
            if each.type in ("text", "words"):
                known = self.words.setdefault(each.name, list(_KNOWN_WORDS.get(each.name, ())))
                known += sorted(set(_leaves(value)).difference(known))

    def _add_rotor(self, rotor: str) -> None:
        self._rotors.add(rotor)
        for fields in (self.fields, self._rare):
            for each in [each for each in fields if each.path[0] == "rotor"]:
                path = ("rotors", rotor, *each.path[1:])
                taken = (f.name for f in (*self.fields, *self._rare))
                name = unused(re.sub(r"[^A-Za-z0-9]", "_", "_".join(path)), taken)
                fields.append(replace(each, name=name, path=path, meaning=f"Rotor {rotor}: {each.meaning}"))
