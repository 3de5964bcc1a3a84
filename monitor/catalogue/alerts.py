"""The events of rules."""

from monitor.catalogue.metric import Metric

METRICS = [
    Metric("alert.name", "", "The rule; a tag in InfluxDB", "text"),
    Metric("alert.state", "", "firing, resolved or unknown", "text"),
    Metric("alert.value", "", "What the rule tested: the metric, its rate, or true or false"),
    Metric("alert.id", "", "The same for the same event, however often it is sent", "text"),
    Metric("alert.severity", "", "info, warning or critical", "text"),
    Metric("alert.metric", "", "The metric's name", "text"),
    Metric("alert.threshold", "", "Of a rule on a number"),
    Metric("alert.reason", "", "Why the rule is in this state, as a sentence for a person", "text"),
    Metric("alert.replayed", "", "Whether it comes from a recording", "boolean"),
    Metric("alert.late", "", "Whether it is over a second behind the water", "boolean"),
    Metric("alert.raised", "", "When the monitor made it", "text"),
    Metric("alert.expires", "", "When it is too old to act on", "text"),
]
