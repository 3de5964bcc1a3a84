"""Renames, moves, excludes and replaces finished test points. Each change keeps what it replaced."""

import time
from collections.abc import Sequence
from typing import Any

from msgspec.structs import asdict, replace

from monitor.errors import InputError, nearest
from monitor.runtime.points.entry import Edit, Entry, Status
from monitor.runtime.points.requests import Request
from streaming import rfc3339


def apply_edit(entries: Sequence[Entry], request: Request) -> list[Entry]:
    """Change the entries that the request names, and return them. An `InputError` leaves all as they were."""
    chosen = find_points(entries, request)
    if request.action == "redo":
        pairs = [(old, _replacement(entries, old, request.by)) for old in chosen]
        for old, new in pairs:
            position = {axis: getattr(old.label, axis) for axis in "xyz" if getattr(new.label, axis) is None}
            change(new, "redo", name=old.label.name, **position)
            change(old, "redo", status="redone")
        return [entry for pair in pairs for entry in pair]
    for entry in chosen:
        if request.action == "rename":
            change(entry, "rename", name=request.to)
        elif request.action == "move":
            given = {axis: getattr(request, axis) for axis in "xyz"}
            change(entry, "move", **{axis: value for axis, value in given.items() if value is not None})
        else:
            change(entry, request.action, status="excluded" if request.action == "exclude" else "current")
    return chosen


def change(entry: Entry, action: str, *, status: Status | None = None, **label: Any) -> None:
    before = asdict(entry.label) | {"status": entry.status}
    entry.label, entry.status = replace(entry.label, **label), status or entry.status
    after = asdict(entry.label) | {"status": entry.status}
    if was := {key: value for key, value in before.items() if after[key] != value}:
        entry.edits += (Edit(rfc3339(time.time_ns()), action, was),)


def find_points(entries: Sequence[Entry], request: Request) -> list[Entry]:
    """Return the point that the request names, once for each instrument that it ran on."""
    known = [each for each in entries if request.instrument in (None, each.instrument)]
    named = _named(known, request.name, request.instrument)
    if request.start:
        part = request.start.strip().replace(" ", "T")
        if not (at_start := [each for each in named if part in each.start]):
            raise InputError(
                f"no point {request.name!r} started at {request.start!r}: give one of {_starts(named)}"
            )
        named = at_start
    # A redone point shares its name with its successor, so take the one that the action would change.
    order = (
        ("excluded", "redone", "current")
        if request.action == "include"
        else ("current", "excluded", "redone")
    )
    status = min((each.status for each in named), key=order.index)
    chosen = [each for each in named if each.status == status]
    # Instruments that share a point begin it within moments, so their records overlap.
    is_one_point = max(each.start for each in chosen) < min(each.time for each in chosen)
    if len({each.instrument for each in chosen}) < len(chosen):
        raise InputError(
            f"{len(chosen)} points are named {request.name!r}: choose one by its start time (--start),"
            f" from {_starts(chosen)}"
        )
    if len(chosen) > 1 and not is_one_point:
        raise InputError(
            f"{request.name!r} ran at different times on {', '.join(each.instrument for each in chosen)}:"
            " choose one with --instrument"
        )
    return chosen


def _named(entries: Sequence[Entry], name: str, instrument: str | None) -> list[Entry]:
    if named := [each for each in entries if each.label.name == name]:
        return named
    names = dict.fromkeys(each.label.name for each in entries)
    remedy = nearest(name, names) if names else "record one first"
    place = f" on {instrument[:64]}" if instrument else ""
    raise InputError(f"there is no finished point {name!r}{place}: {remedy}")


def _replacement(entries: Sequence[Entry], old: Entry, name: str | None) -> Entry:
    """Return the newest current point of this name on the same instrument."""
    if name is None:
        raise InputError("only a running monitor can record a point again: name its successor with --by")
    others = [
        each
        for each in entries
        if each.instrument == old.instrument and each is not old and each.status == "current"
    ]
    return max(_named(others, name, old.instrument), key=lambda each: each.start)


def _starts(entries: Sequence[Entry]) -> str:
    return ", ".join(dict.fromkeys(each.start[:19] for each in entries))
