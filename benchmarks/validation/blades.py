"""The blade solver against momentum theory's own answer, and the sweep against a plain scipy twin."""

import numpy as np
from scipy.optimize import brentq

from dsp.fatigue.blades import Blade, Polar, Sweep
from dsp.fatigue.blades.blade import Elements
from dsp.fatigue.blades.momentum import solve
from monitor.config.blades.build import blade_model
from monitor.config.blades.keys import Blades

Row = tuple[str, str, str, str, bool]

DIAMETER_M, HUB_M, DENSITY = 18.0, 15.0, 1025.0
HEIGHT_M = np.arange(1.0, 30.0)
SHEAR_M_S = 2.0 * (HEIGHT_M / HUB_M) ** (1 / 7)


def example(diameter_m=DIAMETER_M, **keys):
    return blade_model(Blades(example=True, **keys), diameter_m, DENSITY)


def inputs(along_m_s, pings=None, rate_hz=1.0, height_m=HEIGHT_M, hub_m=HUB_M):
    """The arguments of `Sweep.push`, with a basis of 2 m/s. One profile is repeated for all the pings."""
    along = np.tile(along_m_s, (pings, 1)) if pings else along_m_s
    time_ns = 1_700_000_000 * 10**9 + np.arange(len(along)) * round(1e9 / rate_hz)
    height = np.broadcast_to(height_m, along.shape)
    return [time_ns, along, height, np.full(len(along), hub_m), np.full(len(along), 2.0)]


def ideal_rotor(ratio=8.0):
    """Induction by element, and the thrust coefficient, of Betz's blade without drag or losses."""
    radius = np.linspace(0.2, 1, 400)
    swirl = (np.sqrt(1 + 8 / 9 / (ratio * radius) ** 2) - 1) / 2
    inflow = np.arctan2(2 / 3, ratio * radius * (1 + swirl))
    # A lift of 1 at 10°, and just the chord for a third of the flow to be lost.
    chord = 4 * np.pi * radius * np.sin(inflow) * np.tan(inflow) / 3
    polar = Polar(np.array([-90.0, 90.0]), np.array([-9.0, 9.0]), np.zeros(2))
    blade = Blade(
        radius_m=radius, chord_m=chord, twist_deg=np.degrees(inflow) - 10, polars=(polar,) * len(radius),
        root_radius_m=0.2, tip_radius_m=1.0,
    )  # fmt: skip
    elements = Elements(blade)
    found = solve(elements, np.ones_like(elements.radius_m), ratio * elements.radius_m, losses=False)
    return found.induction, 3 * (found.thrust_m3_s2 * elements.width_m).sum() / (np.pi * (1 - 0.2**2) / 2)


def twin_moment(blade, flow_at, speed_rad_s, strips=60):
    """The textbook equations, element by element; `flow_at` takes a radius. For a blade of one polar."""
    polar, root, tip = blade.polars[0], blade.root_radius_m, blade.tip_radius_m

    def state(phi, r, chord, twist):
        attack = np.degrees(phi) - twist - blade.pitch_deg
        cl, cd = (np.interp(attack, polar.angle_deg, each) for each in (polar.lift, polar.drag))
        sin, cos = np.sin(phi), np.cos(phi)
        cn, ct = cl * cos + cd * sin, cl * sin - cd * cos
        loss = (2 / np.pi) ** 2 * np.arccos(np.exp(-blade.count * (tip - r) / (2 * r * sin)))
        loss *= np.arccos(np.exp(-blade.count * (r - root) / (2 * root * sin)))
        solidity = blade.count * chord / (2 * np.pi * r)
        a = 1 / (4 * loss * sin**2 / (solidity * cn) + 1)
        if solidity * cn / (4 * loss * sin**2) > 2 / 3:
            buhl = [50 / 9 - 4 * loss, 4 * loss - 40 / 9, 8 / 9]
            a = brentq(lambda a: np.polyval(buhl, a) - solidity * cn * (1 - a) ** 2 / sin**2, 0.39, 1)
        return a, 1 / (4 * loss * sin * cos / (solidity * ct) - 1), cn, ct

    def residual(phi, r, chord, twist):
        a, swirl, _, _ = state(phi, r, chord, twist)
        return np.sin(phi) / (1 - a) - np.cos(phi) * flow_at(r) / (speed_rad_s * r * (1 + swirl))

    moment, pitch = 0.0, np.radians(blade.pitch_deg)
    for node, weight in zip(*np.polynomial.legendre.leggauss(strips), strict=True):
        r = root + (tip - root) * (node + 1) / 2
        section = (r, *(np.interp(r, blade.radius_m, each) for each in (blade.chord_m, blade.twist_deg)))
        a, swirl, cn, ct = state(brentq(residual, 1e-3, 1.57, section), *section)
        pressure = DENSITY / 2 * ((flow_at(r) * (1 - a)) ** 2 + (speed_rad_s * r * (1 + swirl)) ** 2)
        force = pressure * section[1] * (cn * np.cos(pitch) + ct * np.sin(pitch))
        moment += force * (r - root) * weight * (tip - root) / 2
    return moment


def twin_error(ratio, pitch=0.0):
    """The largest, relative, over instants of an unsteady sheared flow."""
    model = example(tip_speed_ratio=ratio, pitch=pitch)
    along = SHEAR_M_S + np.random.default_rng(1).normal(0, 0.15, (5, len(HEIGHT_M)))
    moment, _ = Sweep(model).push(*inputs(along))
    speed_rad_s, errors = ratio * 2.0 / (DIAMETER_M / 2), []
    for ping, step in ((1, 0), (2, 2), (4, model.steps - 1)):
        part = (step + 1) / model.steps
        profile, up = (
            (1 - part) * along[ping - 1] + part * along[ping],
            np.cos(speed_rad_s * (ping - 1 + part)),
        )
        twin = twin_moment(
            model.blade, lambda r, up=up, u=profile: np.interp(HUB_M + r * up, HEIGHT_M, u), speed_rad_s
        )
        errors.append(abs(moment[ping, step] / twin - 1))
    return max(errors)


def once_per_revolution(profile_m_s):
    """Over 20 turns: the range over the mean, and the strongest frequency in turns."""
    moment = Sweep(example(rpm=12.0)).push(*inputs(profile_m_s, 101))[0][1:].ravel()
    return np.ptp(moment) / moment.mean(), np.abs(np.fft.rfft(moment - moment.mean())).argmax() / 20


def rows() -> list[Row]:
    induction, thrust = ideal_rotor()
    errors = [
        (
            "Induction and thrust",
            "an ideal rotor",
            max(np.abs(3 * induction - 1).max(), abs(thrust * 9 / 8 - 1)),
        ),
        (
            "Root moment against a scipy twin",
            "unsteady shear, tip-speed ratios 2 to 9",
            max(map(twin_error, (2.0, 5.0, 9.0))),
        ),
    ]
    swing, harmonic = once_per_revolution(SHEAR_M_S)
    found = f"{harmonic:g} a revolution, range {100 * swing:.0f} % of the mean"
    return [
        *((what, case, "1 %", f"{100 * e:.2f} %", bool(e <= 0.01)) for what, case, e in errors),
        ("Root moment's cycles", "steady 1/7 shear", "1 a revolution", found, bool(harmonic == 1)),
    ]


if __name__ == "__main__":
    for row in rows():
        print(*row, sep=" | ")
