import subprocess
import sys

import numpy as np
import pytest

from drivers import StreamDecoder
from drivers.detect import MAX_UNDECIDED_BYTES
from tests.support.decoding import HEADS, assert_same, assert_same_pings, decode, in_chunks, virtual_stream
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


@pytest.mark.parametrize(
    "name",
    [
        "vector_data01.VEC",
        "vector_data_imu01.VEC",
        "AWAC_test01.wpr",
        "AQD_HR.prf",
        "dowel.ntk",
        "air.dat",
        "dowel.mat",
    ],
)
def test_other_formats_are_not_mistaken(name):
    data = recording(name).read_bytes()
    outcome = decode(data)
    assert (outcome.format, outcome.skipped_bytes) == (None, len(data))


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
