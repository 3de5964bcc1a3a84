"""The files and lines that people and earlier runs give us."""

import tempfile
from functools import cache
from pathlib import Path

from benchmarks.fuzzing.mutations import spoilt_bytes, spoilt_text
from benchmarks.fuzzing.streams import SITE, virtual_bytes
from monitor import load_site
from monitor.archive import segments
from monitor.archive.reader import arrivals, configuration_before
from monitor.archive.state import StateStore
from monitor.archive.tail import last_times_ns, tail_from
from monitor.config.blades.build import EXAMPLE_GEOMETRY, EXAMPLE_POLAR, blade_model
from monitor.config.blades.keys import Blades
from monitor.config.loads import Load
from monitor.pipeline.instrument import InstrumentPipeline
from monitor.signals.gauge import GaugePipeline
from monitor.stats.load import load_messages
from tests.support.needs import ROOT
from tests.support.running import one_instrument, published

START_S = 1_780_000_000
GAUGES = [
    ({"column": 2, "time_column": 1}, "{t:.2f},{x}\n"),
    ({"column": 2, "time_column": 1}, "2026-06-01T10:00:{n:02}Z;{x}\r\n"),
    ({"rate": 10}, "{x}\n"),
    ({}, "{x} 1 2\n"),
    ({"topic": "a", "field": "a.b", "time_field": "t"}, '{{"t": {t}, "a": {{"b": [{x}, 2]}}}}\n'),
    ({"topic": "a", "field": "b", "time_field": "t"}, '{{"t": {t}, "b": {x}}}\n'),
]


def site_file(rng, folder):
    path = rng.choice(sorted((ROOT / "deploy/sites").glob("*.toml")))
    text = b"".join(line for line in path.read_bytes().splitlines(True) if not line.startswith(b"#"))
    (folder / "site.toml").write_bytes(spoilt_text(rng, text))
    load_site(folder / "site.toml")


def blade_tables(rng, folder):
    tables = {"geometry_file": EXAMPLE_GEOMETRY, "polar_file": EXAMPLE_POLAR}
    key = rng.choice(list(tables))
    (folder / "table").write_bytes(spoilt_text(rng, tables[key].read_bytes()))
    files = {name: str(path) for name, path in (tables | {key: folder / "table"}).items()}
    blade_model.__wrapped__(Blades(tip_speed_ratio=5, **files), 18, 1025)


def load_lines(rng, _):
    keys, line = rng.choice(GAUGES)
    text = "".join(line.format(n=n, t=START_S + n / 4, x=n * 37 % 11 + 0.5) for n in range(60))
    gauge, is_live = (
        GaugePipeline("site", "gauge", Load(**keys), StateStore()),
        not keys or rng.random() < 0.5,
    )
    windows = []
    for n, chunk in enumerate(spoilt_text(rng, text.encode()).splitlines(True)):
        windows += gauge.feed(chunk, (START_S * 4 + n) * 10**9 // 4 if is_live else None)
    published(message for each in windows + gauge.cut(is_end=True) for message in load_messages(each))


def archive_index(rng, folder):
    data, index = virtual_bytes("signature")[:4000], segments.HEADER.pack(segments.MAGIC, 1, 0, 0)
    for n in range(10):
        time_ns = (START_S + n) * 10**9
        index += segments.RECORD.pack(time_ns, 400, 0) + segments.RECORD.pack(time_ns, 0, 3)
    (folder / "00000001_20260101T000000Z.raw").write_bytes(data)
    (folder / "00000001_20260101T000000Z.times").write_bytes(spoilt_bytes(rng, index))
    chain = segments.segments_in(folder)
    processor = InstrumentPipeline(one_instrument(), "one")
    processor.decoder.recall(configuration_before(chain[0]))
    tail, rest = tail_from(chain, last_times_ns(chain)[1] - 5 * 10**9), arrivals(chain)
    if tail and tail.mark and rng.random() < 0.5:
        published(processor.resume(tail, b"", goes_on=False))
        return
    published([output for arrival in rest for output in processor.take(arrival)] + processor.cut())


def run_with_state(folder, model):
    processor = InstrumentPipeline(
        one_instrument(SITE, window=60, hop=60, height=1), "one", store=StateStore(folder)
    )
    published(processor.feed(virtual_bytes(model)) + processor.cut())


@cache
def saved_state():
    with tempfile.TemporaryDirectory() as folder:
        run_with_state(Path(folder), "signature")
        return {path.name: path.read_bytes() for path in sorted(Path(folder).glob("*.json"))}


def state_files(rng, folder):
    name, text = rng.choice(list(saved_state().items()))
    (folder / name).write_bytes(spoilt_text(rng, text))
    run_with_state(folder, "workhorse")


TARGETS = {
    "site-file": site_file,
    "blade-tables": blade_tables,
    "load-lines": load_lines,
    "archive-index": archive_index,
    "state-files": state_files,
}
