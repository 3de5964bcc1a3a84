"""Heads in three-dimensional turbulence, and the truth that they are judged by."""

from dataclasses import replace

import numpy as np
import rainflow
from scipy.interpolate import interp1d
from scipy.ndimage import map_coordinates
from scipy.signal import lfilter, resample_poly

from drivers import Head
from monitor.config.blades.build import blade_model
from monitor.config.blades.keys import Blades
from monitor.config.site import Rotor
from monitor.simulator import Eddies, Flow, Stresses, Truth, VirtualInstrument
from tests.support.running import numbers, process

WINDOW_S = 600
ROTOR = Rotor(diameter=18.0, hub_height=20.0, thrust_coefficient=0.8, blades=Blades(example=True))
# The model, its head and its noise in m/s. The flow runs east, which is along a beam pair at a heading of 90°.
HEADS = {
    "five beams, 4 Hz": ("signature", Head(rate_hz=4, cells=32, vertical_beam=True, heading_deg=90), 0.05),
    "five beams, 45° off": ("signature", Head(rate_hz=4, cells=32, vertical_beam=True, heading_deg=45), 0.05),
    "four beams, 2 Hz": ("workhorse", Head(rate_hz=2, cells=32, heading_deg=90), 0.06),
    "four beams, 0.5 Hz": ("workhorse", Head(rate_hz=0.5, cells=32, heading_deg=90), 0.06),
}


def flow_of(ti_u, speed_m_s=2.0, **eddies):
    stresses = Stresses.typical(speed_m_s, ti_u)
    return Flow(speed_m_s=speed_m_s, direction_deg=90, stresses=stresses, eddies=Eddies(**eddies))


def instrument_in(flow, head, seed, **changes):
    model, settings, noise_m_s = HEADS[head]
    return VirtualInstrument(model, replace(settings, **changes), flow, noise_m_s=noise_m_s, seed=seed)


def recording(instrument, seconds):
    return instrument.preamble() + instrument.pings(round(seconds * instrument.head.rate_hz))


def windows_of(data, rotor=None, **config):
    settings = {"window": WINDOW_S, "hop": WINDOW_S, "height": 0.7} | config
    return process(data, site={"rotor": rotor}, **settings)["stats"]


def judged_cells(windows):
    height_m = numbers(windows[0]["cells"]["height"])
    return (height_m >= 10) & (height_m <= 30)


def by_cell(windows, name, part="cells"):
    """[window, ..., cell] from 10 to 30 m."""
    return numbers([each[part][name] for each in windows])[..., judged_cells(windows)]


def true_values(flow, seed, height_m, seconds):
    """By name, [window, height]: what perfect probes read."""
    stresses = Truth(flow, seed).stresses(height_m, seconds, WINDOW_S)
    values = {
        a + b: stresses[..., "uvw".index(a), "uvw".index(b)] for a, b in ("uu", "vv", "ww", "uv", "uw", "vw")
    }
    values["tke"] = (values["uu"] + values["vv"] + values["ww"]) / 2
    values |= {f"ti_{a}": np.sqrt(values[a + a]) / flow.speed_at(height_m) for a in "uvw"}
    return values | {"dissipation": np.broadcast_to(flow.dissipation_at(height_m), values["uu"].shape)}


def true_loads(flow, seed, seconds, rotor=ROTOR):
    """By name, [window]: the damage-equivalent loads of the whole disk, and of a blade that turns in it."""
    rate_hz, spokes, tip_m = 4, 32, rotor.diameter / 2
    radius_m = (np.arange(9) + 0.5) * tip_m / 9
    u_m_s = Truth(flow, seed, rate_hz).over_disk(rotor.hub_height, radius_m, spokes, seconds)
    share = radius_m / radius_m.sum() / spokes
    thrust_n = 0.5 * 1025 * np.pi * tip_m**2 * rotor.thrust_coefficient * (u_m_s**2 @ share).sum(axis=1)

    # The rotor's speed follows the disk's over a minute. The blade is looked at as it passes each spoke.
    model = blade_model(rotor.blades, rotor.diameter, 1025.0)
    disk_m_s, kept = np.cbrt((u_m_s**3 @ share).sum(axis=1)), np.exp(-1 / (60 * rate_hz))
    slow_m_s = lfilter([1], [1, -kept], disk_m_s) / lfilter([1], [1, -kept], np.ones(len(disk_m_s)))
    turning_rad_s, time_s = model.rotor_speed_rad_s(slow_m_s), np.arange(len(u_m_s)) / rate_hz
    passed = np.cumsum(turning_rad_s) / rate_hz * spokes / (2 * np.pi)
    spoke = np.arange(1, int(passed[-1]))
    at_s = np.interp(spoke, passed, time_s)
    finer = resample_poly(u_m_s - u_m_s.mean(axis=0), 3, 1, axis=0) + u_m_s.mean(axis=0)
    where = np.broadcast_arrays(
        3 * rate_hz * at_s[:, None], spoke[:, None] % spokes, np.arange(len(radius_m))
    )
    met_m_s = map_coordinates(finer, where, order=1, mode="nearest")
    met_m_s = interp1d(radius_m, met_m_s, fill_value="extrapolate")(model.radius_m)
    scale_m_s = met_m_s + np.outer(np.interp(at_s, time_s, turning_rad_s), model.radius_m)
    moment_n_m = sum(
        np.interp(met_m_s[:, i] / scale_m_s[:, i], np.linspace(0, 1, len(row)), row) * scale_m_s[:, i] ** 2
        for i, row in enumerate(model.moment_kg)
    )
    return {"thrust_del": _by_window(time_s, thrust_n), "root_moment_del": _by_window(at_s, moment_n_m)}


def _by_window(time_s, load):
    parts = (load[time_s // WINDOW_S == number] for number in range(round(time_s[-1] / WINDOW_S)))
    sums = [sum(count * size**10 for size, count in rainflow.count_cycles(part.tolist())) for part in parts]
    return (np.array(sums) / WINDOW_S) ** 0.1


def pooled_load(loads):
    """The one range that does the damage of all these windows."""
    return float(np.mean(numbers(loads) ** 10) ** 0.1)
