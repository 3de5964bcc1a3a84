"""Virtual instruments in a flow with known statistics. See docs/simulator.md."""

from monitor.simulator.demo import demo_instruments
from monitor.simulator.flow import Eddies, Flow, Gust, Stresses, Tide, Wake, Waves
from monitor.simulator.instrument import Vibration, VirtualInstrument
from monitor.simulator.platform import Platform
from monitor.simulator.serving import serve
from monitor.simulator.truth import Truth

__all__ = [
    "Eddies",
    "Flow",
    "Gust",
    "Platform",
    "Stresses",
    "Tide",
    "Truth",
    "Vibration",
    "VirtualInstrument",
    "Wake",
    "Waves",
    "demo_instruments",
    "serve",
]
