"""Recordings of odd heads with odd faults, for showing that no window fails or gives a number without its error."""

import numpy as np
from msgspec.structs import replace

from drivers import Head
from tests.support import known_flow
from tests.support.real_flow import ROTOR

FAULTS = (
    "none",
    "still",
    "stuck beam",
    "dead beam",
    "holes",
    "gap",
    "slack layer",
    "reversing",
    "wild",
    "ramp",
)


def odd_recording(seed):
    """The bytes, a rotor, and the instrument's keys."""
    rng = np.random.default_rng(seed)
    model, looking_up = rng.choice(["signature", "workhorse", "sentinel-v"]), bool(rng.random() < 0.7)
    head = Head(
        rate_hz=float(rng.choice([0.5, 1, 2, 8])),
        cells=int(rng.choice([1, 2, 5, 12, 30])),
        cell_size_m=float(rng.choice([0.05, 1, 4])),
        vertical_beam=bool(model != "workhorse" and rng.random() < 0.7),
        looking_up=looking_up,
        heading_deg=rng.uniform(0, 360),
        pitch_deg=float(rng.choice([0, 3, 19, 50])),
        roll_deg=float(rng.choice([0, -7])),
    )
    seconds, fault = int(rng.choice([4, 20, 60, 300])), FAULTS[seed % len(FAULTS)]
    beams, speed_m_s = known_flow.earth_beams(model, head), float(rng.choice([0.05, 0.35, 2, 4]))
    velocity = known_flow.beam_velocities(
        rng, beams, head, 300, rng.uniform(0, 360), speed_m_s, rng.choice([0, 0.05])
    )
    velocity = velocity[: round(seconds * head.rate_hz)]
    bad, share = np.zeros(velocity.shape, bool), np.linspace(-1, 1, len(velocity))[:, None, None]
    if fault == "still":
        velocity[:] = velocity.mean(axis=0)
    elif fault == "stuck beam":
        velocity[:, 1] = 0.0
    elif fault == "dead beam":
        bad[:, rng.integers(len(beams))] = True
    elif fault == "holes":
        bad = rng.random(velocity.shape) < rng.uniform(0, 0.7, head.cells)
    elif fault == "gap":
        bad[np.arange(len(bad)) % 40 < rng.integers(5, 39)] = True
    elif fault == "slack layer":
        velocity *= np.linspace(-0.3, 1, head.cells)
    elif fault == "reversing":
        velocity *= share
    elif fault == "wild":
        velocity += rng.normal(0, 1, velocity.shape)
    elif fault == "ramp":
        velocity = velocity.mean(axis=0) * (1 + share / 2)
    data = known_flow.stream(model, head, velocity, correlation_pct=np.where(bad, 5.0, 95.0))
    span_m, height_m = head.cells * head.cell_size_m, 0.5 if looking_up else 130.0
    hub_m = height_m + span_m * rng.choice([0.6, 1.2]) * (1 if looking_up else -0.8)
    rotor = replace(ROTOR, diameter=float(rng.choice([0.5, 1.5]) * span_m), hub_height=float(hub_m))
    return data, rotor, {"window": seconds, "hop": seconds, "height": height_m}
