"""The state machine of one rule on one instrument. Holds count in message time, so a replay decides alike.

A rule is clear only on fresh data that could have shown its fault. Any data may make it fire.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import Any, Literal

from monitor.alerts import reasons
from monitor.alerts.metric_reader import Value
from monitor.alerts.rules import Check, Rule

State = Literal["firing", "resolved", "unknown"]
# Nulls raise no event for this long after the start, while the first window fills.
_START_UP_NS = 20e9


@dataclass(frozen=True)
class Change:
    state: State
    time_ns: int
    value: Value
    reason: str
    # False if only `state` is published: for a first `resolved`, or a new reason for the same state.
    is_event: bool = True


@dataclass(frozen=True)
class Observation:
    """One message, as a rule sees it."""

    time_ns: int
    body: dict[str, Any]
    # The rule's unmet condition, if any, with False if it is false or None if it is unknown.
    condition: tuple[Check, bool | None] | None
    is_late: bool


class RuleEvaluator:
    def __init__(self, rule: Rule, instrument: str) -> None:
        self.rule, self.instrument = rule, instrument
        self.state: State = "unknown"
        # The state in the last event, which may be from an earlier run.
        self.reported: State | None = None
        # The time of the last message that could be judged.
        self.judged_ns: int | None = None
        self.value: Value = None
        self.reason = reasons.STARTED
        # Why the last message could not be judged.
        self.why_unknown: str | None = None
        self._was_firing = False
        self._first_ns: int | None = None
        self._clear_ns = 0
        self._pending_ns: int | None = None
        self._recent: deque[tuple[int, float]] = deque()

    def restore(self, state: State) -> None:
        """Resume from an earlier run's last event: a firing rule stays firing, and any other is unknown."""
        self.reported, self._was_firing = state, state == "firing"
        self.state = "firing" if self._was_firing else "unknown"

    @property
    def appears_resolved(self) -> bool:
        """Whether subscribers to either `state` or `alert` messages take the rule to be resolved."""
        return "resolved" in (self.state, self.reported)

    def update(self, seen: Observation, stale_ns: float, null_grace_ns: float) -> list[Change]:
        """Evaluate one message. A gap of `stale_ns`, or nulls for `null_grace_ns`, make the state unknown."""
        rule, time_ns, changes = self.rule, seen.time_ns, []
        if self.judged_ns is not None and time_ns - self.judged_ns > stale_ns:
            reason = self.why_unknown or reasons.of_silence(rule.check.kind, stale_ns / 1e9)
            changes += self.mark_unknown(self.judged_ns + int(stale_ns), reason)
        if self.judged_ns is not None and time_ns < self.judged_ns:
            self._pending_ns, self.judged_ns, self._clear_ns = None, time_ns, time_ns
        self._first_ns = time_ns if self._first_ns is None else self._first_ns
        value = rule.check.read(seen.body)
        value = self._rate(time_ns, value) if rule.over_s else value
        own = rule.check.judge(value, self._was_firing)
        is_beyond_range = own is False and rule.check.is_beyond_range(seen.body)
        own, conditions = None if is_beyond_range else own, seen.condition[1] if seen.condition else True
        # Three-valued AND: a false test or condition gives False even if the other is unknown.
        verdict = False if False in (own, conditions) else None if None in (own, conditions) else True
        if verdict is None and is_beyond_range:
            self.why_unknown = reasons.of_range(rule.check, seen.body)
            return changes + self.mark_unknown(time_ns, self.why_unknown)
        if verdict is None or (seen.is_late and not verdict):
            self.why_unknown = self._explain_unknown(own, seen) if verdict is None else reasons.LATE
            changes += self._unknown_if_overdue(time_ns, stale_ns, null_grace_ns)
        else:
            self.judged_ns, self.value, self.why_unknown = time_ns, value, None
            changes += self._apply_verdict(seen, verdict, own)
        # Go unknown if nulls between high values keep delaying the firing: the rule must not stay resolved.
        is_overdue = time_ns - self._clear_ns > rule.hold_s * 1e9 + stale_ns / 2
        if self.state == "resolved" and self._pending_ns is not None and is_overdue:
            changes += self._transition(
                "unknown", time_ns, f"{rule.metric} has been null or past its limit by turns"
            )
        return changes

    def mark_unknown(self, time_ns: int, reason: str) -> list[Change]:
        self._pending_ns = None
        # Do not repeat the same cause. Only its first words are compared, as a figure after them may change.
        if self.state == self.reported == "unknown" and self.reason.split()[:2] == reason.split()[:2]:
            return []
        return self._transition("unknown", time_ns, reason)

    def _explain_unknown(self, own: bool | None, seen: Observation) -> str:
        if own is not None and seen.condition:
            return reasons.of_condition(*seen.condition)
        return reasons.of_null(self.rule, seen.body)

    def _unknown_if_overdue(self, time_ns: int, stale_ns: float, null_grace_ns: float) -> list[Change]:
        assert self.why_unknown
        assert self._first_ns is not None
        if self.judged_ns is None:
            is_over = time_ns - self._first_ns - (self.rule.over_s or 0) * 1e9 >= max(stale_ns, _START_UP_NS)
        else:
            is_over = time_ns - self.judged_ns >= null_grace_ns
        return self.mark_unknown(time_ns, self.why_unknown) if is_over else []

    def _apply_verdict(self, seen: Observation, is_true: bool, own: bool | None) -> list[Change]:
        time_ns = seen.time_ns
        target: State = "firing" if is_true else "resolved"
        if not is_true:
            self._clear_ns = time_ns
        if target == self.state and self.reason != reasons.STARTED:
            self._pending_ns = None
            return []
        self._pending_ns = time_ns if self._pending_ns is None else self._pending_ns
        if is_true:
            hold_s = 0.0 if self._was_firing else self.rule.hold_s
        else:
            hold_s = self.rule.clear_hold_s if self._was_firing else 0.0
        if target != self.state and time_ns - self._pending_ns < round(hold_s * 1e9):
            return []
        if own != is_true and seen.condition:
            reason = reasons.of_condition(*seen.condition)
        else:
            reason = reasons.of_verdict(self.rule, self.value, is_true, self._was_firing, seen.body)
        self._was_firing, self._pending_ns = is_true, None
        return self._transition(target, time_ns, reason)

    def _transition(self, state: State, time_ns: int, reason: str) -> list[Change]:
        is_event = state != (self.reported or "resolved")
        self.state, self.reason, self.reported = state, reason, state if is_event else self.reported
        self.value = None if state == "unknown" else self.value
        return [Change(state, time_ns, self.value, reason, is_event)]

    def _rate(self, time_ns: int, value: Value) -> float | None:
        """Return the change per second since the last value that is at least `over_s` old.

        Returns None if that value is older than both twice `over_s` and twice the messages' interval.
        """
        if value is None:
            return None
        recent, over_ns = self._recent, round((self.rule.over_s or 0) * 1e9)
        if recent and time_ns == recent[-1][0]:
            recent.pop()  # an earlier version of the same window
        interval_ns = recent[-1][0] - recent[-2][0] if len(recent) > 1 else math.inf
        longest_ns = 2 * max(over_ns, interval_ns)
        if recent and not 0 < time_ns - recent[-1][0] <= longest_ns:
            recent.clear()
        while len(recent) > 1 and time_ns - recent[1][0] >= over_ns:
            recent.popleft()
        recent.append((time_ns, float(value)))
        then_ns, then = recent[0]
        span_ns = time_ns - then_ns
        return (float(value) - then) / (span_ns / 1e9) if over_ns <= span_ns <= longest_ns else None
