"""Two Workhorses on one frame, pinging in turn, with the geometry of `known_flow`."""

import numpy as np

from drivers import Head
from tests.support import known_flow

HEADS = {
    "master": Head(rate_hz=2, cells=24, heading_deg=10.0),
    "slave": Head(rate_hz=2, cells=24, heading_deg=55.0, pitch_deg=20.0),
}
SITE = """
[instruments.master]
source = "master.pd0"
[instruments.slave]
source = "slave.pd0"
[groups.frame]
members = ["master", "slave"]
"""


def write_coupled_site(folder, seed, seconds=600):
    """Each metre of height has its own eddies, which a beam meets at its own range. Returns the site file."""
    rng, layers = np.random.default_rng(seed), 40
    beams = np.vstack([known_flow.earth_beams("workhorse", head) for head in HEADS.values()])
    both = known_flow.beam_velocities(
        rng, beams, Head(rate_hz=4, cells=layers), seconds, 70.0, noise_m_s=0.05, top_hz=1.0
    )
    range_m = np.array(known_flow.make_encoder("workhorse", HEADS["master"]).setup.range_m)
    for turn, (name, head) in enumerate(HEADS.items()):
        own = slice(4 * turn, 4 * turn + 4)
        height_m = np.abs(beams[own, 2:]) * range_m / np.cos(np.radians(20))
        layer = np.rint(height_m - range_m[0]).astype(int).clip(0)
        velocity = np.take_along_axis(both[turn::2, own], layer[None], axis=2)
        time_ns = known_flow.START_NS + (2 * np.arange(len(velocity)) + turn) * 250_000_000
        (folder / f"{name}.pd0").write_bytes(known_flow.stream("workhorse", head, velocity, time_ns=time_ns))
    (folder / "site.toml").write_text(SITE)
    return folder / "site.toml"
