"""Classic Nortek streams as lists of records."""

import struct

from drivers import Head, make_encoder
from tests.support.decoding import START_NS, random_readings
from tests.support.frames import nortek_sum

CLASSIC_HEADS = {
    "vector": Head(rate_hz=16, looking_up=False, heading_deg=70, pitch_deg=6, roll_deg=-4),
    "awac": Head(rate_hz=1, cells=6, heading_deg=310, pitch_deg=-3, roll_deg=5),
}


def split(data):
    """The sound records of a stream."""
    records, at = [], 0
    while at + 4 < len(data):
        length = 24 if data[at + 1] == 0x10 else 2 * int.from_bytes(data[at + 2 : at + 4], "little")
        record = data[at : at + length]
        is_sound = data[at] == 0xA5 and len(record) == length > 4 and sealed(record[:-2]) == record
        records += [record] * is_sound
        at += length if is_sound else 1
    return records


def sealed(body):
    return bytes(body) + struct.pack("<H", nortek_sum(body))


def edited(record, at, layout, *values):
    body = bytearray(record[:-2])
    struct.pack_into("<" + layout, body, at, *values)
    return sealed(body)


def classic_stream(model, count, head=None, seed=0):
    """The three configuration records, the other records, and what was measured."""
    head = head or CLASSIC_HEADS[model]
    encoder = make_encoder(model, head)
    sent = random_readings(encoder.setup, head.rate_hz, count, seed)
    return split(encoder.preamble(START_NS)), split(encoder.encode(sent)), sent
