"""Joining a Nortek stream with an earlier run's configuration."""

from dataclasses import replace

import numpy as np
import pytest

from drivers import Hints, Incomplete, make_encoder
from drivers.formats.nortek.ad2cp.decoder import Ad2cpDecoder
from drivers.formats.nortek.classic.decoder import ClassicDecoder
from drivers.formats.nortek.vectrino.decoder import VectrinoDecoder
from tests.support.classic import CLASSIC_HEADS
from tests.support.decoding import HEADS, START_NS, random_readings

DECODERS = {
    "signature": Ad2cpDecoder,
    "vectrino": VectrinoDecoder,
    "vector": ClassicDecoder,
    "awac": ClassicDecoder,
}
every_model = pytest.mark.parametrize("model", DECODERS)


def stream(model, **changes):
    head = replace((HEADS | CLASSIC_HEADS)[model], **changes)
    encoder = make_encoder(model, head)
    return encoder.preamble(START_NS), encoder.encode(random_readings(encoder.setup, head.rate_hz, 100))


def saved(model, **changes):
    decoder = DECODERS[model]()
    assert decoder.configuration == b""
    decoder.feed(stream(model, **changes)[0])
    return decoder.configuration


def recalling(model, configuration, **hints):
    decoder = DECODERS[model](Hints(**hints))
    decoder.recall(configuration)
    return decoder


@every_model
def test_what_is_recalled_serves_until_the_stream_speaks(model):
    preamble, body = stream(model)
    decoder = recalling(model, saved(model))
    joined = decoder.feed(body)
    assert preamble.startswith(decoder.configuration)
    assert decoder.configuration == saved(model) != b""
    stated = decoder.feed(preamble + body)
    assert sum(map(len, joined)) == 100
    assert (joined[-1].setup.remembered, stated[-1].setup.remembered) == (True, False)
    assert joined[-1].setup.has_clock == (model != "vectrino")
    assert joined[-1].setup.range_m == stated[-1].setup.range_m
    np.testing.assert_array_equal(joined[-1].channels_m_s[-1], stated[-1].channels_m_s[-1])


@pytest.mark.parametrize(
    ("model", "field", "value"),
    [
        ("signature", "beam_angle_deg", 20),
        ("vectrino", "rate_hz", 50),
        ("vector", "coordinates", "earth"),
        ("awac", "cell_size_m", 2),
    ],
)
def test_a_hint_beats_what_is_recalled_and_not_the_stream(model, field, value):
    preamble, body = stream(model)
    decoder = recalling(model, saved(model), **{field: value})
    assert getattr(decoder.feed(body)[-1].setup, field) == value
    assert getattr(decoder.feed(preamble + body)[-1].setup, field) != value


@every_model
def test_another_instruments_or_a_damaged_configuration_is_ignored(model):
    own = saved(model)
    others = [saved(other) for other in DECODERS if other != model]
    others += {"signature": [saved(model, serial=2)], "awac": [saved("awac", cells=9)]}.get(model, [])
    for configuration in (*others, own[:20] + b"\xff" + own[21:], own[:30]):
        last = recalling(model, configuration).feed(stream(model)[1])[-1]
        assert isinstance(last, Incomplete) or (last.setup.missing, last.setup.remembered) == (
            ("coordinates",),
            False,
        )


def test_a_vector_set_up_anew_drops_what_was_recalled():
    setup = recalling("vector", saved("vector", rate_hz=8)).feed(stream("vector")[1])[-1].setup
    assert (setup.rate_hz, setup.remembered, setup.missing) == (16, False, ("coordinates",))


def test_a_vectrino_lacking_only_its_frame_gives_the_numbers_as_recorded():
    (pings,) = VectrinoDecoder(Hints(rate_hz=200)).feed(stream("vectrino")[1])
    assert pings.setup.missing == ("coordinates",)
    np.testing.assert_array_equal(pings.channels_m_s, pings.velocity_m_s)
