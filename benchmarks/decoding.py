"""Decoding speed on virtual streams: in 1 MB chunks, and one ping a call. Best of five passes.

Run: python -m benchmarks.decoding

MHKiT reads the first 2 MB of the same stream from a file, once. Both sides count CPU time, without imports.
"""

import argparse
import json
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.processes import PEER, add_peer_option, has_peer, measure, with_beam_matrix
from drivers import Head, Readings, StreamDecoder, make_encoder

START_NS = 1_780_000_000 * 10**9
STREAM_BYTES = 16 << 20
CHUNK_BYTES = 1 << 20
LIVE_PINGS = 2000
PEER_BYTES = 2 << 20
PEER_SUFFIXES = {"signature": ".ad2cp", "workhorse": ".000"}
CASES = [
    ("signature", Head(rate_hz=4, cells=32, vertical_beam=True)),
    ("signature", Head(rate_hz=8, cells=70, vertical_beam=True)),
    ("workhorse", Head(rate_hz=2, cells=36)),
    ("sentinel-v", Head(rate_hz=2, cells=84, vertical_beam=True)),
    ("vectrino", Head(rate_hz=200)),
]


def stream(model, head, count):
    encoder = make_encoder(model, head)
    shape = (count, len(encoder.setup.channel_vectors), head.cells)
    rng = np.random.default_rng(0)
    readings = Readings(
        time_ns=START_NS + np.arange(count) * round(1e9 / head.rate_hz),
        channels_m_s=rng.normal(0, 0.5, shape),
        correlation_pct=rng.uniform(40, 100, shape),
        amplitude_db=rng.uniform(30, 48, shape),
        pressure_dbar=np.full(count, 30.0),
    )
    return encoder.preamble(START_NS), encoder.encode(readings)


def best_seconds(preamble, body, chunk_bytes):
    chunks = [body[at : at + chunk_bytes] for at in range(0, len(body), chunk_bytes)]
    passes = []
    for _ in range(5):
        decoder = StreamDecoder()
        decoder.feed(preamble)
        began = time.process_time()
        for chunk in chunks:
            decoder.feed(chunk)
        passes.append(time.process_time() - began)
    return min(passes)


def peer_bytes_per_s(python, model, preamble, body):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "stream" + PEER_SUFFIXES[model])
        path.write_bytes((with_beam_matrix(preamble) if model == "signature" else preamble) + body)
        return len(body) / json.loads(measure([python, PEER, "read", str(path)]).first_line)["seconds"]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add_peer_option(parser)
    python = parser.parse_args().peer_python
    with_peer = has_peer(python)
    print(f"{'model':<12}{'cells':>6}{'bulk MB/s':>11}{'live µs/ping':>14}{'MHKiT MB/s':>12}{'ratio':>7}")
    for model, head in CASES:
        ping_bytes = len(stream(model, head, 1)[1])
        preamble, body = stream(model, head, STREAM_BYTES // ping_bytes)
        rate = len(body) / best_seconds(preamble, body, CHUNK_BYTES)
        live_s = best_seconds(preamble, body[: LIVE_PINGS * ping_bytes], ping_bytes)
        row = f"{model:<12}{head.cells:>6}{rate / 1e6:>11.0f}{live_s / LIVE_PINGS * 1e6:>14.1f}"
        if with_peer and model in PEER_SUFFIXES:
            theirs = peer_bytes_per_s(python, model, preamble, body[: PEER_BYTES // ping_bytes * ping_bytes])
            row += f"{theirs / 1e6:>12.1f}{rate / theirs:>7.0f}"
        print(row, flush=True)


if __name__ == "__main__":
    main()
