"""Ways to spoil bytes and text."""

import re

EDGES = [
    *(b"\0", b"\1", b"\2", b"\x7f", b"\x80", b"\xff", b"\0\0", b"\1\0", b"\xff\xff", b"\xff\x7f", b"\0\x80"),
    *(b"\0" * 4, b"\xff" * 4, b"\xff\xff\xff\x7f", b"\0\0\x80\x7f", b"\xff\xff\x7f\x7f", b"\0" * 18),
]
WORDS = [
    *(
        b"",
        b"0",
        b"-1",
        b"1",
        b"0.1",
        b"1e-300",
        b"1e-9",
        b"1e30",
        b"1e308",
        b"-1e308",
        b"1e999",
        b"nan",
        b"inf",
    ),
    *(
        b"9" * 10,
        b"9" * 19,
        b"9" * 5000,
        b"1,5",
        b'""',
        b'"x"',
        b'"~x/y"',
        b"[]",
        b"[[]]",
        b"{}",
        b"null",
        b"true",
    ),
    *(b"0001-01-01T00:00:00+23:59", b"9999-12-31T23:59:59Z", b"[" * 3000, b'"', b"\0", "²".encode(), b"\xff"),
]


def spoil(rng, data):
    """A function that makes the same few edits to any bytearray, most of them in its head."""
    edits = [
        (
            rng.randrange(min(len(data), rng.choice((24, 80, 200, 1 << 30))) or 1),
            rng.choice((rng.choice(EDGES), rng.randbytes(1))),
        )
        for _ in range(rng.choice((1, 1, 2, 4, 12)))
    ]

    def edit(body):
        for at, value in edits:
            body[at : at + len(value)] = value[: max(0, len(body) - at)]
        return body

    return edit


def spoilt_bytes(rng, data):
    data = spoil(rng, data)(bytearray(data))
    if rng.random() < 0.3:
        at = rng.randrange(len(data) + 1)
        data[at : at + rng.choice((1, 7, 1 << 30))] = rng.choice((b"", data[:at][-300:]))
    return bytes(data)


def spoilt_text(rng, text):
    for _ in range(rng.choice((1, 1, 2, 5))):
        reach, choice = rng.choice((3000, 20000, len(text))), rng.random()
        pattern = rb"-?\d[\d.e+-]*" if choice < 0.6 else rb'"[^"\n]*"|\w+|\S' if choice < 0.85 else rb".*\n"
        if spans := [found.span() for found in re.finditer(pattern, text[:reach])]:
            start, stop = rng.choice(spans)
            old, new = text[start:stop], rng.choice(WORDS)
            new = rng.choice((b"", old * 2)) if choice >= 0.85 else new
            everywhere = rng.random() < 0.1 and len(new) < 40
            text = text.replace(old, new) if everywhere else text[:start] + new + text[stop:]
    return spoilt_bytes(rng, text) if rng.random() < 0.1 else text
