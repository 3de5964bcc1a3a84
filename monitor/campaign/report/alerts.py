"""The alerts of a record, as episodes: from a rule's firing until its next other state."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from monitor.archive.separate import time_ns_of
from monitor.campaign.report.blocks import Block, Cell, Label, Table, counted, utc
from monitor.campaign.report.numbers import Duration
from monitor.campaign.report.quality import period_s
from monitor.campaign.report.record import Record
from monitor.catalogue.series import instrument_of

_MOST_EPISODES = 20
_SEVERITIES = {"critical": 0, "warning": 1}
_STILL_FIRING = "still firing"


@dataclass(frozen=True)
class Episode:
    rule: str
    severity: str
    reason: str
    start_s: float
    end_s: float
    # `resolved`, `unknown` or `_STILL_FIRING`.
    ending: str

    @property
    def seconds(self) -> float:
        return self.end_s - self.start_s


def episodes_of(events: Iterable[dict[str, Any]], start_s: float, end_s: float) -> Iterator[Episode]:
    """Yield the episodes, cut to begin no earlier than `start_s`. One that is open lasts to `end_s`."""
    firing: dict[str, dict[str, Any]] = {}

    def episode(first: dict[str, Any], until_s: float, ending: str) -> Episode:
        from_s = max(start_s, time_ns_of(first) / 1e9)
        severity, reason = first.get("severity") or "", first.get("reason") or ""
        return Episode(first["name"], severity, reason, from_s, max(from_s, until_s), ending)

    for event in events:
        if event["state"] == "firing":
            # A firing event that is sent again continues its episode.
            firing.setdefault(event["name"], event)
        elif (first := firing.pop(event["name"], None)) and (time_s := time_ns_of(event) / 1e9) > start_s:
            yield episode(first, time_s, event["state"])
    yield from (episode(first, end_s, _STILL_FIRING) for first in firing.values())


def alerts(record: Record) -> list[Block]:
    results = record.results
    start_s = -float("inf") if results.start_ns is None else results.start_ns / 1e9
    # A further series, such as an instrument's averages, shares the alerts on that instrument's link.
    known = results.settings.get("site", {}).get("instruments", {})
    episodes = [
        episode
        for name in dict.fromkeys((record.name, instrument_of(record.name, known)))
        # Read from the journal's start, since a rule may have been firing when the period began.
        for episode in episodes_of(
            results.journal.scan("alert", name, None, results.end_ns), start_s, period_s(record)[1]
        )
    ]
    if not episodes:
        caption = "A replay has only the rules of its site file and the built-in ones, and none on the link."
        return [
            Table(
                "alerts", "Alerts by rule", caption, {"Rule": ""}, [["No alert is stored for this period."]]
            )
        ]
    episodes.sort(key=lambda each: (_SEVERITIES.get(each.severity, len(_SEVERITIES)), -each.seconds))
    return [_by_rule(episodes), _listed(episodes)]


def _by_rule(episodes: list[Episode]) -> Table:
    by_rule = defaultdict(list)
    for each in episodes:
        by_rule[each.rule, each.severity].append(each)
    rows: list[list[Cell]] = [
        [
            *rule,
            len(found),
            Duration(sum(each.seconds for each in found)),
            Duration(max(each.seconds for each in found)),
            *(utc(pick(each.start_s for each in found)) for pick in (min, max)),
        ]
        for rule, found in by_rule.items()
    ]
    caption = (
        "An episode lasts from a rule's firing until it is resolved or becomes unknown, or until the last window."
        " Those of windows that were left out count too."
    )
    columns = {
        "Rule": "",
        "Severity": "",
        "Episodes": ",d",
        _seconds("Firing"): "g",
        _seconds("Longest"): "g",
    }
    return Table("alerts", "Alerts by rule", caption, columns | {"First (UTC)": "", "Last (UTC)": ""}, rows)


def _listed(episodes: list[Episode]) -> Table:
    rows: list[list[Cell]] = [
        [utc(each.start_s), each.rule, Duration(each.seconds), each.ending, each.reason]
        for each in sorted(episodes[:_MOST_EPISODES], key=lambda each: each.start_s)
    ]
    caption = "In order of time, with the reason given when the rule fired."
    if len(episodes) > _MOST_EPISODES:
        caption += f" These are the {_MOST_EPISODES} most severe, then longest, of {counted(len(episodes), 'episode')}."
    columns = {"From (UTC)": "", "Rule": "", _seconds("Lasted"): "g", "Ending": "", "Reason": ""}
    return Table("alert_episodes", "Episodes", caption, columns, rows)


def _seconds(name: str) -> Label:
    return Label(f"{name} (s)", name)
