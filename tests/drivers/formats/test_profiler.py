"""The Vectrino Profiler's `.ntk`, against the maker's own exports."""

import io
import json
import re
import struct
from dataclasses import replace

import numpy as np
import pytest
from scipy.io import savemat

from drivers import StreamDecoder
from drivers.formats.profiler import matlab
from drivers.recording import read_recording
from tests.support.decoding import assert_same, assert_same_pings, decode, in_chunks, in_random_chunks
from tests.support.needs import recording

HEADER_BYTES = 16355


def dowel_parts():
    data = recording("dowel.ntk").read_bytes()
    at, records = HEADER_BYTES, []
    while at < len(data):
        stop = at + 44 + struct.unpack_from("<I", data, at + 4)[0]
        records.append(data[at:stop])
        at = stop
    return data[:HEADER_BYTES], records


def text_values(text, label):
    return np.array([row.split() for row in re.findall(rf"{label} .*: +\[(.*)\]", text)], float)


@pytest.mark.parametrize("name", ["dowel", "adaptive"])
def test_ntk_agrees_with_the_makers_export(name):
    outcome, twin = (decode(recording(name + suffix).read_bytes()) for suffix in (".ntk", ".mat"))
    assert (outcome.format, outcome.skipped_bytes, twin.format, twin.skipped_bytes) == (
        "ntk",
        0,
        "ntk-mat",
        0,
    )
    pings, expected = outcome.pings, json.loads(recording("expected.json").read_text())[name + ".ntk"]
    assert (len(pings), pings.setup.coordinates) == (expected["pings_at_least"], expected["coordinates"])
    for sample in expected["samples"]:
        assert np.isclose(pings.velocity_m_s[:, :, :3], sample["velocity"], atol=1e-6).all(axis=(1, 2)).any()
    assert replace(pings.setup, serial="") == twin.pings.setup
    np.testing.assert_array_equal(pings.time_ns, twin.pings.time_ns)
    for field, values in pings.arrays().items():
        np.testing.assert_allclose(getattr(twin.pings, field), values, rtol=1e-6, err_msg=field)
    periods = np.diff(pings.time_ns) * pings.setup.rate_hz / 1e9
    assert periods.min() > 0.95
    np.testing.assert_allclose(periods, periods.round(), atol=0.05)


def test_the_setup_and_the_bed():
    pings = decode(recording("dowel.ntk").read_bytes()).pings
    assert (pings.setup.serial, pings.setup.range_m) == ("VNO 1005", (0.05, 0.05102, 0.05204))
    np.testing.assert_allclose(pings.setup.ambiguity_m_s, 1485.9 / (4 * 10e6 * 241e-6), rtol=0.01)
    assert np.isnan(pings.boundary_distance_m[0])
    np.testing.assert_allclose(pings.boundary_distance_m[20:], 0.1727, atol=0.002)


@pytest.mark.parametrize("name", ["dowel.ntk", "adaptive.ntk", "dowel.mat", "beam100.ntk.dat"])
def test_chunking_changes_nothing(name):
    data = b"".join(read_recording(recording(name)))[:240_000]
    assert_same(decode(in_random_chunks(data, 1)), decode(data))
    assert_same(decode([*in_chunks(data[:20_000], 3), data[20_000:]]), decode(data))


def test_a_growing_file_gives_each_profile_with_its_last_byte_whatever_its_header_counts():
    header, records = dowel_parts()
    decoder = StreamDecoder()
    assert decoder.feed(header[:704] + bytes(12) + header[716:] + records[0]) == []
    for record in records[1:6]:
        assert decoder.feed(record[:-1]) == []
        assert [len(pings) for pings in decoder.feed(record[-1:])] == [1]
    assert len(decode(decoder.configuration + records[6]).pings) == 1


def test_the_clock_wraps_after_five_days():
    header, records = dowel_parts()
    stamped = []
    for index, record in enumerate(map(bytearray, records[1:5])):
        ticks = (2**32 - 1500 + 1000 * index) % 2**32
        struct.pack_into("<2I", record, 24, ticks // 10_000, ticks % 10_000 * 100)
        struct.pack_into("<I", record, len(record) - 11, ticks)
        stamped.append(bytes(record))
    assert set(np.diff(decode([header, *stamped]).pings.time_ns)) == {100_000_000}


@pytest.mark.parametrize("seed", range(5))
def test_every_whole_record_comes_out_and_no_false_one(seed):
    """There is no checksum, so the flips are in what can be checked: a record's opening and its times."""
    header, records = dowel_parts()
    records = [record for record in records if record[2] == 0]
    rng, arrived, whole = np.random.default_rng(seed), [], []
    for record in records:
        kind = rng.integers(4) if rng.random() < 0.05 and record is not records[-1] else 4
        at, flip = int(rng.integers(1, len(record))), rng.choice([0, 3, 4, 7, 24, 29, len(record) - 11])
        flipped = record[:flip] + bytes([record[flip] ^ 1 << rng.integers(8)]) + record[flip + 1 :]
        arrived.append([record[:at], record[: -1 - at % 9], flipped, rng.bytes(at) + record, record][kind])
        whole.append(kind >= 3)
    data = header + b"".join(arrived)
    outcome = decode(data)
    assert_same_pings(outcome.pings, decode(header + b"".join(records)).pings[np.array(whole)])
    assert outcome.skipped_bytes == len(data) - len(header) - sum(whole) * len(records[0])
    assert_same(decode(in_random_chunks(data, seed, longest=200)), outcome)


def test_a_damaged_header_raises_nothing_and_the_next_file_is_read():
    header, records = dowel_parts()
    sound, rng = header + b"".join(records[:5]), np.random.default_rng(0)
    for _ in range(100):
        data = np.frombuffer(sound, np.uint8).copy()
        data[rng.integers(16, rng.choice([2700, len(data)]), 20)] = rng.choice([0, 255, 7], 20)
        assert_same_pings(decode(data.tobytes() + sound).blocks[-1][-4:], decode(sound).pings)


def test_a_cut_flipped_or_oversized_mat_is_skipped_whole(monkeypatch):
    data = recording("dowel.mat").read_bytes()
    for damaged in (data[:-100], data[:40_000] + bytes([data[40_000] ^ 1]) + data[40_001:]):
        assert (decode(damaged).blocks, decode(damaged).skipped_bytes) == ([], len(damaged))
    for cap in ("MAX_FILE_BYTES", "MAX_UNPACKED_BYTES"):
        with monkeypatch.context() as patch:
            patch.setattr(matlab, cap, 70_000)
            assert decode(data).skipped_bytes == len(data)


def test_another_mat_is_not_mistaken():
    file = io.BytesIO()
    savemat(file, {"Data": {"u": np.arange(99.0)}}, do_compression=True)
    assert decode(file.getvalue()).format is None


def test_beam_text_goes_through_each_cells_own_matrix():
    outcome = decode(read_recording(recording("beam100.ntk.dat")))
    text, pings = recording("beam100.ntk.dat").read_text(), outcome.pings
    beams = np.stack([text_values(text, f"Profiles_Velocity_Beam_{beam}") for beam in "1234"], axis=1)
    rows = re.findall(r"(?m)^\[(.*)\]", recording("beam100.ntk.hdr").read_text())
    matrices = np.array([row.split() for row in rows], float).reshape(3, 4, 4)
    assert (outcome.skipped_bytes, pings.setup.rate_hz, pings.setup.mean_only_reason) == (0, 100, None)
    np.testing.assert_allclose(pings.velocity_m_s, beams, atol=1e-7)
    np.testing.assert_allclose(pings.channels_m_s, np.einsum("cij,pjc->pic", matrices, beams), atol=1e-6)
    stamps_s = text_values(text, "Profiles_TimeStamp")[:, 0]
    np.testing.assert_allclose((pings.time_ns - 1720611590_636700000) / 1e9, stamps_s, atol=1e-9)
    assert np.nanmedian(pings.boundary_distance_m) == pytest.approx(0.0662, abs=0.001)


def test_text_without_its_header_gives_means_only():
    setup = decode(recording("beam100.ntk.dat").read_bytes()[:200_000]).pings.setup
    assert (setup.rate_hz, setup.range_m, setup.coordinates) == (100, (0.046, 0.05, 0.054), "beam")
    assert "ideal" in setup.mean_only_reason


@pytest.mark.parametrize("seed", range(3))
def test_a_damaged_line_costs_at_most_its_own_profile(seed):
    header = recording("beam100.ntk.hdr").read_bytes()
    lines = recording("beam100.ntk.dat").read_bytes().splitlines(keepends=True)[:3500]
    rng, arrived, whole = np.random.default_rng(seed), [], []
    for line in lines:
        kind, at = rng.integers(3) if rng.random() < 0.05 else 3, int(rng.integers(1, len(line) - 1))
        flipped = line[:at] + bytes([line[at] ^ 0x80]) + line[at + 1 :]
        if b"HostTime" in line or line is lines[-1]:
            kind = max(kind, 1)
        arrived.append([line[:at], flipped, rng.bytes(at) + line, line][kind])
        if line.startswith(b"Profiles_HostTime"):
            whole.append(True)
        if kind < 2 and re.match(rb"Profiles_(Velocity_Beam|Correlation_Beam|TimeStamp)", line):
            whole[-1] = False
    outcome, clean = decode([header, *arrived]), decode([header, b"".join(lines)]).pings
    expected = clean[np.array(whole[: len(clean)])]
    for field in ("time_ns", "channels_m_s", "correlation_pct"):
        np.testing.assert_array_equal(getattr(outcome.pings, field), getattr(expected, field))
    assert_same(decode(header + b"".join(arrived)), outcome)
