"""Frames taken apart and sealed again, with checksums written apart from the product's."""

import struct


def nortek_sum(data):
    data = bytes(data[:-1]) + b"\0" + bytes(data[-1:]) if len(data) % 2 else bytes(data)
    return (0xB58C + sum(word for (word,) in struct.iter_unpack("<H", data))) % 65536


def ad2cp_header(record_id, length, payload_sum, size=10):
    start = struct.pack("<4BHH" if size == 10 else "<4BIH", 0xA5, size, record_id, 0x10, length, payload_sum)
    return start + struct.pack("<H", nortek_sum(start))


def ad2cp_frame(record_id, payload, size=10):
    return ad2cp_header(record_id, len(payload), nortek_sum(payload), size) + bytes(payload)


def ad2cp_records(data):
    """Each id and payload of an undamaged stream with 10-byte headers."""
    at = 0
    while at + 10 <= len(data):
        stop = at + 10 + int.from_bytes(data[at + 4 : at + 6], "little")
        if stop <= len(data):
            yield data[at + 2], bytearray(data[at + 10 : stop])
        at = stop


def resealed(model, data, edit):
    """`edit` changes a bytearray in place: each AD2CP payload, or any other frame less its checksum."""
    if model == "signature":
        parts = list(ad2cp_records(data))
        for _, payload in parts:
            edit(payload)
        return b"".join(ad2cp_frame(*part) for part in parts)
    if not data:
        return data
    length = 2 * int.from_bytes(data[2:4], "little") if model == "vectrino" and data[1] != 0x51 else len(data)
    body = bytearray(data[: length - 2])
    edit(body)
    total = nortek_sum(body) if model == "vectrino" else sum(body) % 65536
    return bytes(body) + struct.pack("<H", total) + resealed(model, data[length:], edit)
