import subprocess
import sys

import numpy as np
import pytest

from drivers import StreamDecoder
from drivers.detect import MAX_UNDECIDED_BYTES, SEGMENT_BYTES
from drivers.formats.nortek.vectrino.decoder import VectrinoDecoder
from tests.support.decoding import (
    HEADS,
    assert_same,
    assert_same_pings,
    decode,
    in_chunks,
    in_random_chunks,
    virtual_stream,
)
from tests.support.needs import ROOT, recording

TEXT = b"$PNORI,4,Signature1000,4,21,0.10,0.50,2*1F\r\n" * 1500


@pytest.mark.parametrize("model", HEADS)
def test_nothing_is_lost_behind_64_kb_of_text(model):
    preamble, frames, _ = virtual_stream(model, 10)
    data = preamble + b"".join(frames)
    outcome = decode(in_chunks(TEXT + data, 999))
    assert outcome.skipped_bytes == len(TEXT)
    assert_same_pings(outcome.pings, decode(data).pings)


@pytest.mark.parametrize("model", HEADS)
def test_joining_in_mid_frame(model):
    _, frames, sent = virtual_stream(model, 10)
    data = frames[0][-9:] + b"".join(frames[1:])
    hints = {"beam_angle_deg": 25, "rate_hz": HEADS[model].rate_hz, "coordinates": "instrument"}
    outcome = decode(data, **hints)
    assert outcome.skipped_bytes == 9
    np.testing.assert_allclose(outcome.pings.channels_m_s, sent.channels_m_s[1:], atol=1e-3)
    assert_same(decode(in_chunks(data, 1), **hints), outcome)


@pytest.mark.parametrize("name", ["README.md", "expected.json"])
def test_other_text_is_not_mistaken(name):
    data = recording(name).read_bytes()
    outcome = decode(data)
    assert (outcome.format, outcome.skipped_bytes) == (None, len(data))


@pytest.mark.parametrize(("old", "new"), [("workhorse", "signature"), ("signature", "vectrino")])
@pytest.mark.parametrize("count", [20, 8000])
def test_a_swapped_instrument_is_read_from_its_first_ping(old, new, count):
    before, after = (b"".join([p, *f]) for p, f, _ in (virtual_stream(old, 50), virtual_stream(new, count)))
    # A short stay is only noticed when the link is cut, and then only in a stretch with no ping.
    gap = bytes(SEGMENT_BYTES * (count == 20))
    outcome = decode(before + gap + after)
    assert outcome.format == decode(after).format
    for found, data in zip(outcome.blocks, (before, after), strict=True):
        assert_same_pings(found, decode(data).pings)
    assert_same(decode(in_random_chunks(before + gap + after, 0)), outcome)


@pytest.mark.parametrize("model", HEADS)
def test_text_between_records_changes_no_format(model):
    preamble, frames, _ = virtual_stream(model, 10)
    outcome = decode([preamble, *frames[:5], TEXT * 3, *frames[5:]])
    assert outcome.skipped_bytes == 3 * len(TEXT)
    assert_same_pings(outcome.pings, decode([preamble, *frames]).pings)


@pytest.mark.parametrize(("remembered", "handed_on"), [("vectrino", True), ("signature", False)])
def test_only_a_configuration_of_the_streams_format_is_recalled(monkeypatch, remembered, handed_on):
    recalled = []
    monkeypatch.setattr(VectrinoDecoder, "recall", lambda _, configuration: recalled.append(configuration))
    configuration, decoder = virtual_stream(remembered, 1)[0], StreamDecoder()
    decoder.recall(configuration)
    assert (decoder.configuration, decoder.format) == (configuration, None)
    decoder.feed(b"".join(virtual_stream("vectrino", 5)[1]))
    assert recalled == [configuration] * handed_on


def test_random_bytes_are_dropped_as_they_pass_the_bound():
    data = np.random.default_rng(0).bytes(20_000_000)
    decoder = StreamDecoder()
    assert [event.n_bytes for event in decoder.feed(data)] == [len(data) - MAX_UNDECIDED_BYTES]
    assert decoder.format is None


def test_an_empty_stream_has_no_format():
    decoder = StreamDecoder()
    assert (decoder.feed(b""), decoder.finish(), decoder.format) == ([], [], None)


def test_only_the_format_in_use_is_loaded():
    program = (
        "import sys, drivers; assert 'numba' not in sys.modules;"
        "drivers.StreamDecoder().feed(sys.stdin.buffer.read()); print(*sys.modules)"
    )
    data = b"".join(virtual_stream("workhorse", 5)[1])
    loaded = subprocess.run(
        [sys.executable, "-c", program], input=data, capture_output=True, check=True, cwd=ROOT
    )
    assert b"formats.rdi" in loaded.stdout
    assert b"formats.nortek" not in loaded.stdout
