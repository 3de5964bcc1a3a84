"""The live table, the progress bar and the closing summary."""

import asyncio
import sys
from collections import Counter, defaultdict

from monitor.campaign.progress import show_progress
from monitor.outputs.terminal.summary import Outcome, alert_line, summary
from monitor.outputs.terminal.tables import Alerts, Latest, live_table
from monitor.runtime.monitor import Monitor
from streaming import Message

_LISTED_EVENTS = 200


class Display:
    """Shows nothing; for output that a program reads."""

    def note(self, message: Message) -> None:
        pass

    async def follow(self, monitor: Monitor) -> None:
        """Keep the display up to date until cancelled."""

    def close(self, monitor: Monitor) -> None:
        pass


class _LiveTable(Display):
    def __init__(self) -> None:
        self._latest: Latest = {}
        self._alerts: Alerts = {}

    def note(self, message: Message) -> None:
        self._latest.setdefault(message.instrument, {})[message.kind] = message
        if message.kind == "alert":
            self._alerts.setdefault(message.instrument, {})[message.body["name"]] = message.body["state"]

    async def follow(self, monitor: Monitor) -> None:
        from rich.live import Live

        with Live(auto_refresh=False, redirect_stderr=sys.stderr.isatty()) as live:
            while True:
                table = live_table(self._latest, self._alerts, live.console.width)
                await asyncio.to_thread(live.update, table, refresh=True)
                await asyncio.sleep(0.5)


class _Replay(Display):
    def __init__(self, total_bytes: int, jsonl: bool) -> None:
        self._total_bytes, self._jsonl = total_bytes, jsonl
        self._events: list[str] = []
        self._counts: Counter[tuple[str, str]] = Counter()
        self._outcomes: dict[str, Outcome] = defaultdict(Outcome)

    def note(self, message: Message) -> None:
        if message.kind in ("stats", "point", "load"):
            self._outcomes[message.instrument].note(message)
        if message.kind == "alert":
            self._counts[message.instrument, message.body["name"]] += message.body["state"] == "firing"
            if len(self._events) < _LISTED_EVENTS:
                self._events.append(alert_line(message))

    async def follow(self, monitor: Monitor) -> None:
        if not (self._jsonl and sys.stdout.isatty()):
            await show_progress(monitor, self._total_bytes)

    def close(self, monitor: Monitor) -> None:
        if (text := summary(self._outcomes, monitor.status())) and (not self._jsonl or sys.stderr.isatty()):
            if self._events:
                cut_short = ["  ... (--jsonl --only alert lists all)"] * (len(self._events) == _LISTED_EVENTS)
                totals = [
                    f"  {name} fired {n} time(s) on {where}" for (where, name), n in self._counts.items()
                ]
                text = "\n".join([text, "Alerts:", *self._events, *cut_short, *totals])
            print(text, file=sys.stderr if self._jsonl else sys.stdout, flush=True)
        for name, outcome in self._outcomes.items():
            if lines := outcome.nulls.explain(monitor.setups.get(name)):
                print(f"{name}: " + "\n  ".join(lines), file=sys.stderr)


def live_display(jsonl: bool) -> Display:
    return _LiveTable() if sys.stdout.isatty() and not jsonl else Display()


def replay_display(total_bytes: int, jsonl: bool) -> Display:
    return _Replay(total_bytes, jsonl)
