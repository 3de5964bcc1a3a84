"""Simulated command interfaces. They share no code with the drivers that send the commands."""

from monitor.simulator.consoles.classic import ClassicConsole
from monitor.simulator.consoles.rdi import RdiConsole
from monitor.simulator.consoles.signature import SignatureConsole
from monitor.simulator.consoles.unit import Console, Unit

__all__ = ["Console", "Unit", "console_of"]


def console_of(unit: Unit, password: str | None = None, greets: bool = False) -> Console:
    model = unit.instrument.model
    if model == "signature":
        return SignatureConsole(unit, password, greets)
    return RdiConsole(unit) if model in ("workhorse", "sentinel-v") else ClassicConsole(unit)
