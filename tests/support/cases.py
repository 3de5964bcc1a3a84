"""Other people's recordings as pings that a test may alter, and what the monitor makes of them."""

from dataclasses import replace
from functools import cache

import numpy as np

from drivers import Pings, StreamDecoder
from drivers.recording import read_recording
from monitor.pipeline.instrument import InstrumentPipeline
from tests.support.known_flow import START_NS
from tests.support.running import one_instrument, published


@cache
def pings_of(path):
    return decoded(read_recording(path))


def decoded(chunks):
    """The main series in one block."""
    decoder = StreamDecoder()
    events = [event for chunk in chunks for event in decoder.feed(chunk)] + decoder.finish()
    blocks = [each for each in events if isinstance(each, Pings) and not each.setup.series]
    names = set.intersection(*(set(block.arrays()) for block in blocks))
    arrays = {name: np.concatenate([block.arrays()[name] for block in blocks]) for name in names}
    return Pings(setup=blocks[-1].setup, **arrays)


def messages_of(pings, kinds=("stats",), site=None, **config):
    processor = InstrumentPipeline(one_instrument(site, **config), "one", True, kinds)
    return published(processor.accept([pings]) + processor.cut())


def whole(pings, with_flow=False, **config):
    """One window over all the pings, which may last up to ten minutes. `with_flow` adds the `flow` messages."""
    pings = replace(pings, time_ns=pings.time_ns - pings.time_ns[0] + START_NS)
    messages = messages_of(pings, ("stats", "flow")[: 1 + with_flow], window=600, hop=600, **config)
    (stats,) = messages["stats"]
    return (stats, messages["flow"]) if with_flow else stats


def window_ending(path, seconds, end, **config):
    """`end` is the last part of its time, to the minute."""
    windows = messages_of(pings_of(path), window=seconds, hop=seconds, **config)["stats"]
    return next(each for each in windows if each["time"][:16].endswith(end))


def cell(stats, number=0):
    return {name: values[number] for name, values in stats["cells"].items()}


def with_beams(pings, change):
    """A velocimeter's pings after `change` has been given [ping, beam, cell] and has returned others."""
    setup = pings.setup
    matrices = np.array(setup.cell_matrices or [setup.beam_matrix] * len(setup.range_m))
    beams = np.einsum("kbc,pck->pbk", np.linalg.pinv(matrices), pings.channels_m_s)
    channels = np.einsum("kcb,pbk->pck", matrices, change(beams))
    return replace(pings, channels_m_s=channels.astype(np.float32))
