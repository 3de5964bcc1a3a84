"""Damage, promptness and hostile bytes, for every format."""

from dataclasses import replace

import numpy as np
import pytest

from drivers import Pings, StreamDecoder
from drivers.formats.framing import MAX_FRAME_BYTES
from tests.support.decoding import (
    HEADS,
    assert_same,
    assert_same_pings,
    decode,
    in_chunks,
    in_random_chunks,
    virtual_stream,
)
from tests.support.frames import ad2cp_header, resealed

every_model = pytest.mark.parametrize("model", HEADS)


def damaged(frame, rng):
    """The bytes that arrive, and whether the frame is whole among them."""
    at = int(rng.integers(1, len(frame) - 1))
    match rng.integers(4):
        case 0:
            return frame[:at], False
        case 1:
            return frame[:at] + bytes([frame[at] ^ 1 << rng.integers(8)]) + frame[at + 1 :], False
        case 2:
            return rng.bytes(at) + frame, True
        case _:
            return frame[:1] * at + frame[: min(at, 12)] + frame, True


@every_model
@pytest.mark.parametrize("seed", range(5))
def test_every_whole_frame_comes_out_and_no_false_one(model, seed):
    head = replace(HEADS[model], vertical_beam=model == "sentinel-v")  # one frame for each ping
    preamble, frames, _ = virtual_stream(model, 600, head, seed)
    rng = np.random.default_rng(seed)
    arrived = [damaged(f, rng) if i and rng.random() < 0.05 else (f, True) for i, f in enumerate(frames)]
    whole = np.array([is_whole for _, is_whole in arrived])
    data = preamble + b"".join(part for part, _ in arrived)

    outcome = decode(data)
    assert_same_pings(outcome.pings, decode(preamble + b"".join(frames)).pings[whole])
    assert outcome.skipped_bytes == len(data) - len(preamble) - whole.sum() * len(frames[0])
    assert_same(decode(in_random_chunks(data, seed, longest=100)), outcome)


@every_model
def test_a_ping_comes_out_with_its_last_byte_under_one_setup_object(model):
    preamble, frames, _ = virtual_stream(model, 5)
    decoder, setups = StreamDecoder(), []
    for frame in frames:
        assert decoder.feed(preamble + frame[:-1]) == []
        (pings,) = decoder.feed(frame[-1:])
        setups.append(pings.setup)
        preamble = b""
    assert all(setup is setups[0] for setup in setups)


@pytest.mark.parametrize("model", HEADS)
def test_a_false_length_holds_up_no_ping(model):
    preamble, frames, _ = virtual_stream(model, 3)
    false_start = {
        "signature": ad2cp_header(0x15, 0x8000, 0),
        "vectrino": b"\xa5\x07\x08\x04",
    }.get(model, frames[0][:2] + b"\x00\x80" + frames[0][4:])
    decoder = StreamDecoder()
    decoder.feed(preamble + frames[0] + false_start)
    skipped, pings = decoder.feed(frames[1])
    assert (skipped.n_bytes, len(pings)) == (len(false_start), 1)


def test_a_length_past_the_cap_is_not_waited_for():
    preamble, _, _ = virtual_stream("signature", 1)
    (skipped,) = StreamDecoder().feed(preamble + ad2cp_header(0x23, MAX_FRAME_BYTES, 0, size=12) + bytes(20))
    assert skipped.n_bytes == 32


def test_a_frame_that_borrows_its_last_byte_does_not_cost_the_next():
    preamble, frames, _ = virtual_stream("vectrino", 2000)
    index = next(i for i, frame in enumerate(frames) if frame[-1] == 0xA5)
    data = preamble + frames[index][:-1] + frames[index + 1]
    assert len(decode(data).pings) == 2
    assert_same(decode(in_chunks(data, 1)), decode(data))


@every_model
def test_feeding_goes_on_after_a_cut_link(model):
    preamble, frames, _ = virtual_stream(model, 3)
    decoder = StreamDecoder()
    decoder.feed(preamble + frames[0] + frames[1][:9])
    assert [event.n_bytes for event in decoder.finish()] == [9]
    assert [len(event) for event in decoder.feed(frames[2])] == [1]


@every_model
def test_nonsense_under_a_sound_checksum_is_survived(model):
    """Worth running with NUMBA_BOUNDSCHECK=1."""
    preamble, frames, _ = virtual_stream(model, 400)
    rng = np.random.default_rng(3)

    def scramble(body):
        for at in rng.integers(0, min(len(body), rng.choice([80, 999])), 3):
            body[at] = rng.choice([0, 255, rng.integers(256)])

    chunks = [resealed(model, preamble, scramble), preamble]
    chunks += [resealed(model, frame, scramble) for frame in frames]
    assert_same(decode(chunks), decode(b"".join(chunks)))
    decoder = StreamDecoder()
    decoder.feed(b"".join(chunks))
    assert isinstance(decoder.feed(preamble + frames[0])[-1], Pings)
