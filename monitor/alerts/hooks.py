"""The site file's hooks, and which events each gets."""

import asyncio
import hashlib
from collections.abc import Callable, Iterable
from contextlib import AsyncExitStack
from dataclasses import dataclass
from importlib import import_module
from runpy import run_path
from typing import Any, Self, get_args

from monitor.alerts.hook_memory import HookMemory
from monitor.archive.state import StateStore
from monitor.config.alerts import Alert, Hook, Severity
from monitor.config.destinations import secret, secret_variables
from monitor.config.site import Site
from monitor.errors import InputError
from streaming import Message
from streaming.hooks import Command, Function, HookQueue, Webhook

_SEVERITIES = get_args(Severity)
_DRAIN_S = 2.0
_RECORD = "hooks"


@dataclass(frozen=True)
class _Route:
    queue: HookQueue
    memory: HookMemory
    # The hook's key in the state record. It is a hash, because the hook's URL may hold a secret.
    identity: str
    # The names of the rules whose events the hook gets; empty for all rules.
    rules: tuple[str, ...]
    least_severity: int

    def takes(self, event: dict[str, Any]) -> bool:
        is_wanted = not self.rules or event["name"] in self.rules
        return is_wanted and _SEVERITIES.index(event["severity"]) >= self.least_severity


class Hooks:
    """An async context manager that runs the site's hooks. The constructor checks them and calls none."""

    def __init__(self, site: Site, on_alert: Callable[[dict[str, Any]], object] | None = None) -> None:
        self._routes: list[_Route] = []
        self._hidden = secret_variables(site)
        self._store, self._has_changed = StateStore(), asyncio.Event()
        self.webhooks: list[tuple[str, Webhook]] = []
        for alert in site.alerts:
            self._add(alert, f"the alert {alert.name}", (alert.name,), "info")
        for number, hook in enumerate(site.hooks, 1):
            if not self._add(hook, f"hook {number}", hook.alerts, hook.severity):
                raise InputError(f"hook {number} does nothing: give it a webhook, a command or python")
        if on_alert:
            self._route(Function(on_alert), "on_alert", "on_alert", Hook().timeout, (), "info")

    def recall(self, store: StateStore, earlier_events: Iterable[dict[str, Any]]) -> None:
        """Load the states that each hook last got, and keep them in `store`. Call before entering."""
        self._store, record = store, store.load(_RECORD) or {}
        for route in self._routes:
            route.memory.states |= record.get("told", {}).get(route.identity, {})
            for event in earlier_events:
                route.memory.note_event(event)

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            self._is_open = True
            stack.push_async_callback(self._stop_saving, asyncio.create_task(self._keep_saving()))
            for route in self._routes:
                await stack.enter_async_context(route.queue)
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        async with self._stack:
            await asyncio.gather(*(route.queue.drain(_DRAIN_S) for route in self._routes))

    def post(self, message: Message) -> None:
        """Queue an `alert` for each hook that takes it. A `state` only lets the queue send a reminder."""
        for route in self._routes:
            if route.takes(message.body):
                route.memory.note(message)
                if message.kind == "alert":
                    route.queue.post(message)
                else:
                    route.queue.wake()

    async def _keep_saving(self) -> None:
        while self._is_open or self._has_changed.is_set():
            await self._has_changed.wait()
            self._has_changed.clear()
            if states := {
                each.identity: dict(each.memory.states) for each in self._routes if each.memory.states
            }:
                await asyncio.to_thread(self._store.save, _RECORD, {"told": states})

    async def _stop_saving(self, saving: asyncio.Task[None]) -> None:
        self._is_open = False
        self._has_changed.set()
        await saving

    def health(self) -> dict[str, Any]:
        each = [route.queue.health() for route in self._routes]
        totals: dict[str, Any] = {
            key: sum(h[key] for h in each) for key in ("backlog", "delivered", "expired", "failed")
        }
        return totals | {"error": next((h["error"] for h in each if h["error"]), None)}

    def _add(self, table: Alert | Hook, owner: str, rules: tuple[str, ...], severity: Severity) -> bool:
        hooks: dict[str, Webhook | Command | Function] = {}
        try:
            if table.webhook:
                hooks["webhook"] = Webhook(table.webhook, secret(table.secret_env, table.secret_file))
            if table.command:
                hooks["command"] = Command(table.command, hidden=self._hidden)
            if table.python:
                hooks["function"] = Function(_callable(table.python))
        except (ValueError, InputError) as error:
            raise InputError(f"{owner}: {error}") from None
        for what, hook in hooks.items():
            target = {"webhook": table.webhook, "command": table.command, "function": table.python}[what]
            self._route(hook, f"the {what} of {owner}", target, table.timeout, rules, severity)
            if isinstance(hook, Webhook):
                self.webhooks.append((f"the webhook of {owner}", hook))
        return bool(hooks)

    def _route(
        self, hook: Webhook | Command | Function, name: str, target: object, timeout_s: float,
        rules: tuple[str, ...], severity: Severity,
    ) -> None:  # fmt: skip
        memory = HookMemory(self._has_changed.set)
        identity = hashlib.sha256(repr((target, rules, severity)).encode()).hexdigest()[:16]
        queue = HookQueue(hook, name, timeout_s, tracker=memory)
        self._routes.append(_Route(queue, memory, identity, rules, _SEVERITIES.index(severity)))


def _callable(name: str) -> Callable[[dict[str, Any]], object]:
    module, _, attribute = name.rpartition(":")
    try:
        is_file = module.endswith(".py")
        found = run_path(module)[attribute] if is_file else getattr(import_module(module), attribute)
    except Exception as error:
        raise InputError(
            f"cannot load {name!r} ({error!r}): write module:function or file.py:function"
        ) from None
    if not callable(found):
        raise InputError(f"{name!r} is not a function: name one that takes the event")
    function: Callable[[dict[str, Any]], object] = found
    return function
