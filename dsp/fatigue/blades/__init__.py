"""The flapwise moment at a blade's root, by blade-element momentum theory."""

from dsp.fatigue.blades.blade import Blade, Polar
from dsp.fatigue.blades.model import BladeModel
from dsp.fatigue.blades.sweep import Sweep

__all__ = ["Blade", "BladeModel", "Polar", "Sweep"]
