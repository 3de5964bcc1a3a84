"""Commands to instruments, through an allow-list. None has met real hardware. See docs/commands.md."""

from drivers.commands.commander import FAMILIES, Commander
from drivers.commands.errors import CommandError
from drivers.commands.single_ping import SinglePing

__all__ = ["FAMILIES", "CommandError", "Commander", "SinglePing"]
