"""Fatigue of any load, estimated or measured: a window's figures, and the totals that outlive the process."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from dsp.compiled import Floats, Integers
from dsp.fatigue.rainflow import EXPONENTS, all_cycles, power_sums
from monitor.archive.ledger import Known, Ledger
from monitor.archive.state import StateStore, state_folder
from monitor.config.fatigue import Fatigue

__all__ = ["account", "read_histogram"]

log = logging.getLogger(__name__)

_S = 10**9
_SAVE_EVERY_NS = 60 * _S
_GAPS_BELOW_SHARE = 0.9
# The method of counting that is assumed for tables and records that name none.
FIRST_METHOD = 1


def account(
    store: StateStore, name: str, fatigue: Fatigue, time_ns: Integers, load: Floats, start_ns: int, end_ns: int,
    *, model: dict[str, Any] | None = None, save: bool = False, is_counted: bool = False, period_ns: int | None = None,
) -> dict[str, Any]:  # fmt: skip
    """The table of one load, from all its samples in a window, in time order. Blocks on the disk at times.

    NaN is unknown, in `load` and in the table. Windows may overlap, come twice or be left out. `model` is plain
    JSON that says what the load is: if it changes, the totals start afresh. They are saved once a minute, or
    four times a window if that is sooner; give `save` for a window that may be the last. Give `is_counted`
    for an old window whose samples the totals hold already, or it is taken for a clock that was set back.
    `period_ns` is the longest usual step between samples, if that is known from more than this window.
    """
    known = Known.of(time_ns, np.asarray(load, np.float64), period_ns)
    load = known.load
    record_name, window_ns = f"fatigue-{name}", end_ns - start_ns
    ledger = _open(store, record_name, model or {})
    sums, observed_s = np.zeros(len(EXPONENTS)), 0.0
    if len(load) > 1:
        sums = power_sums(*all_cycles(known.series()))
        observed_s = min(int(known.length_ns.sum()), window_ns) / _S
        if not is_counted:
            ledger.add(known, max(window_ns, _SAVE_EVERY_NS))
    _keep(store, record_name, ledger, 0 if save else min(_SAVE_EVERY_NS, window_ns // 4))
    total_sums, total_cycles = ledger.totals()
    # Report the time since the last known sample as unobserved. The record gains it only with the next one.
    pending_ns = end_ns - ledger.last_ns if ledger.last_ns is not None and not len(load) else 0
    return {
        "mean": float(load.mean()) if len(load) else np.nan,
        "max": float(load.max()) if len(load) else np.nan,
        **{f"del_m{m}": _equivalent(sums, m, observed_s) for m in fatigue.wohler},
        "observed_s": observed_s,
        "damage": _damage(sums, fatigue, observed_s),
        "total_del": _equivalent(total_sums, fatigue.wohler[0], ledger.observed_s),
        "total_damage": _damage(total_sums, fatigue, ledger.observed_s),
        "total_cycles": total_cycles,
        "total_observed_s": round(ledger.observed_s, 3),
        "total_unobserved_s": round(ledger.unobserved_s + max(0, pending_ns) / _S, 3),
        "since": ledger.since,
    }


def has_gaps(table: dict[str, Any], expected_s: float) -> bool:
    """Whether the table that `account` gave deserves `load_gaps`."""
    return bool(table["observed_s"] < _GAPS_BELOW_SHARE * expected_s)


def method_of(table: dict[str, Any]) -> int:
    """How a rotor's cycles were counted, from its load's table in `stats` or the `model` of its record."""
    return int(table.get("method") or FIRST_METHOD)


def read_histogram(
    data_folder: str | Path, instrument: str, name: str, *, method: int | None = None
) -> list[tuple[float, float, float]]:
    """(lowest range, highest range, cycles) of each bin that has any, as last saved; empty if nothing was.

    `name` is `thrust` or `root_moment`, with `-NAME` for a named rotor, or `load` for a measured one. With `@TIME`
    after it, as in the file's name, it is a record that was set aside. `method` asks for the newest record that
    was counted by that method, whether it is in use or set aside.
    """
    store, record_name = StateStore(state_folder(data_folder, instrument), read_only=True), f"fatigue-{name}"
    names = [record_name]
    if method is not None:
        # The times have equally many digits, so the names sort by them.
        names += sorted((each for each in store.names() if each.startswith(f"{record_name}@")), reverse=True)
    for record in map(store.load, names):
        if record and method in (None, method_of(record["model"])):
            return Ledger.of(record).histogram()
    return []


def _open(store: StateStore, record_name: str, model: dict[str, Any]) -> Ledger:
    record = store.load(record_name)
    if record and record["model"] == model:
        return Ledger.of(record)
    if not record:
        return Ledger(model=model)
    if record["since"]:
        old_name = f"{record_name}@{record['last_ns']}"
        store.save(old_name, dict(record))
        cause = _cause(record["model"], model)
        log.warning("%s: %s, so its totals start again; the old are in %s.json", record_name, cause, old_name)
    # Keep the counted spans, so that the new totals leave out what the old ones hold.
    ledger = Ledger(model=model, last_ns=record["last_ns"], spans_ns=record["spans_ns"])
    store.save(record_name, vars(ledger))
    return ledger


def _cause(old: dict[str, Any], new: dict[str, Any]) -> str:
    causes = []
    if method_of(old) != method_of(new):
        causes.append(
            f"this version counts cycles by method {method_of(new)}, and they cannot be added to those of"
            f" method {method_of(old)}"
        )
    if changed := sorted(key for key in {*old, *new} - {"method"} if old.get(key) != new.get(key)):
        causes.append(f"the load's settings have changed ({', '.join(changed)})")
    return ", and ".join(causes)


def _keep(store: StateStore, record_name: str, ledger: Ledger, every_ns: int) -> None:
    """Between saves, the record that the store holds in memory is brought up to date in place."""
    if ledger.last_ns is None:
        return
    record = store.load(record_name)
    if record and abs(ledger.last_ns - ledger.saved_ns) <= every_ns:
        record.update(vars(ledger))
    else:
        ledger.saved_ns = ledger.last_ns
        store.save(record_name, vars(ledger))


def _equivalent(sums: Floats, exponent: int, observed_s: float) -> float:
    return float((sums[EXPONENTS.index(exponent)] / observed_s) ** (1 / exponent)) if observed_s else np.nan


def _damage(sums: Floats, fatigue: Fatigue, observed_s: float) -> float:
    if not (fatigue.reference_load and fatigue.reference_cycles and observed_s):
        return np.nan
    exponent = fatigue.wohler[0]
    return float(
        sums[EXPONENTS.index(exponent)] / fatigue.reference_load**exponent / fatigue.reference_cycles
    )
