"""The cost of a ping against the window's length, and the drift of the running sums."""

import time

import numpy as np

from drivers import Head, make_encoder
from dsp.buffers.rolling import RollingMoments
from dsp.flow import FlowTracker
from dsp.geometry import Geometry
from dsp.settings import Settings
from tests.dsp import twins

RATE_HZ, CELLS, BLOCK = 4, 32, 2400
SETUP = make_encoder("signature", Head(rate_hz=RATE_HZ, cells=CELLS, vertical_beam=True)).setup
GEOMETRY = Geometry(SETUP.channel_vectors, has_vertical_beam=True)
LEVEL = np.tile(np.eye(3, dtype=np.float32), (BLOCK, 1, 1))


def blocks(count, cells):
    rng = np.random.default_rng(1)
    for block in range(count):
        time_ns = (block * BLOCK + np.arange(BLOCK)) * (10**9 // RATE_HZ)
        yield time_ns, 1 + 0.2 * rng.standard_normal((BLOCK, 5, cells), np.float32)


def cost_us(window_s):
    tracker, spent_s = FlowTracker(GEOMETRY, CELLS, window_s, Settings()), []
    for time_ns, values in blocks(36, CELLS):
        began = time.process_time()
        tracker.push(time_ns, values, LEVEL, np.arange(BLOCK))
        spent_s.append(time.process_time() - began)
    # The first two hours fill the longest window.
    return np.mean(spent_s[12:]) / BLOCK * 1e6


def drift(pings):
    ring = RollingMoments(GEOMETRY, 1, 600)
    for time_ns, values in blocks(pings // BLOCK + 1, 1):
        ring.push(time_ns, values, LEVEL, np.arange(0))
    direct = [
        twins.variance(np.arange(BLOCK) / RATE_HZ, values[:, beam, 0].astype(float)) for beam in range(5)
    ]
    return np.abs(ring.moments()[1][:, 0] / direct - 1).max()


if __name__ == "__main__":
    for window_s in (60, 600, 3600):
        print(f"{window_s:5} s window: {cost_us(window_s):.1f} µs a ping (5 beams, {CELLS} cells)")
    print(f"Relative error of the variance after 10⁸ pings: {drift(10**8):.1e}")
