"""The rules that every instrument has. They warn a controller when the monitor's numbers are unusable."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from dsp.flags import QARTOD_FAIL
from monitor.alerts.metric_reader import Value
from monitor.alerts.rules import Check, Rule, site_rules
from monitor.config.alerts import Severity
from monitor.config.site import Site
from monitor.errors import InputError, nearest

_SENSOR_TESTS = ("battery", "tilt", "sound_speed")
_POOR = {
    "low_coverage",
    "no_echo",
    "out_of_water",
    "poor_seeding",
    "low_correlation",
    "dead_receiver",
    "too_fast",
    "moving",
    "stuck",
    "bad_beam",
    "setup_incomplete",
    "no_attitude",
}
_OF_LOADS_TOO = ("link_down", "data_stale")
_STALE_S, _STALE_PERIODS = 5.0, 3
# The share of cells that must fail. A few fail at any site, at the end of the range or the surface.
_FAILING_CELLS = 0.25
# The first bytes of a run may be a link's backlog, so until this time only a want of room within the hour counts.
_RATE_SETTLES_S, _HOUR_DAYS = 60.0, 1 / 24
_WINDOWS_BEHIND, _BACKLOG_BYTES = 12, 4096


def all_rules(site: Site) -> list[Rule]:
    """The built-in rules, then the site's. Raises `InputError` for a rule or hook that could not work."""
    built_in = _built_in(site)
    for name in set(site.health.off) - {rule.name for rule in built_in}:
        raise InputError(
            f"health.off names no built-in rule {name!r}: {nearest(name, (r.name for r in built_in))}"
        )
    built_in = [rule for rule in built_in if rule.name not in site.health.off]
    # A site that already had a rule of an added one's name keeps its own.
    own_names = {alert.name for alert in site.alerts}
    built_in = [rule for rule in built_in if not (rule.is_added and rule.name in own_names)]
    names = {rule.name for rule in built_in}
    rules = built_in + site_rules(site, names)
    for name in {name for hook in site.hooks for name in hook.alerts} - names:
        raise InputError(f"a hook names no rule {name!r}: {nearest(name, names)}")
    return rules


def _built_in(site: Site) -> list[Rule]:
    health = site.health

    def rule(
        name: str,
        metric: str,
        read: Callable[[dict[str, Any]], Value],
        explain: Callable[[dict[str, Any], bool], str],
        severity: Severity,
        hold_s: float = 0,
        **test: Any,
    ) -> Rule:
        kind = metric.partition(".")[0]
        return Rule(
            name=name,
            metric=metric,
            instruments=(*site.instruments, *site.groups, *(site.loads if name in _OF_LOADS_TOO else ())),
            check=Check(kind=kind, read=read, **(test or {"equals": True})),
            hold_s=hold_s,
            # A rule on `status` never goes stale: the monitor makes that message whatever the link does.
            stale_s=math.inf if kind == "status" else None,
            min_stale_s=health.data_age or 0.0,
            severity=severity,
            explain=explain,
        )

    def is_stale(status: dict[str, Any]) -> bool | None:
        limit_s = health.data_age or max(_STALE_S, _STALE_PERIODS * (status["period_s"] or 0))
        if status["data_age_s"] is not None and not status["data_age_s"] <= limit_s < _water_age_s(status):
            return bool(status["data_age_s"] > limit_s)
        # Give no verdict on a missing or old ping at the start, or while bytes wait for a first compile.
        return True if status["uptime_s"] > 2 * limit_s and not status["backlog"]["bytes"] else None

    def is_down(status: dict[str, Any]) -> bool | None:
        if status["link"] == "connecting" and status["uptime_s"] < _STALE_S:
            return None
        return bool(status["link"] != "up")

    def describe_backlog(status: dict[str, Any]) -> str | None:
        for name, each in status["delivery"].items():
            if each["backlog"] > health.backlog:
                return f"{each['backlog']} messages wait for {name}"
        if status["backlog"]["windows"] > _WINDOWS_BEHIND:
            return f"{status['backlog']['windows']} windows wait to be worked on"
        return "the computer is behind, and leaves windows out" if status.get("shedding") else None

    def clock_error_s(status: dict[str, Any]) -> float | None:
        # Give no verdict while bytes wait to be decoded: the newest ping's age would pass for an offset.
        return None if status["backlog"]["bytes"] > _BACKLOG_BYTES else abs(status["clock_offset_s"] or 0)

    def is_poor(stats: dict[str, Any]) -> bool | None:
        # Give no verdict on a window that has just begun: its lack of samples is not poor quality.
        return (
            None
            if "filling" in stats["flags"] and stats["pings"] < 32
            else bool(_describe_poor_quality(stats))
        )

    offset, free = health.clock_offset, health.disk_free_gb
    storage_low = rule(
        "storage_low",
        "status.archive.days_left",
        lambda status: min(_days_left(status).values(), default=math.inf),
        _explain_storage,
        "warning",
        threshold=health.storage_days,
        clear=1.1 * health.storage_days,
        sign=-1,
    )
    return [
        rule("link_down", "status.link", is_down, _explain_link, "critical"),
        rule("data_stale", "status.data_age_s", is_stale, _explain_age, "critical"),
        rule(
            "poor_quality",
            "stats.flags",
            is_poor,
            lambda stats, _: _describe_poor_quality(stats) or "the window passes its quality tests",
            "warning",
        ),
        rule("tilt", "stats.flags", lambda stats: "tilted" in stats["flags"], _explain_tilt, "warning"),
        rule(
            "clock_offset",
            "status.clock_offset_s",
            clock_error_s,
            _explain_clock,
            "info",
            10,
            threshold=offset,
            clear=0.8 * offset,
        ),
        rule(
            "backlog",
            "status.backlog.windows",
            lambda status: bool(describe_backlog(status)),
            lambda status, _: describe_backlog(status) or "nothing is behind",
            "warning",
            10,
        ),
        rule(
            "disk_full",
            "status.disk_free_gb",
            lambda status: status["disk_free_gb"],
            lambda status, is_full: f"{'only ' * is_full}{status['disk_free_gb']:g} GB are free on the disk",
            "critical",
            threshold=free,
            clear=1.1 * free,
            sign=-1,
        ),
        replace(storage_low, instruments=storage_low.instruments or tuple(site.loads), is_added=True),
    ]


def _days_left(status: dict[str, Any]) -> dict[str, float]:
    """The days until each store is full, where that is known."""
    stores = {"raw archive": status.get("archive", {}), "journal": status["delivery"].get("journal", {})}
    return {
        name: days
        for name, store in stores.items()
        if (days := store.get("days_left")) is not None
        and (status["uptime_s"] >= _RATE_SETTLES_S or days < _HOUR_DAYS)
    }


def _explain_storage(status: dict[str, Any], is_low: bool) -> str:
    if not (days_left := _days_left(status)):
        return "no store is known to be filling up"
    store = min(days_left, key=days_left.__getitem__)
    room = f"the {store} has room for {days_left[store]:.1f} more days"
    remedy = (
        "raise storage.journal_gb"
        if store == "journal"
        else "free disk space, or raise storage.archive_gb if set"
    )
    return f"{room}, after which data are lost: {remedy}" if is_low else room


def _describe_poor_quality(stats: dict[str, Any]) -> str | None:
    if flags := [flag for flag in stats["flags"] if flag in _POOR]:
        return f"the window is flagged {' and '.join(flags)}"
    cells = stats["cells"]
    grades = cells["qartod"][np.isfinite(cells["speed"])]
    in_many_cells = np.count_nonzero(grades == QARTOD_FAIL) >= max(1, _FAILING_CELLS * len(grades))
    failed = [
        test.replace("_", " ")
        for test, grade in stats["qartod"].items()
        if grade == QARTOD_FAIL and (in_many_cells or test in _SENSOR_TESTS)
    ]
    if failed:
        return f"the window fails QARTOD's test of {' and of '.join(failed)}"
    return None if len(grades) else "no cell of the window has a velocity"


def _water_age_s(status: dict[str, Any]) -> float:
    return float(status["data_age_s"] + (status.get("lag_s") or 0))


def _explain_link(status: dict[str, Any], is_down: bool) -> str:
    link = "still connecting" if status["link"] == "connecting" else status["link"]
    return f"the link is {link}" + (f": {status['error']}" if is_down and status.get("error") else "")


def _explain_age(status: dict[str, Any], is_stale: bool) -> str:
    if status["data_age_s"] is None:
        return f"no data have come in the {status['uptime_s']:.0f} s since the start"
    return f"the newest data are {_water_age_s(status):.1f} s old" if is_stale else "fresh data are coming"


def _explain_tilt(stats: dict[str, Any], is_tilted: bool) -> str:
    if not is_tilted:
        return "the instrument is not tilted too far"
    return f"the instrument leans by {stats['sensors']['tilt']:.0f} degrees"


def _explain_clock(status: dict[str, Any], _: bool) -> str:
    if (offset_s := status["clock_offset_s"]) is None:
        return "no clock is known to be off"
    return f"the instrument's clock is {abs(offset_s):.1f} s {'ahead of' if offset_s > 0 else 'behind'} the host's"
