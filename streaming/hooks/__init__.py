"""Alert events to a controller: by HTTP, to a program or to a function, each through a queue of its own."""

from streaming.hooks.command import Command
from streaming.hooks.function import Function
from streaming.hooks.hook import Hook
from streaming.hooks.queue import HookQueue
from streaming.hooks.webhook import Webhook

__all__ = ["Command", "Function", "Hook", "HookQueue", "Webhook"]
