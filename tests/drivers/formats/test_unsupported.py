"""Formats that are named but not read. But for PD12, the samples are made from the formats' descriptions."""

import struct

import numpy as np
import pytest

from drivers.formats.unsupported import maybe_recognise
from tests.support.decoding import decode, in_chunks, virtual_stream
from tests.support.needs import case


def summed(body, seed=0):
    return body + struct.pack("<H", seed + sum(body))


SAMPLES = [
    ("pd4", summed(b"\x7d\x00\x2d\x00" + bytes(range(41)))),
    ("pd5", summed(b"\x7d\x01\x56\x00" + bytes(range(82)))),
    ("pd6", b":SA, +1.10, -0.40, 12.00\r\n:TS,24030512000000,35.0,+11.0,   0.0,1490.0,  0\r\n"),
    ("pd16", b"$PRDIK,1234,240503,120000.00,1,250,90*00\r\n"),
    ("sontek-adv", summed(b"\x85\x16" + bytes(range(18)), 0xA596) * 2),
    ("sontek-adp", b"\x10\x02\x60\x00" + struct.pack("<H", 2008) + bytes(90)),
    ("sontek-text", b"ArgonautDP Hardware Configuration\r\n-------\r\nArgType ------- SL\r\n"),
    ("nortek-profiler-text", b"Hardware configuration\r\n---------\r\nSerial number     AQD 1234\r\n"),
]


@pytest.mark.parametrize("size", [7, 100_000])
def test_a_real_pd12_file_is_named_with_its_remedy(size):
    outcome = decode(in_chunks(case("pd12.DAT").read_bytes(), size))
    (advice,) = outcome.incomplete
    assert (outcome.format, outcome.blocks, advice.keys) == ("pd12", [], ())
    assert "PD12" in advice.reason
    assert "command PD0" in advice.reason


@pytest.mark.parametrize(("name", "data"), SAMPLES, ids=[name for name, _ in SAMPLES])
def test_its_siblings_are_named(name, data):
    assert decode(data).format == name


def test_noise_is_given_no_name():
    assert maybe_recognise(np.random.default_rng(0).bytes(4 << 20)) is None


def test_following_the_advice_gives_pings_at_once():
    preamble, pings, _ = virtual_stream("workhorse", 3)
    outcome = decode([case("pd12.DAT").read_bytes(), preamble, *pings])
    assert (outcome.format, len(outcome.pings)) == ("pd0", 3)
