"""Compiles every kernel ahead of time, by running a few minutes of each virtual instrument."""

import gc
import os
import subprocess
import sys
from collections.abc import Callable, Iterator

import numpy as np

from drivers import Decoded, Head, Pings, StreamDecoder
from dsp.quality.spikes import despike
from dsp.quality.wraps import unwrap
from dsp.spectra import cospectra, welch
from dsp.turbulence.noise import fit_noise
from dsp.turbulence.series import joint_covariance
from monitor.config.blades.keys import Blades
from monitor.config.site import Instrument, Rotor, Site
from monitor.pipeline.instrument import InstrumentPipeline
from monitor.pipeline.window import Window
from monitor.simulator import Flow, Platform, VirtualInstrument, Waves
from monitor.stats.window import window_messages

_HEADS = {
    "signature": Head(rate_hz=2, cells=42, vertical_beam=True),
    "vectrino": Head(rate_hz=25),
    "workhorse": Head(rate_hz=1, cells=4),
    "vector": Head(rate_hz=8),
    "awac": Head(rate_hz=1, cells=4),
}
_SECONDS = 200
# Collect garbage rarely: scanning the compiler's millions of lasting objects takes a tenth of its time.
_OBJECTS_PER_COLLECTION = 200_000


def compile_all() -> None:
    """Compile on two cores. Each process takes different kernels, as numba's cache allows one writer for each.

    The second does some that a window needs, before this one comes to them, and then `drivers`.
    """
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    if (os.cpu_count() or 1) > 1:
        # The second process's errors are hidden, since any kernel that it misses is compiled below.
        with subprocess.Popen([sys.executable, "-P", "-m", __name__], stderr=subprocess.DEVNULL):
            _analyse(_undecoded)
    _analyse(_decoded)


def _work_on_samples() -> None:
    samples = np.random.default_rng(0).normal(size=(4, 2, 256)).astype(np.float32)
    usable = np.ones(samples.shape[:2], np.bool_)
    unwrap(samples, np.ones(len(samples)), from_last_cell=False)
    despike(samples, 4.0, "median")
    joint_covariance(samples, usable, len(samples))
    spectra = welch(samples, 4.0)
    cospectra(spectra.transforms, usable)
    fit_noise(spectra)


def _instruments() -> Iterator[VirtualInstrument]:
    sea = Flow(waves=(Waves(hm0_m=2.0, tp_s=9.0),))
    yield from (VirtualInstrument(model, head, sea) for model, head in _HEADS.items())
    afloat = Head(rate_hz=2, cells=8, vertical_beam=True, looking_up=False, has_imu=True)
    yield VirtualInstrument("signature", afloat, sea, height_m=37, platform=Platform(heave_m=0.3, roll_deg=3))


def _decoded(virtual: VirtualInstrument) -> list[Decoded]:
    decoder = StreamDecoder()
    events = [*decoder.feed(virtual.preamble() + virtual.pings(1))]
    for count in (round(_SECONDS * virtual.head.rate_hz), 1, 1):
        events += decoder.feed(virtual.pings(count))
    return [*events, *decoder.finish()]


def _undecoded(virtual: VirtualInstrument) -> list[Decoded]:
    readings = virtual.readings(round(_SECONDS * virtual.head.rate_hz))
    channels_m_s = np.ascontiguousarray(readings.channels_m_s, np.float32)
    pings = Pings(
        setup=virtual.setup,
        time_ns=readings.time_ns,
        velocity_m_s=channels_m_s,
        channels_m_s=channels_m_s,
        correlation_pct=np.ascontiguousarray(readings.correlation_pct, np.float32),
        amplitude_db=np.ascontiguousarray(readings.amplitude_db, np.float32),
        rotation=np.tile(virtual.rotation.astype(np.float32), (len(channels_m_s), 1, 1)),
        pressure_dbar=np.ascontiguousarray(readings.pressure_dbar, np.float32),
        acceleration_m_s2=None
        if readings.acceleration_m_s2 is None
        else readings.acceleration_m_s2.astype(np.float32),
    )
    return [pings]


def _analyse(events_of: Callable[[VirtualInstrument], list[Decoded]]) -> None:
    rotor = Rotor(
        diameter=10.0,
        hub_depth=15.0,
        position=(0.0, 50.0),
        thrust_coefficient=0.8,
        blades=Blades(example=True),
    )
    site = Site(
        instruments={"any": Instrument(source="", height=0.7, hop=300, position=(0.0, 0.0))}, rotor=rotor
    )
    for virtual in _instruments():
        pipeline = InstrumentPipeline(site, "any")
        for output in pipeline.accept(events_of(virtual)) + pipeline.cut():
            if isinstance(output, Window):
                window_messages(output)


if __name__ == "__main__":
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    _work_on_samples()
    for each in _instruments():
        _decoded(each)
