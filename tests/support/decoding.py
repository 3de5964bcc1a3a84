"""Feeding bytes to a decoder, and comparing what comes out."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from drivers import Head, Hints, Incomplete, Pings, Readings, Skipped, StreamDecoder, make_encoder

START_NS = 1_780_000_000 * 10**9
HEADS = {
    "signature": Head(rate_hz=8, cells=7, vertical_beam=True, heading_deg=340, pitch_deg=4, roll_deg=-3),
    "workhorse": Head(rate_hz=2, cells=6, looking_up=False, heading_deg=25, pitch_deg=-5, roll_deg=2),
    "sentinel-v": Head(rate_hz=2, cells=5, vertical_beam=True, heading_deg=200, pitch_deg=3, roll_deg=6),
    "vectrino": Head(rate_hz=200),
}


@dataclass
class Outcome:
    """`blocks` has one `Pings` for each stretch of like pings."""

    format: str | None
    blocks: list
    skipped_bytes: int
    incomplete: list

    @property
    def pings(self):
        """The main series, which must have kept one set-up."""
        main = [block for block in self.blocks if not block.setup.series]
        assert len({block.setup for block in main}) == 1
        return concatenate(main)


def concatenate(blocks):
    arrays = [block.arrays() for block in blocks]
    return Pings(
        setup=blocks[0].setup, **{key: np.concatenate([a[key] for a in arrays]) for key in arrays[0]}
    )


def in_chunks(data, size):
    return [data[at : at + size] for at in range(0, len(data), size)]


def in_random_chunks(data, seed, longest=3000):
    rng, at = np.random.default_rng(seed), 0
    while at < len(data):
        size = int(rng.integers(1, longest))
        yield data[at : at + size]
        at += size


def decode(data, **hints):
    """Decode bytes, or an iterable of chunks, to the end."""
    decoder = StreamDecoder(Hints(**hints))
    events = [
        event for chunk in ([data] if isinstance(data, bytes) else data) for event in decoder.feed(chunk)
    ]
    events += decoder.finish()
    pings = [event for event in events if isinstance(event, Pings)]
    return Outcome(
        decoder.format,
        [concatenate(list(like)) for _, like in groupby(pings, lambda p: (p.setup, tuple(p.arrays())))],
        sum(event.n_bytes for event in events if isinstance(event, Skipped)),
        [event for event in events if isinstance(event, Incomplete)],
    )


def assert_same_pings(found, expected):
    assert found.setup == expected.setup
    assert found.arrays().keys() == expected.arrays().keys()
    for name, array in expected.arrays().items():
        np.testing.assert_array_equal(getattr(found, name), array, err_msg=name)


def assert_same(found, expected):
    assert (found.skipped_bytes, found.incomplete) == (expected.skipped_bytes, expected.incomplete)
    for pair in zip(found.blocks, expected.blocks, strict=True):
        assert_same_pings(*pair)


def random_readings(setup, rate_hz, count, seed=0):
    rng = np.random.default_rng(seed)
    shape = (count, len(setup.channel_vectors), len(setup.range_m))
    return Readings(
        time_ns=START_NS + np.rint(np.arange(count) * 1e9 / rate_hz).astype(np.int64),
        channels_m_s=rng.uniform(-3, 3, shape),
        correlation_pct=rng.uniform(0, 100, shape),
        amplitude_db=rng.uniform(30, 48, shape),
        pressure_dbar=rng.uniform(20, 30, count),
    )


def virtual_stream(model, count, head=None, seed=0):
    """A virtual instrument's preamble, the bytes of each of its pings, and what it measured."""
    head = head or HEADS[model]
    encoder = make_encoder(model, head)
    readings = random_readings(encoder.setup, head.rate_hz, count, seed)
    body = encoder.encode(readings)
    return encoder.preamble(START_NS), in_chunks(body, len(body) // count), readings
