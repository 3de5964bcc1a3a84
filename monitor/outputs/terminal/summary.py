"""What a replay ends with: a velocimeter's whole record, or a profiler's last full window."""

from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from monitor.catalogue.axes import OWN_STRESSES
from monitor.outputs.terminal.tables import load_text, number_text, waves_text
from monitor.pipeline.nulls import Nulls
from streaming import Message, rfc3339

_SHOWN_CELLS, _SHOWN_PARTS, _WIDTH = 10, 3, 11
# A window counts as full with this share of the pings in the fullest one.
_FULL_SHARE = 0.8
# Heading, key, factor and format.
Column = tuple[str, str, int, str]
_RANGE: Column = ("range m", "range", 1, ".3g")
_FLOW_COLUMNS = (
    _RANGE,
    ("speed m/s", "speed", 1, ".3f"),
    ("toward °", "direction", 1, ".0f"),
    ("TI %\nfull", "ti_u_full", 100, ".1f"),
    ("TI %\npapers'", "ti_u", 100, ".1f"),
    ("TKE m²/s²\nfull", "tke_full", 1, ".2e"),
    ("TKE m²/s²\npapers'", "tke", 1, ".2e"),
    ("uw m²/s²", "uw", 1, ".2e"),
)
_MEAN_COLUMNS = (_RANGE, *((f"mean {axis.upper()}\nm/s", f"mean_{axis}", 1, "+.4f") for axis in "xyz"))
_STRESS_COLUMNS = tuple((f"{key}\nm²/s²", key, 1, ".2e") for key in OWN_STRESSES)


class Outcome:
    """Collects the messages of one series that the summary shows."""

    def __init__(self) -> None:
        self.nulls = Nulls()
        self.load: Message | None = None
        # The last nearly full window among those with the most kinds of result.
        self.window: Message | None = None
        self.is_last = True
        # The last parts of the whole record, which is split if it is long or restarts.
        self.parts: deque[Message] = deque(maxlen=_SHOWN_PARTS)
        self.part_count = 0
        self._best = (0, 0)

    def note(self, message: Message) -> None:
        body = message.body
        if message.kind == "load":
            self.load = message
        elif message.kind == "stats":
            self.nulls.add(body)
            kinds, pings = _kinds_of_result(body), body["pings"]
            self._best = max(self._best, (kinds, pings))
            self.is_last = (kinds, pings / _FULL_SHARE) >= self._best
            self.window = message if self.is_last else self.window
        elif body["state"] == "stopped":
            self.nulls.add(body["stats"])
            self.parts.append(message)
            self.part_count += 1


def alert_line(event: Message) -> str:
    body = event.body
    return f"  {rfc3339(event.time_ns)[:23]}Z  {event.instrument}  {body['name']}  {body['state']}  ({body['reason']})"


def summary(outcomes: Mapping[str, Outcome], statuses: dict[str, dict[str, Any]]) -> str:
    lines = []
    for name, status in statuses.items():
        counters, outcome = status["counters"], outcomes.get(name) or Outcome()
        if outcome.load:
            skipped = f"{counters['bad_lines']} bad lines and {counters['bad_times']} bad times skipped"
            lines.append(f"{name}: {counters['pings']} samples, {counters['windows']} windows, {skipped}")
            lines.append(f"  Last window: {load_text(outcome.load.body)}")
        elif counters["pings"]:
            lines.append(
                f"{name}: {status['model']}, {counters['pings']} pings, {counters['windows']} windows,"
                f" {counters['skipped_bytes']} bytes skipped"
            )
            lines += _results(outcome)
    return "\n".join(lines)


def _results(outcome: Outcome) -> list[str]:
    lines, window, wholes = [], outcome.window, [each.body["stats"] for each in outcome.parts]
    # Show a window if it has more results than the whole, which rests or a spell in air can spoil.
    if window and _kinds_of_result(window.body) > max(map(_kinds_of_result, wholes), default=-1):
        title = "Last window" if outcome.is_last else "Last good window"
        lines += _block(title, window.body, window.time_ns)
    if hidden := outcome.part_count - len(wholes):
        lines.append(f"  The first {hidden} of {outcome.part_count} parts are not shown: `export` lists all.")
    for number, part in enumerate(outcome.parts, hidden + 1):
        title = "Whole record" if outcome.part_count == 1 else f"Part {number} of the record"
        if not part.body["name"].startswith(part.instrument):
            title = f"Point {part.body['name']} ({part.body.get('status', 'current')})"
        lines += _block(title, part.body["stats"], part.time_ns, part.body["cell"])
    return lines


def _block(title: str, stats: dict[str, Any], end_ns: int, chosen: int | None = None) -> list[str]:
    """Format one window or record as lines. `chosen` is the cell that stands for a test point."""
    cells = stats["cells"]
    # Leave out the cells past the last one with a speed, which would crowd out the others.
    with_speed = np.flatnonzero(np.isfinite(cells["speed"]))
    count = int(with_speed[-1]) + 1 if len(with_speed) else len(cells["range"])
    shown = sorted({*range(0, count, -(-count // _SHOWN_CELLS)), chosen or 0})
    notes = {cell: [flag for flag in cells["flags"][cell] if flag not in stats["flags"]] for cell in shown}
    if chosen is not None and len(shown) > 1:
        notes[chosen].insert(0, "(the point's cell)")
    lines = [
        f"  {title}: {stats['pings']} pings in the {stats['window_s']:g} s to {rfc3339(end_ns)[:19]}Z;"
        f" waves: {waves_text(stats['waves'])}; flags: {', '.join(stats['flags']) or 'none'}",
        *_table(_FLOW_COLUMNS, cells, notes),
    ]
    if "mean_x" in cells and np.isfinite([cells[f"mean_{axis}"] for axis in "xyz"]).any():
        lines.append("  In the probe's own axes:")
        lines += _table((*_MEAN_COLUMNS, *_STRESS_COLUMNS), cells, {cell: [] for cell in shown})
    return lines + _remarks(stats, chosen or 0)


def _remarks(stats: dict[str, Any], cell: int) -> list[str]:
    cells = stats["cells"]
    dead = {int(each) for each in cells.get("dead_receiver", ()) if each > 0}
    remarks = [f"  Receiver {each} heard no echo, and is left out." for each in sorted(dead)]
    if "tke_no_peaks" in cells and (peak_hz := stats["peak"]["frequency"]) > 0:
        fate = "It was taken out" if stats["peak"]["removed"] else "It is left in"
        remarks.append(
            f"  The spectra have a narrow peak at {peak_hz:.3g} Hz. {fate}; without any peaks the papers' TI is"
            f" {number_text(cells['ti_u_no_peaks'][cell], '.1f', 100)} % and TKE"
            f" {number_text(cells['tke_no_peaks'][cell], '.2e')} m²/s²."
        )
    return remarks


def _table(columns: tuple[Column, ...], cells: dict[str, Any], notes: dict[int, list[str]]) -> list[str]:
    lines = [
        "  " + "".join(f"{word:>{_WIDTH}}" for word in words).rstrip()
        for words in zip(*(heading.partition("\n")[::2] for heading, *_ in columns), strict=True)
    ]
    for cell, words in notes.items():
        numbers = "".join(
            f"{number_text(cells[key][cell], form, by):>{_WIDTH}}" for _, key, by, form in columns
        )
        lines.append(f"  {numbers}  {', '.join(words)}".rstrip())
    return lines


def _kinds_of_result(stats: dict[str, Any]) -> int:
    """0 for none, 1 for means alone, 2 with turbulence."""
    return sum(bool(np.isfinite(stats["cells"][key]).any()) for key in ("speed", "uu"))
