"""From the site file's `[[alerts]]` to rules that can be run, refusing any that could not work."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from monitor.alerts.metric_reader import MetricReader, Value
from monitor.catalogue import FLAGS, METRICS, Metric
from monitor.catalogue.metric import SPEED
from monitor.catalogue.series import instrument_of
from monitor.config import alerts as config
from monitor.config.checks import rotors_by_table
from monitor.config.site import Site
from monitor.errors import InputError, nearest

_KINDS = ("flow", "stats", "status", "load")
_TESTS = ("above", "below", "equals", "flag", "without_flag", "rises", "falls")
_CHOICES = {
    "stats.tide.state": ("flood", "ebb", "slack"),
    "status.link": ("connecting", "up", "silent", "down"),
}


@dataclass(frozen=True, kw_only=True)
class Check:
    """A test of one metric: true above `threshold` (below, if `sign` is −1), or else at `equals`."""

    kind: str
    read: Callable[[dict[str, Any]], Value]
    instrument: str | None = None
    threshold: float | None = None
    clear: float | None = None
    sign: int = 1
    equals: bool | str | None = None
    metric: str = ""
    flag: str | None = None
    cell: int | None = None
    height_m: float | None = None
    # True for a test of high speed, which an instrument cannot measure past its velocity range.
    needs_range: bool = False

    def is_beyond_range(self, body: dict[str, Any]) -> bool:
        speed_range = body.get("speed_range") if self.needs_range else None
        return speed_range is not None and bool(self.threshold >= speed_range)

    def judge(self, value: Value, is_firing: bool = False) -> bool | None:
        if value is None:
            return None
        if self.threshold is None:
            return value == self.equals
        limit = self.clear if is_firing and self.clear is not None else self.threshold
        return self.sign * (float(value) - limit) > 0


@dataclass(frozen=True, kw_only=True)
class Rule:
    name: str
    metric: str
    instruments: tuple[str, ...]
    check: Check
    conditions: tuple[Check, ...] = ()
    # Given for a rule on the metric's change per second.
    over_s: float | None = None
    hold_s: float = 0.0
    clear_hold_s: float = 0.0
    stale_s: float | None = None
    # The lower limit of the default that applies when `stale_s` is None.
    min_stale_s: float = 0.0
    expires_s: float = 30.0
    severity: config.Severity = "warning"
    # True for a built-in rule that release 0.1.0 did not have. Its Modbus bit comes after the site's rules'.
    is_added: bool = False
    # A built-in rule's own reason, from the message's body and the verdict.
    explain: Callable[[dict[str, Any], bool], str] | None = None


def site_rules(site: Site, taken_names: set[str]) -> list[Rule]:
    rules = []
    for alert in site.alerts:
        try:
            if alert.name in taken_names:
                raise InputError("another rule has this name: rename it, or put a built-in one in health.off")
            rules.append(_rule(alert, site))
        except InputError as error:
            raise InputError(f"the alert {alert.name}: {error}") from None
        taken_names.add(alert.name)
    return rules


def _rule(alert: config.Alert, site: Site) -> Rule:
    check = _check(alert, site)
    is_rate = alert.rises is not None or alert.falls is not None
    if alert.over is not None and not is_rate:
        raise InputError("`over` goes with `rises` or `falls`: add one, or use `hold`")
    conditions = tuple(_check(test, site) for test in alert.when)
    instruments = [alert.instrument] if alert.instrument else [*site.instruments, *site.groups]
    if not alert.instrument and check.kind == "load":
        instruments = list(site.loads)
    for needed in (check, *(each for each in conditions if not each.instrument)):
        instruments = _instruments_with(needed.metric, instruments, site)
    return Rule(
        name=alert.name,
        metric=check.metric,
        instruments=tuple(instruments),
        check=check,
        conditions=conditions,
        over_s=(alert.over or (60.0 if check.kind in ("stats", "load") else 2.0)) if is_rate else None,
        hold_s=alert.hold,
        clear_hold_s=alert.hold if alert.clear_hold is None else alert.clear_hold,
        stale_s=alert.stale,
        expires_s=alert.expires,
        severity=alert.severity,
    )


def _check(test: config.Test, site: Site) -> Check:
    given = {key: value for key in _TESTS if (value := getattr(test, key, None)) is not None}
    if len(given) != 1:
        raise InputError(
            f"it has {len(given)} tests: give one of {', '.join(k for k in _TESTS if hasattr(test, k))}"
        )
    ((how, operand),) = given.items()
    name, metric = _metric(test, how, site)
    sources = [*site.instruments, *site.groups, *site.loads]
    if test.instrument and instrument_of(test.instrument, site.instruments) not in sources:
        raise InputError(f"there is no instrument {test.instrument!r}: {nearest(test.instrument, sources)}")
    if test.instrument and (metric.kind == "load" or test.instrument in site.loads):
        _instruments_with(name, [test.instrument], site)
    wanted = {
        "equals": "boolean" if isinstance(operand, bool) else "text",
        "flag": "words",
        "without_flag": "words",
    }
    if metric.type != wanted.get(how, "number"):
        fitting = {
            "number": "above or below",
            "boolean": "equals = true",
            "text": 'equals = "..."',
            "words": "flag",
        }
        raise InputError(f"{how} does not fit {name}: use {fitting[metric.type]}")
    choices = tuple(FLAGS) if name.endswith("flags") else _CHOICES.get(name)
    if choices and operand not in choices:
        raise InputError(f"{name} is never {operand!r}: {nearest(operand, choices)}")
    if metric.shape and how in ("rises", "falls") and test.cell is None and test.height is None:
        raise InputError(f"a rate of {name} needs one cell: add cell or height")
    sign = -1 if how in ("below", "falls") else 1
    reader = MetricReader(
        tuple(name.split(".")[1:]),
        bool(metric.shape),
        test.cell,
        test.height,
        np.fmax.reduce if sign > 0 else np.fmin.reduce,
        operand if "flag" in how else None,
    )
    common: dict[str, Any] = {"kind": metric.kind, "read": reader.read, "instrument": test.instrument}
    common |= {"metric": name, "flag": reader.flag, "cell": test.cell, "height_m": test.height}
    clear = getattr(test, "clear", None)
    if metric.type != "number":
        if clear is not None:
            raise InputError(f"`clear` does not go with {how}: use clear_hold")
        return Check(**common, equals=operand if how == "equals" else how == "flag")
    # The site file gives `falls` as a positive rate; the check compares the signed rate.
    factor = -1 if how == "falls" else 1
    if clear is not None and sign * factor * (clear - operand) > 0:
        side = "below" if sign * factor > 0 else "above"
        raise InputError(
            f"clear = {clear:g} is on the wrong side of {how} = {operand:g}: put it at or {side} that"
        )
    clear = None if clear is None else factor * clear
    needs_range = how == "above" and metric.unit == SPEED and name.endswith(".speed")
    return Check(**common, threshold=factor * operand, clear=clear, sign=sign, needs_range=needs_range)


def _metric(test: config.Test, how: str, site: Site) -> tuple[str, Metric]:
    name = test.metric or ("stats.flags" if "flag" in how else "")
    if not name:
        raise InputError("it has no metric: add one, such as flow.rotor.speed")
    known = {key: each for key, each in METRICS.items() if each.kind in _KINDS}
    for rotor in site.rotors:
        known |= {
            key.replace(".rotor.", f".rotors.{rotor}."): each
            for key, each in METRICS.items()
            if ".rotor." in key
        }
    kind, _, path = name.partition(".")
    if test.cell is not None and test.height is not None:
        raise InputError("it has both cell and height: keep one")
    names_a_cell = test.cell is not None or test.height is not None
    if names_a_cell and f"{kind}.cells.{path}" in known:
        name = f"{kind}.cells.{path}"
    if name not in known:
        # Suggest metrics with the same last word first: a wrong path is the likeliest mistake.
        namesakes = [key for key in known if key.endswith(f".{name.rpartition('.')[2]}")]
        raise InputError(f"there is no metric {name!r}: {nearest(name, namesakes or known)}")
    if names_a_cell and not known[name].shape:
        raise InputError(f"{name} is not by cell: remove cell and height")
    if ".rotors." in name and name.count(".") != known[name].name.count(".") + 1:
        raise InputError("a rule cannot name a rotor that has a dot in its name: rename the rotor")
    return name, known[name]


def _instruments_with(metric: str, instruments: list[str], site: Site) -> list[str]:
    """Return the instruments whose messages can hold the metric. Raises `InputError` if there is none."""
    kind, table, *rest = metric.split(".")
    if kind != "status":
        instruments = [name for name in instruments if (name in site.loads) == (kind == "load")]
    if not instruments:
        whose = "a measured load: add [loads.NAME], or" if kind == "load" else "an instrument:"
        raise InputError(f"{metric} belongs to {whose} name one with `instrument`")
    if table not in ("rotor", "rotors"):
        return instruments
    rotors = [site.rotors[rest[0]]] if table == "rotors" else list(rotors_by_table(site).values())
    having = [name for name in instruments if any(not r.instruments or name in r.instruments for r in rotors)]
    if not having:
        raise InputError(f"{metric} needs a rotor whose inflow its instrument measures: add [rotor]")
    return having
