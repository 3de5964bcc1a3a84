"""Heads on floats and moorings, and the still heads in the same eddies that they are judged by."""

from dataclasses import replace

import numpy as np

from drivers import Head, make_encoder
from monitor.simulator import Platform, VirtualInstrument
from tests.support.real_flow import pooled_load
from tests.support.running import numbers

DOUBTS = {"moving", "motion_left"}
# It looks down from 2 m under the surface, with a pair of beams along a flow that runs east.
SIGNATURE = Head(rate_hz=4, cells=30, vertical_beam=True, heading_deg=90, looking_up=False, has_imu=True)
WORKHORSE = Head(rate_hz=2, cells=30, heading_deg=90, looking_up=False)
VECTOR = Head(rate_hz=16, heading_deg=90, looking_up=False, has_imu=True)
FLOATING_M = 38.0


def platform_of(shift_m, swing_deg, **more):
    shifts = dict.fromkeys(("heave_m", "surge_m", "sway_m"), shift_m)
    return Platform(**shifts, **dict.fromkeys(("roll_deg", "pitch_deg", "yaw_deg"), swing_deg), **more)


def afloat(model, head, flow, platform, seed=1, height_m=FLOATING_M):
    noise_m_s = 0.01 if model == "vector" else 0.05
    return VirtualInstrument(
        model, head, flow, height_m=height_m, noise_m_s=noise_m_s, seed=seed, platform=platform
    )


def encoded(instrument, readings):
    encoder = make_encoder(instrument.model, instrument.head)
    return encoder.preamble(int(readings.time_ns[0])) + encoder.encode(readings)


def only(readings, kept):
    return replace(readings, **{name: each[kept] for name, each in vars(readings).items() if np.ndim(each)})


def of_cells(windows, name):
    return numbers([each["cells"][name] for each in windows])


def error(windows, still, name):
    """Of the mean over the cells and windows that both have; a load is pooled by its damage."""
    if name.endswith("_del"):
        found, true = (pooled_load([each["rotor"][name] for each in run]) for run in (windows, still))
        return found / true - 1
    found, true = of_cells(windows, name), of_cells(still, name)
    known = np.isfinite(found + true)
    return found[known].mean() / true[known].mean() - 1


def is_doubted(stats):
    return bool(DOUBTS & set(stats["flags"]))
