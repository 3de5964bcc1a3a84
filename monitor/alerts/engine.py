"""Runs every rule on the messages as they are made, and turns changes into `alert` and `state` messages."""

import math
import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Protocol

from monitor.alerts.rules import Check, Rule
from monitor.alerts.watch import Change, State, Watch
from streaming import Message, rfc3339
from streaming.events import LATE_S

_IDS = uuid.UUID("6f0d2c1e-5b7a-4c55-9a43-e0d1a7c4b802")
_STALE_S, _STALE_PERIODS = {"flow": 2.0, "stats": 5.0, "load": 5.0, "status": 5.0}, 3
_START_UP_S = 10.0


class Source(Protocol):
    """What the engine needs to know of an instrument."""

    is_live: bool

    def interval_s(self, kind: str) -> float:
        """How far apart its messages of this kind usually are."""

    def lag_s(self, time_ns: int) -> float:
        """How much later than it could have, a message with this time is being handled."""

    @property
    def is_starting(self) -> bool:
        """Whether it has data that have not been through the pipeline once yet."""


class Engine:
    def __init__(
        self, site: str, rules: list[Rule], sources: Mapping[str, Source], emit: Callable[[Message], None]
    ) -> None:
        self._site, self._emit = site, emit
        self._sources: dict[str, Source] = dict(sources)
        self._watches: dict[tuple[str, str], list[Watch]] = defaultdict(list)
        for rule in rules:
            for name in rule.instruments:
                # A further series, such as NAME-average, is its instrument's.
                source = self._sources.setdefault(name, sources.get(name) or sources[name.rpartition("-")[0]])
                if source.is_live or rule.check.kind != "status":
                    self._watches[name, rule.check.kind].append(Watch(rule, name))
        self._wanted = {
            (c.instrument or name, c.kind) for r in rules for c in r.conditions for name in r.instruments
        }
        self._latest: dict[tuple[str, str], tuple[Message, float]] = {}
        self._heard_s: dict[tuple[str, str], float] = {}
        self._newest_stats_ns: dict[str, int] = {}
        # Rules whose last event was too old for the hooks when it was made.
        self._untold: set[Watch] = set()

    def start(self, earlier_events: Iterable[dict[str, Any]]) -> None:
        """Take up each live rule where the last run left it, and say where all stand."""
        earlier = {(each["instrument"], each["name"]): each for each in earlier_events}
        now_s = time.monotonic()
        for key, watches in self._watches.items():
            self._heard_s[key] = now_s + _START_UP_S
            for watch in watches:
                event = (
                    earlier.get((watch.instrument, watch.rule.name))
                    if self._sources[key[0]].is_live
                    else None
                )
                if event:
                    watch.restore(event["state"])
                # What was clear then is not known to be clear now; what was firing is safest kept so.
                state: State = "firing" if watch.state == "firing" else "unknown"
                self._announce(
                    watch, Change(state, time.time_ns(), None, "the monitor has started", is_news=False)
                )

    def note(self, message: Message) -> None:
        key = (message.instrument, message.kind)
        if message.kind == "stats" and self._is_past_burst(message):
            return
        if key in self._wanted:
            self._latest[key] = (message, time.monotonic())
        if not (watches := self._watches.get(key)):
            return
        self._heard_s[key] = time.monotonic()
        source = self._sources[message.instrument]
        for watch in watches:
            rule, is_first = watch.rule, watch.judged_ns is None
            stale_ns = 1e9 * self._stale_s(rule.check.kind, source, rule.stale_s)
            # One rejected ping is no reason for alarm; a null window is the verdict on many.
            patience_ns = 0 if message.kind in ("stats", "load") and rule.stale_s is None else stale_ns
            conditions = self._all_true(rule.conditions, message)
            changes = watch.update(
                message.time_ns, rule.check.read(message.body), conditions, stale_ns, patience_ns
            )
            if not changes and watch.state and watch.judged_ns == message.time_ns:
                is_news = watch in self._untold and source.lag_s(message.time_ns) < LATE_S
                if is_news or is_first:
                    changes = [Change(watch.state, message.time_ns, watch.value, "it is still so", is_news)]
            for change in changes:
                self._announce(watch, change)

    def _is_past_burst(self, stats: Message) -> bool:
        """A burst that was found late comes after newer windows, and says nothing of the present."""
        flags = stats.body.get("flags", ())
        is_older = stats.time_ns < self._newest_stats_ns.get(stats.instrument, stats.time_ns)
        if is_older and "burst" in flags and "clock_jump" not in flags:
            return True
        self._newest_stats_ns[stats.instrument] = stats.time_ns
        return False

    def tick(self) -> None:
        """Call several times a second: a live input that has stopped makes its rules unknown."""
        now_s = time.monotonic()
        for key, watches in self._watches.items():
            source, quiet_s = self._sources[key[0]], now_s - self._heard_s[key]
            if quiet_s < 0.1 or not source.is_live:
                continue
            if source.is_starting:
                self._heard_s[key] = now_s
                continue
            for watch in watches:
                stale_s = self._stale_s(key[1], source, watch.rule.stale_s)
                if quiet_s > stale_s:
                    time_ns = (
                        time.time_ns() if watch.judged_ns is None else watch.judged_ns + int(1e9 * stale_s)
                    )
                    for change in watch.lose(time_ns, "no value in time"):
                        self._announce(watch, change)

    @staticmethod
    def _stale_s(kind: str, source: Source, configured_s: float | None) -> float:
        return configured_s or max(_STALE_S[kind], _STALE_PERIODS * source.interval_s(kind))

    def _all_true(self, conditions: tuple[Check, ...], message: Message) -> bool | None:
        verdicts = []
        for condition in conditions:
            name = condition.instrument or message.instrument
            latest, heard_s = self._latest.get((name, condition.kind), (None, -math.inf))
            source = self._sources.get(name) or self._sources[name.rpartition("-")[0]]
            age_s = time.monotonic() - heard_s
            if latest and not source.is_live:
                age_s = abs(message.time_ns - latest.time_ns) / 1e9
            is_fresh = latest is not None and age_s <= self._stale_s(condition.kind, source, None)
            verdicts.append(condition.judge(condition.read(latest.body)) if latest and is_fresh else None)
        return False if False in verdicts else None if None in verdicts else True

    def _announce(self, watch: Watch, change: Change) -> None:
        rule, source, now_ns = watch.rule, self._sources[watch.instrument], time.time_ns()
        is_measured = rule.check.kind != "status" and change.state != "unknown" and change.is_news
        lag_s = source.lag_s(change.time_ns) if is_measured else 0.0
        identity = f"{self._site}/{watch.instrument}/{rule.name}/{change.state}/{change.time_ns}"
        body = {
            "name": rule.name,
            "state": change.state,
            "value": change.value,
            "id": str(uuid.uuid5(_IDS, identity)),
            "severity": rule.severity,
            "metric": rule.metric,
            "threshold": rule.check.threshold,
            "reason": change.reason,
            "replayed": not source.is_live,
            "late": lag_s > LATE_S,
            "raised": rfc3339(now_ns),
            "expires": rfc3339(now_ns + round((rule.expires_s - lag_s) * 1e9)),
        }
        if change.is_news:
            (self._untold.add if lag_s > rule.expires_s else self._untold.discard)(watch)
            self._emit(Message("alert", self._site, watch.instrument, change.time_ns, body))
        self._emit(Message("state", self._site, watch.instrument, change.time_ns, body))
