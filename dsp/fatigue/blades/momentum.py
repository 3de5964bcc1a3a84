"""Blade-element momentum theory as one bracketed equation in the inflow angle (Ning 2014)."""

from typing import NamedTuple

import numpy as np

from dsp.compiled import Floats, Mask
from dsp.fatigue.blades.blade import Elements

_MIN_INFLOW_RAD = 1e-9
_BISECTIONS = 40
_TOLERANCE = 1e-4


class Solution(NamedTuple):
    """By [element, case]. Forces are per metre of one blade and per kg/m³ of the water."""

    induction: Floats
    thrust_m3_s2: Floats
    flapwise_m3_s2: Floats
    unconverged: Mask


def solve(elements: Elements, axial_m_s: Floats, turning_m_s: Floats, *, losses: bool = True) -> Solution:
    """For a positive axial flow and each element's own speed, both [element, case].

    An element without a solution carries the load of the undisturbed flow.
    """

    def residual(inflow_rad: Floats) -> Floats:
        axial, tangential = _balance(elements, inflow_rad, losses)
        return turning_m_s * axial - axial_m_s * tangential

    right_angle = np.full(axial_m_s.shape, np.pi / 2)
    # Search past 90° where needed: the swirl behind a rotor that hardly turns can carry the inflow there.
    past_axis = residual(right_angle) < 0
    low = np.where(past_axis, right_angle, _MIN_INFLOW_RAD)
    high = np.where(past_axis, 1.5 * right_angle, right_angle)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        below = residual(middle) < 0
        low, high = np.where(below, middle, low), np.where(below, high, middle)

    axial, _ = _balance(elements, high, losses)
    solved = (axial > 0) & (np.abs(residual(high)) <= _TOLERANCE * (axial_m_s + turning_m_s * axial))
    solved &= (residual(low) < 0) & (residual(high) >= 0)
    inflow_rad = np.where(solved, high, np.arctan2(axial_m_s, turning_m_s))
    relative_m_s = np.where(solved, axial_m_s / np.where(solved, axial, 1), np.hypot(axial_m_s, turning_m_s))
    lift, drag, inside = elements.coefficients(inflow_rad)
    scale = 0.5 * relative_m_s**2 * elements.chord_m
    flap_rad = inflow_rad - np.radians(elements.blade.pitch_deg)
    return Solution(
        induction=1 - relative_m_s * np.sin(inflow_rad) / axial_m_s,
        thrust_m3_s2=scale * (lift * np.cos(inflow_rad) + drag * np.sin(inflow_rad)),
        flapwise_m3_s2=scale * (lift * np.cos(flap_rad) + drag * np.sin(flap_rad)),
        unconverged=~(solved & inside),
    )


def _balance(elements: Elements, inflow_rad: Floats, losses: bool) -> tuple[Floats, Floats]:
    """sin φ / (1 − a) and cos φ / (1 + a′), which have no poles where a and a′ do."""
    sine, cosine = np.sin(inflow_rad), np.cos(inflow_rad)
    lift, drag, _ = elements.coefficients(inflow_rad)
    loss = _prandtl(elements, sine) if losses else np.ones_like(sine)
    solidity = elements.blade.count * elements.chord_m / (2 * np.pi * elements.radius_m)
    share = solidity / (4 * loss * sine)
    loading = share * (lift * cosine + drag * sine) / sine
    # Buhl's thrust curve takes over at a = 0.4; here it is solved for 1 / (1 − a).
    buhl = 5 / 3 - loss + np.sqrt(loss * (2 * np.maximum(loading, 2 / 3) + loss - 4 / 3))
    return sine * np.where(loading > 2 / 3, buhl, 1 + loading), cosine - share * (lift * sine - drag * cosine)


def _prandtl(elements: Elements, sine: Floats) -> Floats:
    """Return the product of Prandtl's tip and hub loss factors."""
    blade, radius_m = elements.blade, elements.radius_m
    distances = [blade.tip_radius_m / radius_m - 1]
    if blade.root_radius_m > 0:
        distances.append(radius_m / blade.root_radius_m - 1)
    loss = np.ones_like(sine)
    for distance in distances:
        loss *= 2 / np.pi * np.arccos(np.exp(np.maximum(-blade.count / 2 * distance / sine, -50)))
    return loss
