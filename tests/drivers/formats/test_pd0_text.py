"""PD0 as hex digits and as PD15, and the damage met in the field in all three encodings."""

import base64
import string

import numpy as np
import pytest

from drivers import StreamDecoder
from tests.support.decoding import (
    assert_same,
    assert_same_pings,
    decode,
    in_chunks,
    in_random_chunks,
    virtual_stream,
)
from tests.support.frames import resealed
from tests.support.needs import recording

BASE64 = (string.ascii_uppercase + string.ascii_lowercase + string.digits + "+/").encode()
TO_PD15 = bytes.maketrans(BASE64, bytes(range(0x40, 0x80)))
ENCODINGS = {
    "binary": lambda frame: frame,
    "hex": lambda frame: frame.hex().upper().encode() + b"\r\n",
    "unbroken hex": lambda frame: frame.hex().encode(),
    "logged hex": lambda frame: b"".join(
        b"[2014-04-24T00:01:58.003] " + part + b"\n" for part in in_chunks(frame.hex().upper().encode(), 90)
    ),
    "pd15": lambda frame: base64.b64encode(frame + bytes(-len(frame) % 3)).translate(TO_PD15) + b"\r",
}
every_encoding = pytest.mark.parametrize("encode", ENCODINGS.values(), ids=ENCODINGS)


def test_pd15_gives_its_binary_twins_ping():
    data = recording("1407E0CA.PD15").read_bytes()
    for each in (data, in_chunks(data, 1), data.replace(b"\x7f", b"?")):
        outcome = decode(each)
        assert outcome.format == "pd15"
        assert_same_pings(outcome.pings, decode(recording("1407E0CA.PD0").read_bytes()).pings)


def test_hex_in_a_loggers_lines():
    data = recording("20140424.adcpt.log").read_bytes()
    binary = decode(
        bytes.fromhex("".join(line[24:] for line in data.decode().splitlines() if "[" not in line))
    )
    outcome = decode(data)
    assert (outcome.format, outcome.skipped_bytes) == ("pd0-hex", 0)
    assert len(outcome.pings) == data.count(b" 7F7F4805")
    assert_same_pings(outcome.pings, binary.pings)
    assert_same(decode(in_random_chunks(data, 0, longest=90)), outcome)
    assert_same(decode(data.decode().replace("\n", "\r\n").encode("utf-16")), outcome)


@every_encoding
@pytest.mark.parametrize("seed", range(3))
def test_every_whole_frame_comes_out_and_no_false_one(encode, seed):
    frames = virtual_stream("workhorse", 300, seed=seed)[1]
    rng, arrived, whole = np.random.default_rng(seed), [], []
    for frame in frames:
        kind, at = rng.integers(3) if rng.random() < 0.05 else 3, int(rng.integers(1, len(frame) - 1))
        flipped = frame[:at] + bytes([frame[at] ^ 1 << rng.integers(8)]) + frame[at + 1 :]
        sent = encode(frame)
        arrived.append([sent[:at], encode(flipped), rng.bytes(at) + sent, sent][kind])
        whole.append(kind >= 2)
    outcome = decode(b"".join(arrived))
    assert_same_pings(outcome.pings, decode(frames).pings[np.array(whole)])
    assert_same(decode(in_random_chunks(b"".join(arrived), seed, longest=300)), outcome)


@every_encoding
def test_cases_from_the_field(encode):
    frames = virtual_stream("workhorse", 6)[1]

    def day_zero(body):
        body[int.from_bytes(body[8:10], "little") + 6] = 0

    decoder = StreamDecoder()
    assert decoder.feed(encode(frames[0])[101:]) == []
    arrivals = [
        encode(frames[1]),
        encode(frames[2][:2] + b"\x00\x80" + frames[2][4:]) + encode(frames[2]),
        encode(resealed("workhorse", frames[3], day_zero)),
        b"Battery 47.1 V, FACADE 12\r\n" * 2500 + encode(frames[4]),
    ]
    sent = decode(frames).pings
    for index, arrival in enumerate(arrivals, 1):
        ping = decoder.feed(arrival)[-1]
        assert (ping.time_ns.tolist(), ping.time_suspect.tolist()) == ([sent.time_ns[index]], [index == 3])
        np.testing.assert_array_equal(ping.velocity_m_s[0], sent.velocity_m_s[index])
