"""One rule on one instrument. Holds count in the messages' own time, so a replay decides as the live run did."""

import math
from collections import deque
from dataclasses import dataclass
from typing import Literal

from monitor.alerts.probes import Value
from monitor.alerts.rules import Rule

State = Literal["firing", "resolved", "unknown"]


@dataclass(frozen=True)
class Change:
    state: State
    time_ns: int
    value: Value
    reason: str
    # False for a rule's first finding that all is well, which is no event.
    is_news: bool = True


class Watch:
    def __init__(self, rule: Rule, instrument: str) -> None:
        self.rule, self.instrument = rule, instrument
        self.state: State | None = None
        # The time of the last message that could be judged.
        self.judged_ns: int | None = None
        self.value: Value = None
        self._was_firing = False
        self._first_ns: int | None = None
        self._pending_ns: int | None = None
        self._recent: deque[tuple[int, float]] = deque()

    def restore(self, state: State) -> None:
        self.state, self._was_firing = state, state == "firing"

    def update(
        self, time_ns: int, value: Value, conditions: bool | None, stale_ns: float, patience_ns: float
    ) -> list[Change]:
        """A gap of `stale_ns`, or nulls for longer than `patience_ns`, make the state unknown."""
        changes = []
        if self.judged_ns is not None and time_ns - self.judged_ns > stale_ns:
            changes += self.lose(self.judged_ns + int(stale_ns), "no value in time")
        if self.judged_ns is not None and time_ns < self.judged_ns:
            self._pending_ns, self.judged_ns = None, time_ns
        self._first_ns = time_ns if self._first_ns is None else self._first_ns
        value = self._rate(time_ns, value) if self.rule.over_s else value
        verdict = self.rule.check.judge(value, self._was_firing)
        # A condition that is false settles it even when the metric is null, and the other way round.
        verdict = False if False in (verdict, conditions) else None if None in (verdict, conditions) else True
        if verdict is None:
            since_ns = (
                self.judged_ns
                if self.judged_ns is not None
                else self._first_ns + (self.rule.over_s or 0) * 1e9
            )
            # At the start a window has yet to fill, which is no news.
            if time_ns - since_ns >= (patience_ns if self.judged_ns is not None else max(stale_ns, 20e9)):
                changes += self.lose(
                    time_ns, "the metric is null" if value is None else "a condition is unknown"
                )
            return changes
        self.judged_ns, self.value = time_ns, value
        return changes + self._settle(time_ns, verdict)

    def lose(self, time_ns: int, reason: str) -> list[Change]:
        self._pending_ns = None
        if self.state == "unknown":
            return []
        self.state, self.value = "unknown", None
        return [Change("unknown", time_ns, None, reason)]

    def _settle(self, time_ns: int, is_true: bool) -> list[Change]:
        target: State = "firing" if is_true else "resolved"
        if target == self.state:
            self._pending_ns = None
            return []
        self._pending_ns = time_ns if self._pending_ns is None else self._pending_ns
        if is_true:
            hold_s = 0.0 if self._was_firing else self.rule.hold_s
        else:
            hold_s = self.rule.clear_hold_s if self._was_firing else 0.0
        if time_ns - self._pending_ns < round(hold_s * 1e9):
            return []
        is_news = is_true or self.state is not None
        self.state, self._was_firing, self._pending_ns = target, is_true, None
        return [Change(target, time_ns, self.value, self._reason(is_true), is_news)]

    def _reason(self, is_true: bool) -> str:
        rule, value = self.rule, self.value
        if not isinstance(value, float):
            return f"the test on {rule.metric} is {'met' if is_true else 'not met'}"
        limit = f", {'above' if rule.check.sign > 0 else 'below'} {rule.check.threshold:g}" * is_true
        return (
            f"{rule.metric} {f'changes by {value:.4g} a second' if rule.over_s else f'is {value:.4g}'}{limit}"
        )

    def _rate(self, time_ns: int, value: Value) -> float | None:
        """The change per second since the last value that is at least `over_s` old.

        None if that one is older than twice `over_s` and twice the messages' interval.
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
