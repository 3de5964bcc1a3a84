"""The site file's hooks, and which events each gets."""

import asyncio
from collections.abc import Callable
from contextlib import AsyncExitStack
from dataclasses import dataclass
from importlib import import_module
from typing import Any, Self, get_args

from monitor.config.alerts import Alert, Hook, Severity
from monitor.config.destinations import secret
from monitor.config.site import Site
from monitor.errors import InputError
from streaming import Message
from streaming.hooks import Command, Function, HookQueue, Webhook

_SEVERITIES = get_args(Severity)
_DRAIN_S = 2.0


@dataclass(frozen=True)
class _Route:
    queue: HookQueue
    # Empty for all.
    rules: tuple[str, ...]
    least_severity: int


class Hooks:
    """An async context manager. Making it checks every hook, and calls none."""

    def __init__(self, site: Site, on_alert: Callable[[dict[str, Any]], object] | None = None) -> None:
        self._routes: list[_Route] = []
        for alert in site.alerts:
            self._add(alert, f"the alert {alert.name}", (alert.name,), "info")
        for number, hook in enumerate(site.hooks, 1):
            if not self._add(hook, f"hook {number}", hook.alerts, hook.severity):
                raise InputError(f"hook {number} does nothing: give it a webhook, a command or python")
        if on_alert:
            self._routes.append(_Route(HookQueue(Function(on_alert), "on_alert", Hook().timeout), (), 0))

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            for route in self._routes:
                await stack.enter_async_context(route.queue)
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        async with self._stack:
            await asyncio.gather(*(route.queue.drain(_DRAIN_S) for route in self._routes))

    def post(self, event: Message) -> None:
        severity = _SEVERITIES.index(event.body["severity"])
        for route in self._routes:
            if severity >= route.least_severity and (not route.rules or event.body["name"] in route.rules):
                route.queue.post(event)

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
                hooks["command"] = Command(table.command)
            if table.python:
                hooks["function"] = Function(_callable(table.python))
        except (ValueError, InputError) as error:
            raise InputError(f"{owner}: {error}") from None
        for what, hook in hooks.items():
            queue = HookQueue(hook, f"the {what} of {owner}", table.timeout)
            self._routes.append(_Route(queue, rules, _SEVERITIES.index(severity)))
        return bool(hooks)


def _callable(name: str) -> Callable[[dict[str, Any]], object]:
    module, _, attribute = name.rpartition(":")
    try:
        if module.endswith(".py"):
            from runpy import run_path

            found = run_path(module)[attribute]
        else:
            found = getattr(import_module(module), attribute)
    except Exception as error:
        raise InputError(
            f"cannot load {name!r} ({error!r}): write module:function or file.py:function"
        ) from None
    if not callable(found):
        raise InputError(f"{name!r} is not a function: name one that takes the event")
    function: Callable[[dict[str, Any]], object] = found
    return function
