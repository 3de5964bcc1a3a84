"""Why a rule is in its state, as a sentence for a person."""

from typing import Any

from monitor.alerts.metric_reader import Value
from monitor.alerts.rules import Check, Rule

STARTED = "the monitor has started"
REMOVED = "the rule is no longer in the site file"
LATE = "the data are too old to show the present"
# The flags that can explain a null.
_NULLING_FLAGS = (
    *("stuck", "bad_beam", "phase_wrap", "too_fast", "out_of_water", "no_echo", "low_correlation"),
    *("no_attitude", "setup_incomplete", "moving", "mean_only", "disk_unseen", "slack", "low_coverage"),
)


def of_silence(kind: str, stale_s: float) -> str:
    return f"no {kind} message has come for {stale_s:g} s"


def of_null(rule: Rule, body: dict[str, Any]) -> str:
    flags = body.get("flags", ())
    cause = next((f", with the flag {flag}" for flag in _NULLING_FLAGS if flag in flags), "")
    return f"{'the rate of ' * bool(rule.over_s)}{rule.metric} is null{cause}"


def of_range(check: Check, body: dict[str, Any]) -> str:
    assert check.threshold is not None
    threshold, speed_range = _format_distinct(check.threshold, float(body["speed_range"]), 3)
    return f"the threshold of {threshold} m/s is beyond the instrument's velocity range of {speed_range} m/s"


def of_condition(condition: Check, is_met: bool | None) -> str:
    return f"the condition on {condition.metric} is {'unknown' if is_met is None else 'not met'}"


def of_verdict(rule: Rule, value: Value, is_true: bool, was_firing: bool, body: dict[str, Any]) -> str:
    """Explain a verdict that came from the rule's own test, not from one of its conditions."""
    check = rule.check
    if rule.explain:
        return rule.explain(body, is_true)
    if check.flag:
        return f"the flag {check.flag} is {'set' if value else 'not set'}"
    if check.threshold is None or not isinstance(value, float):
        return f"{rule.metric} is {str(value).lower() if isinstance(value, bool) else value}"
    is_past = check.sign * (value - check.threshold) > 0
    # While a rule fires, the limit that counts is the one at which it clears.
    limit = check.clear if was_firing and check.clear is not None and not is_past else check.threshold
    if rule.over_s:
        shown, bound = _format_distinct(check.sign * value, check.sign * limit)
        said = f"{rule.metric} {'rises' if check.sign > 0 else 'falls'} by {shown} a second"
        side = "faster than"
        if check.sign * value < 0:
            said = f"{rule.metric} {'falls' if check.sign > 0 else 'rises'} by {shown[1:]} a second"
            return said if not is_true else f"{said}, and has not yet turned enough to clear"
    else:
        shown, bound = _format_distinct(value, limit)
        said, side = f"{rule.metric} is {shown}", "above" if check.sign > 0 else "below"
    if is_true:
        return (
            f"{said}, {side} {bound}" if is_past else f"{said}, still {side} the {bound} at which it clears"
        )
    return f"{said}, {'no longer' if was_firing else 'not'} {side} {bound}"


def _format_distinct(value: float, limit: float, digits: int = 4) -> tuple[str, str]:
    """Format both numbers with enough digits to show which is the larger."""
    while digits < 9 and value != limit and f"{value:.{digits}g}" == f"{limit:.{digits}g}":
        digits += 1
    return f"{value:.{digits}g}", f"{limit:.{digits}g}"
