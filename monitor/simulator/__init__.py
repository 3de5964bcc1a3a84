"""Virtual instruments in a flow with known statistics. See docs/simulator.md."""

from monitor.simulator.demo import demo_instruments
from monitor.simulator.flow import Flow, Gust, Stresses, Tide, Waves
from monitor.simulator.instrument import Vibration, VirtualInstrument
from monitor.simulator.serving import serve

__all__ = [
    "Flow",
    "Gust",
    "Stresses",
    "Tide",
    "Vibration",
    "VirtualInstrument",
    "Waves",
    "demo_instruments",
    "serve",
]
