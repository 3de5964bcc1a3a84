"""The Vectrino's text exports against their binary twins, and as other programs save them."""

from dataclasses import replace

import numpy as np
import pytest

from drivers import Skipped, StreamDecoder
from drivers.formats.dates import read_date_ns
from drivers.recording import read_recording
from drivers.text import MAX_LINE_BYTES
from tests.support.decoding import assert_same, assert_same_pings, decode, in_chunks, in_random_chunks
from tests.support.needs import recording


def head(name, lines=300):
    return b"".join(recording(name).read_bytes().splitlines(keepends=True)[:lines])


def cells(text, separator):
    return "\n".join(separator.join(line.split()) for line in text.splitlines())


def rows_of(velocity, rate_hz=64):
    echo = " 150" * 4 + " 20.0" * 4 + " 95" * 4
    return "".join(
        f"{i / rate_hz:9.3f} {i + 1:8} 00100011 {' '.join(f'{v:8.4f}' for v in row)}{echo}\n"
        for i, row in enumerate(velocity)
    ).encode()


@pytest.mark.parametrize(("name", "twin"), [("air.dat", "air.vno"), ("side_fine.vna", "side_fine.vno")])
def test_an_export_gives_its_binary_twins_pings(name, twin):
    outcome, binary = decode(read_recording(recording(name))), decode(read_recording(recording(twin))).pings
    text = outcome.pings
    assert (outcome.format, outcome.skipped_bytes, outcome.incomplete) == ("vectrino-text", 0, [])
    for field in ("velocity_m_s", "channels_m_s", "correlation_pct", "amplitude_db"):
        np.testing.assert_allclose(getattr(text, field), getattr(binary, field), atol=1e-6, err_msg=field)
    np.testing.assert_allclose(text.snr_db, binary.snr_db, atol=0.051)
    if name == "air.dat":
        assert replace(text.setup, ambiguity_m_s=None) == replace(binary.setup, ambiguity_m_s=None)
        np.testing.assert_array_equal(text.time_ns, binary.time_ns)
    else:
        assert (text.setup.rate_hz, text.setup.coordinates, text.setup.missing) == (200, "instrument", ())
        assert not text.setup.has_clock
        np.testing.assert_array_equal(text.time_ns, binary.time_ns - binary.time_ns[0])


def test_the_older_export_takes_rate_date_and_raw_matrix_from_its_header():
    pings = decode(read_recording(recording("cube.hdr"))).pings
    table = np.loadtxt(recording("cube.dat"))
    np.testing.assert_allclose(pings.velocity_m_s[:, :, 0], table[:, 2:6], atol=1e-6)
    assert pings.time_ns[0] == np.datetime64("2007-12-19T15:25:58", "ns").astype(int)
    assert set(np.diff(pings.time_ns)) == {20_000_000}
    assert pings.setup.beam_matrix[0][0] == 8166 / 4096


def test_without_its_header_an_export_takes_columns_then_hints_or_names_the_key():
    (missing,) = decode(head("cube.dat")).incomplete
    assert missing.keys == ("rate",)
    assert decode(head("cube.dat"), rate_hz=50).pings.setup.missing == ()
    noise = decode(head("air.dat"), rate_hz=25).pings.setup
    assert (noise.rate_hz, noise.missing) == (200, ())
    assert decode(head("air.dat", 100)).pings.setup.missing == ("coordinates",)
    assert decode(head("air.dat", 100), coordinates="instrument").pings.setup.missing == ()


def test_beam_data_are_told_from_xyz_by_their_two_verticals():
    rng = np.random.default_rng(0)
    u, v, w = (rng.normal([0.5, 0.1, 0], 0.05, (300, 3))).T
    sin, cos = np.sin(np.radians(15)), np.cos(np.radians(15))
    beams = np.column_stack([w * cos + u * sin, w * cos + v * sin, w * cos - u * sin, w * cos - v * sin])
    pings = decode(rows_of(beams + rng.normal(0, 0.002, beams.shape))).pings
    assert (pings.setup.coordinates, pings.setup.rate_hz) == ("beam", 64)
    assert "ideal" in pings.setup.mean_only_reason
    np.testing.assert_allclose(pings.channels_m_s[:, :, 0], np.column_stack([u, v, w, w]), atol=0.03)


SAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be": lambda text: text.encode("utf-16-be"),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "decimal commas": lambda text: text.replace(".", ",").encode(),
    "tabs": lambda text: cells(text, "\t").encode(),
    "semicolons": lambda text: cells(text, ";").replace(".", ",").encode(),
    "commas": lambda text: cells(text, ",").replace(",00000011,", ",11,").encode(),
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize(("name", "lines"), [("air", 300), ("beam100.ntk", 400)])
def test_saved_by_another_program(tmp_path, name, lines, saved):
    header, data = recording(f"{name}.hdr").read_bytes(), head(f"{name}.dat", lines)
    (tmp_path / "RUN.HDR").write_bytes(SAVED[saved](header.decode()))
    (tmp_path / "run.dat").write_bytes(SAVED[saved](data.decode()))
    stream = b"".join(read_recording(tmp_path / "run.dat"))
    outcome = decode(stream)
    assert_same_pings(outcome.pings, decode(header + data).pings)
    assert_same(decode(in_random_chunks(stream, 0, longest=300)), outcome)


@pytest.mark.parametrize(
    ("text", "order", "expected"),
    [
        ("9/19/2013 12:18:17 AM", "dmy", "2013-09-19T00:18:17"),
        ("3/4/2013 1:18:17 p.m.", "mdy", "2013-03-04T13:18:17"),
        ("3/4/13 13:18:17", "dmy", "2013-04-03T13:18:17"),
        ("4/4/2013 13:18:17", None, "2013-04-04T13:18:17"),
        ("03.04.2013 13.18.17", None, "2013-04-03T13:18:17"),
        ("2013-04-03 13:18:17", None, "2013-04-03T13:18:17"),
        ("03-Apr-13 13:18:17", None, "2013-04-03T13:18:17"),
    ],
)
def test_local_dates(text, order, expected):
    assert read_date_ns(text, order) == np.datetime64(expected, "ns").astype(int)


def test_an_ambiguous_date_is_quoted_and_an_unreadable_one_is_no_clock():
    data = recording("air.hdr").read_bytes() + head("air.dat")
    outcome = decode(data.replace(b"9/19/2013", b"9/10/2013"))
    (missing,) = outcome.incomplete
    assert (outcome.blocks, missing.keys) == ([], ("date_order",))
    assert "'9/10/2013 1:18:17 PM'" in missing.reason
    assert len(decode(data.replace(b"9/19/2013", b"9/10/2013"), date_order="dmy").pings) == 300
    assert not decode(data.replace(b"9/19/2013", b"19/19/2013")).pings.setup.has_clock


@pytest.mark.parametrize("seed", range(5))
def test_every_whole_row_comes_out_and_no_false_one(seed):
    """Rows have no checksum, so the flips are those that leave no digit, or that hit the counter."""
    header, rows = recording("air.hdr").read_bytes(), head("air.dat", 600).splitlines(keepends=True)
    rng, arrived, whole = np.random.default_rng(seed), [], []
    for index, row in enumerate(rows):
        kind = rng.integers(4) if 0 < index < 598 and rng.random() < 0.05 else 4
        at = int(rng.integers(18, len(row) - 3))
        flipped = row[:at] + bytes([row[at] ^ 0x40]) + row[at + 1 :]
        if kind == 3:
            flipped = (
                row[:12]
                + b"%d" % rng.integers(100, 999)
                + row[15:].replace(b" ", b"0", row[15:18].count(b" "))
            )
        arrived.append([row[:at], flipped, rng.bytes(at) + row, flipped, row][kind])
        whole.append(kind in (2, 4))
    data = header + b"".join(arrived)
    outcome = decode(data)
    assert_same_pings(outcome.pings, decode(header + b"".join(rows)).pings[np.array(whole)])
    assert outcome.skipped_bytes > 0
    assert_same(decode(in_random_chunks(data, seed, longest=100)), outcome)


def test_a_last_row_cut_inside_its_last_number_is_skipped():
    data = head("air.dat", 3)
    assert len(decode(data[:-1]).pings) == 3
    assert len(decode(in_chunks(data[:-2], 1)).pings) == 2


def test_an_endless_line_is_not_kept():
    decoder = StreamDecoder()
    decoder.feed(head("air.dat"))
    events = decoder.feed(b"1 " * 4 * MAX_LINE_BYTES)
    assert sum(event.n_bytes for event in events if isinstance(event, Skipped)) == 8 * MAX_LINE_BYTES
