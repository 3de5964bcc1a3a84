"""Runs every rule on the messages as they are made, and turns changes into `alert` and `state` messages."""

import math
import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Protocol

from monitor.alerts import reasons
from monitor.alerts.evaluator import Change, Observation, RuleEvaluator
from monitor.alerts.rules import Check, Rule
from monitor.catalogue.series import instrument_of
from streaming import Message, rfc3339
from streaming.events import LATE_S

_IDS = uuid.UUID("6f0d2c1e-5b7a-4c55-9a43-e0d1a7c4b802")
_STALE_S, _STALE_PERIODS = {"flow": 2.0, "stats": 5.0, "load": 5.0, "status": 5.0}, 3
_START_UP_S, _TICK_S = 10.0, 0.1


class SourceState(Protocol):
    """What the engine needs to know of an instrument."""

    is_live: bool

    def interval_s(self, kind: str) -> float:
        """Return the usual time between the instrument's messages of this kind."""

    @property
    def is_starting(self) -> bool:
        """Whether the instrument's first data are still on their way through the pipeline."""


class Engine:
    def __init__(
        self,
        site: str,
        rules: list[Rule],
        sources: Mapping[str, SourceState],
        emit: Callable[[Message], None],
    ) -> None:
        self._site, self._emit = site, emit
        self._sources: dict[str, SourceState] = dict(sources)
        self._evaluators: dict[tuple[str, str], list[RuleEvaluator]] = defaultdict(list)
        for rule in rules:
            for name in rule.instruments:
                source = self._sources.setdefault(name, self._source(name))
                if source.is_live or rule.check.kind != "status":
                    self._evaluators[name, rule.check.kind].append(RuleEvaluator(rule, name))
        self._wanted = {
            (c.instrument or name, c.kind) for r in rules for c in r.conditions for name in r.instruments
        }
        self._latest: dict[tuple[str, str], tuple[Message, float]] = {}
        self._received_s: dict[tuple[str, str], float] = {}
        # When each rule last had a fresh message that it could judge.
        self._judged_s: dict[RuleEvaluator, float] = {}
        self._newest_stats_ns: dict[str, int] = {}
        # Rules whose last event had expired when it was made. It is sent again once the data are fresh.
        self._expired: set[RuleEvaluator] = set()

    def start(self, earlier_events: Iterable[dict[str, Any]], is_restart: bool = False) -> list[Message]:
        """Restore each live rule's state from the last run, and publish every rule's `state`.

        Returns a closing event for each rule that was firing and is no longer in the site file.
        """
        earlier = {(each["instrument"], each["name"]): each for each in earlier_events}
        now_s = time.monotonic()
        for key, evaluators in self._evaluators.items():
            self._received_s[key] = now_s + _START_UP_S
            for evaluator in evaluators:
                self._judged_s[evaluator] = now_s
                event = earlier.pop((evaluator.instrument, evaluator.rule.name), None)
                if event and self._sources[key[0]].is_live:
                    evaluator.restore(event["state"])
                elif is_restart and key[1] == "flow" and self._sources[key[0]].is_live:
                    # The last run sent no event, which subscribers to events take to mean resolved.
                    evaluator.restore("resolved")
                first = Change(evaluator.state, time.time_ns(), None, evaluator.reason, is_event=False)
                self._publish(evaluator, first)
        is_live = any(source.is_live for source in self._sources.values())
        return [self._retire(event) for event in earlier.values() if is_live and event["state"] == "firing"]

    def _retire(self, last: dict[str, Any]) -> Message:
        """Emit `unknown` for a removed rule, so that subscribers do not see it as firing for ever."""
        rule = Rule(
            name=last["name"],
            metric=last.get("metric", ""),
            instruments=(),
            check=Check(kind="status", read=lambda _: None, threshold=last.get("threshold")),
            severity=last.get("severity", "warning"),
        )
        change = Change("unknown", time.time_ns(), None, reasons.REMOVED)
        body = self._body(rule, last["instrument"], change, is_live=True, lag_s=0.0)
        self._emit(event := Message("alert", self._site, last["instrument"], change.time_ns, body))
        return event

    def note(self, message: Message, lag_s: float = 0.0) -> None:
        """Evaluate the rules on a message that a backlog has delayed by `lag_s`."""
        key = (message.instrument, message.kind)
        if message.kind == "stats" and self._is_past_burst(message):
            return
        evaluators = self._evaluators.get(key)
        if not (evaluators or key in self._wanted):
            return
        source, now_s = self._source(message.instrument), time.monotonic()
        if key in self._wanted:
            self._latest[key] = (message, now_s - lag_s)
        self._received_s[key] = now_s
        for evaluator in evaluators or ():
            rule = evaluator.rule
            stale_s = self._stale_s(rule.check.kind, source, rule)
            # Tolerate brief nulls in `flow`, but not a null window, which already sums up many pings.
            null_grace_s = 0 if message.kind in ("stats", "load") and rule.stale_s is None else stale_s
            # Count data as late from half of `stale`, to leave the other half for the next message.
            is_late = lag_s > max(LATE_S, stale_s / 2)
            seen = Observation(message.time_ns, message.body, self._unmet(rule.conditions, message), is_late)
            changes = evaluator.update(seen, 1e9 * stale_s, 1e9 * null_grace_s)
            if not (evaluator.why_unknown or is_late):
                self._judged_s[evaluator] = now_s
                must_resend = evaluator in self._expired and evaluator.state == evaluator.reported
                if must_resend and not changes and lag_s < LATE_S:
                    changes = [Change(evaluator.state, message.time_ns, evaluator.value, evaluator.reason)]
            for change in changes:
                self._publish(evaluator, change, lag_s)

    def _is_past_burst(self, stats: Message) -> bool:
        """Whether this is a burst that was detected after newer windows, and so must not drive rules."""
        flags = stats.body.get("flags", ())
        is_older = stats.time_ns < self._newest_stats_ns.get(stats.instrument, stats.time_ns)
        if is_older and "burst" in flags and "clock_jump" not in flags:
            return True
        self._newest_stats_ns[stats.instrument] = stats.time_ns
        return False

    def tick(self) -> None:
        """Make unknown the rules whose live input has stopped. Call this several times a second."""
        now_s = time.monotonic()
        for key, evaluators in self._evaluators.items():
            source = self._sources[key[0]]
            if not source.is_live:
                continue
            if source.is_starting:
                self._received_s[key] = max(now_s, self._received_s[key])
            for evaluator in evaluators:
                if now_s - self._judged_s[evaluator] < _TICK_S:
                    continue
                stale_s = self._stale_s(key[1], source, evaluator.rule)
                is_silent = now_s - self._received_s[key] > stale_s
                # A resolved rule also expires during start-up, and while only nulls or late data arrive.
                if is_silent or (evaluator.appears_resolved and now_s - self._judged_s[evaluator] > stale_s):
                    judged_ns = evaluator.judged_ns
                    is_receiving = not is_silent and (evaluator.why_unknown or judged_ns is not None)
                    if is_receiving and self._received_s[key] > self._judged_s[evaluator]:
                        reason = evaluator.why_unknown or reasons.LATE
                    else:
                        reason = reasons.of_silence(key[1], stale_s)
                    time_ns = time.time_ns() if judged_ns is None else judged_ns + int(1e9 * stale_s)
                    for change in evaluator.mark_unknown(time_ns, reason):
                        self._publish(evaluator, change)

    def _source(self, name: str) -> SourceState:
        return self._sources[instrument_of(name, self._sources)]

    @staticmethod
    def _stale_s(kind: str, source: SourceState, rule: Rule | None = None) -> float:
        usual_s = max(_STALE_S[kind], _STALE_PERIODS * source.interval_s(kind))
        return (rule.stale_s or max(usual_s, rule.min_stale_s)) if rule else usual_s

    def _unmet(self, conditions: tuple[Check, ...], message: Message) -> tuple[Check, bool | None] | None:
        """Return the first false condition with False, else the first unknown one with None, else None."""
        unknown = None
        for condition in conditions:
            name = condition.instrument or message.instrument
            latest, received_s = self._latest.get((name, condition.kind), (None, -math.inf))
            source, verdict = self._source(name), None
            age_s = time.monotonic() - received_s
            if latest and not source.is_live:
                age_s = abs(message.time_ns - latest.time_ns) / 1e9
            # Skip the age test if the condition reads the very message that is being evaluated.
            if latest and (latest is message or age_s <= self._stale_s(condition.kind, source)):
                verdict = condition.judge(condition.read(latest.body))
                if verdict is False and not condition.is_beyond_range(latest.body):
                    return condition, False
            unknown = unknown if verdict else unknown or (condition, None)
        return unknown

    def _publish(self, evaluator: RuleEvaluator, change: Change, lag_s: float = 0.0) -> None:
        lag_s = lag_s if change.state != "unknown" and change.is_event else 0.0
        is_live = self._sources[evaluator.instrument].is_live
        body = self._body(evaluator.rule, evaluator.instrument, change, is_live, lag_s)
        if change.is_event:
            (self._expired.add if lag_s > evaluator.rule.expires_s else self._expired.discard)(evaluator)
            self._emit(Message("alert", self._site, evaluator.instrument, change.time_ns, body))
        self._emit(Message("state", self._site, evaluator.instrument, change.time_ns, body))

    def _body(
        self, rule: Rule, instrument: str, change: Change, is_live: bool, lag_s: float
    ) -> dict[str, Any]:
        identity = f"{self._site}/{instrument}/{rule.name}/{change.state}/{change.time_ns}"
        now_ns = time.time_ns()
        return {
            "name": rule.name,
            "state": change.state,
            "value": change.value,
            "id": str(uuid.uuid5(_IDS, identity)),
            "severity": rule.severity,
            "metric": rule.metric,
            "threshold": rule.check.threshold,
            "reason": change.reason,
            "replayed": not is_live,
            "late": lag_s > LATE_S,
            "raised": rfc3339(now_ns),
            "expires": rfc3339(now_ns + round((rule.expires_s - lag_s) * 1e9)),
        }
