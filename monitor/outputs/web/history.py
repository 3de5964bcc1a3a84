"""History for the page, read from the journal on a worker thread, thinned and limited in size."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import orjson

from monitor.catalogue import METRICS
from monitor.catalogue.axes import OWN_STRESSES
from monitor.errors import nearest
from monitor.outputs.web.context import HttpError
from streaming import Journal, Message, rfc3339

MAX_SECONDS, MAX_ROWS, MAX_BYTES, MAX_POINTS = 31 * 86400, 1000, 8_000_000, 500
_BULK_OF_A_POINT = ("stats", "spectra", "distribution", "convergence")


@dataclass(frozen=True)
class Query:
    kind: str
    start_ns: int
    end_ns: int
    rows: int
    paths: Sequence[tuple[str, ...]]


def parse_query(given: Mapping[str, str], newest_ns: int) -> Query:
    for key in set(given).difference(known := ("instrument", "kind", "seconds", "end", "rows", "metrics")):
        raise HttpError(400, f"there is no parameter {key[:64]!r}: {nearest(key[:64], known)}")
    kind = given.get("kind", "stats")
    if kind not in ("stats", "load", "alert"):
        raise HttpError(400, "kind must be stats, load or alert")
    of_kind = "load" if kind == "load" else "stats"
    metrics = {name: each for name, each in METRICS.items() if each.kind == of_kind}
    usual = [name for name, each in metrics.items() if not each.shape]
    names = given["metrics"].split(",") if "metrics" in given else usual
    for name in set(names).difference(metrics):
        raise HttpError(400, f"{of_kind} has no metric {name[:64]!r}: {nearest(name[:64], metrics)}")
    end_ns = _time_ns(given["end"]) if "end" in given else newest_ns
    start_ns = end_ns - round(_number(given, "seconds", 3600, MAX_SECONDS) * 1e9)
    rows = int(_number(given, "rows", 300, MAX_ROWS))
    return Query(kind, start_ns, end_ns, rows, [metrics[name].path for name in dict.fromkeys(names)])


def read_history(path: Path | None, instrument: str, query: Query) -> dict[str, Any]:
    """Return the messages after the query's start, up to and including its end."""
    spacing_ns = math.ceil((query.end_ns - query.start_ns) / query.rows) if query.kind != "alert" else 0
    span = (query.kind, instrument, query.start_ns + 1, query.end_ns + 1)
    rows: list[orjson.Fragment] = []
    size = 0
    if path:
        with Journal(path, read_only=True) as journal:
            for message in (
                journal.scan(*span, spacing_ns) if spacing_ns else journal.history(*span, query.rows)
            ):
                # Encode row by row: one long call would hold the GIL and stall the monitor's loop.
                row = orjson.dumps(_pruned(message, query.paths) if spacing_ns else message)
                if (size := size + len(row)) > MAX_BYTES:
                    raise HttpError(
                        400, f"the reply is over {MAX_BYTES // 10**6} MB: ask for fewer rows or metrics"
                    )
                rows.append(orjson.Fragment(row))
    return {
        "instrument": instrument,
        "start": rfc3339(query.start_ns),
        "end": rfc3339(query.end_ns),
        "spacing_s": spacing_ns / 1e9,
        "rows": rows,
    }


def read_points(path: Path | None, recent: Sequence[Message], with_old: bool) -> list[dict[str, Any]]:
    """The newest finished test points as last edited, oldest first. `with_old` adds the excluded and redone."""
    points = []
    if path:
        with Journal(path, read_only=True) as journal:
            points = journal.history("point", limit=MAX_POINTS)
    points += [orjson.loads(message.payload) for message in recent]
    once = {
        (each["instrument"], each["time"]): {"status": "current"} | _summarised(each)
        for each in points
        if each["state"] == "stopped"
    }
    shown = [each for each in once.values() if with_old or each["status"] == "current"]
    return sorted(shown, key=lambda each: each["time"])[-MAX_POINTS:]


def _summarised(point: dict[str, Any]) -> dict[str, Any]:
    """Drop a point's large tables, but keep a velocimeter's stresses in its own axes."""
    cells = (point.get("stats") or {}).get("cells", {})
    stresses = {key: cells[key][point["cell"]] for key in OWN_STRESSES if key in cells}
    return {key: value for key, value in point.items() if key not in _BULK_OF_A_POINT} | stresses


def _pruned(message: dict[str, Any], paths: Sequence[tuple[str, ...]]) -> dict[str, Any]:
    """Keep only `paths`, the time and the flags, so that no number is sent without its flags."""
    kept: dict[str, Any] = {"time": message["time"], "flags": message.get("flags", [])}
    by_cell = [("cells", "flags")] if any(path[0] == "cells" for path in paths) else []
    for *parents, leaf in (*paths, *by_cell):
        source, target = message, kept
        for key in parents:
            source = source.get(key) or {}
        if leaf in source:
            for key in parents:
                target = target.setdefault(key, {})
            target[leaf] = source[leaf]
    return kept


def _number(given: Mapping[str, str], key: str, usual: float, most: float) -> float:
    try:
        number = float(given.get(key, usual))
    except ValueError:
        number = math.nan
    if not 1 <= number <= most:
        raise HttpError(400, f"{key} must be a number from 1 to {most}")
    return number


def _time_ns(text: str) -> int:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = None
    if moment is None or not 1970 <= moment.year <= 2200:
        raise HttpError(400, "end must be a time from 1970 to 2200, as 2026-03-01T12:00:00Z")
    return round(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() * 1e6) * 1000
