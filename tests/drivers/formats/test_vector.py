import struct
from dataclasses import replace

import numpy as np
import pytest

from drivers import Pings, StreamDecoder
from tests.support.classic import CLASSIC_HEADS, classic_stream, edited, split
from tests.support.decoding import assert_same_pings, decode
from tests.support.needs import recording


def start_of(name, n_bytes=200_000):
    return split(recording(name).read_bytes()[:n_bytes])


def test_each_sample_comes_out_with_its_last_byte():
    configuration, records, _ = classic_stream("vector", 40)
    decoder = StreamDecoder()
    decoder.feed(b"".join(configuration))
    for record in records:
        assert decoder.feed(record[:-1]) == []
        assert [len(pings) for pings in decoder.feed(record[-1:])] == [1] * (record[1] == 0x10)


def test_the_imu_gives_the_rotation_and_the_true_rate():
    records = start_of("vector_data_imu01.VEC", 1_000_000)
    imu = [record for record in records if record[1] == 0x71]
    pings = decode(b"".join(records)).pings[: len(imu)]
    x, y, z = np.array([struct.unpack_from("<3f", record, 6) for record in imu]).T
    felt = np.einsum("pij,jp->pi", pings.rotation, [-z, y, x])
    np.testing.assert_allclose(felt.mean(axis=0), [0, 0, 1], atol=0.02)
    x, y, z = np.array([struct.unpack_from("<3f", record, 30) for record in imu]).T
    east, north, _ = np.einsum("pij,jp->pi", pings.rotation, [-z, y, x]).mean(axis=0)
    assert abs(np.degrees(np.arctan2(east, north))) < 3
    seconds = np.flatnonzero([record[1] == 0x11 for record in records if record[1] != 0x71])[1:]
    assert pings.setup.rate_hz == pytest.approx(np.diff(seconds).mean() - 1, abs=0.01)
    assert abs(np.diff(pings.time_ns)[10:] - 31e6).max() <= 1.1e6


def test_a_lost_imu_record_costs_only_its_rotation():
    records = start_of("vector_data_imu01.VEC")
    del records[[i for i, record in enumerate(records) if record[1] == 0x71][50]]
    assert np.flatnonzero(np.isnan(decode(records).pings.rotation[:100, 0, 0])).tolist() == [50]


def test_bursts_start_at_their_system_record_and_know_their_noise():
    pings = decode(recording("vector_burst_mode01.VEC").read_bytes()).pings
    expected_s = (10 * np.arange(9)[:, None] + np.arange(10) / 32).ravel()
    np.testing.assert_array_equal(
        pings.time_ns, np.datetime64("2015-08-11T05:30:01", "ns").astype(int) + (expected_s * 1e9).astype(int)
    )
    assert abs(np.median(pings.snr_db)) < 2  # recorded in air


def test_a_flickering_orientation_bit_is_ignored_and_a_lasting_one_is_not():
    configuration, records, _ = classic_stream("vector", 16 * 30)
    for second in (3, 7, 8, *range(15, 30)):
        records[17 * second] = edited(records[17 * second], 23, "B", 1)
    up = decode(configuration + records).pings.rotation[::16, 2, 2] > 0
    assert up[:15].all()
    assert not up[21:].any()


@pytest.mark.parametrize("clock", [b"\x00\x00\x00\x00\x26\x01", b"\x00\x00\x01\x00\x31\x01"])
def test_day_zero_or_one_wild_date_moves_no_sample(clock):
    configuration, records, sent = classic_stream("vector", 80)
    records[34] = edited(records[34], 4, "6s", clock)
    np.testing.assert_array_equal(decode(configuration + records).pings.time_ns, sent.time_ns)


@pytest.mark.parametrize("lost", [3, 256, 700])
def test_samples_after_a_cut_link_get_their_own_times(lost):
    configuration, records, sent = classic_stream("vector", 900)
    at = [i for i, record in enumerate(records) if record[1] == 0x10]
    decoder = StreamDecoder()
    events = decoder.feed(b"".join(configuration + records[: at[37]])) + decoder.finish()
    events += decoder.feed(b"".join(records[at[37 + lost] :]))
    time_ns = np.concatenate([event.time_ns for event in events if isinstance(event, Pings)])
    np.testing.assert_array_equal(time_ns, np.delete(sent.time_ns, np.s_[37 : 37 + lost]))


@pytest.mark.parametrize("name", ["vector_data01.VEC", "vector_data_imu01.VEC"])
def test_joining_in_mid_frame_finds_the_rate_and_names_the_frame(name):
    data = b"".join(start_of(name))
    whole, joined = decode(data).pings, decode(data[100_005:]).pings
    assert (joined.setup.rate_hz, joined.setup.missing) == (whole.setup.rate_hz, ("coordinates",))
    assert len(joined) > 0.49 * len(whole)
    np.testing.assert_array_equal(joined.channels_m_s, whole.channels_m_s[-len(joined) :])
    np.testing.assert_array_equal(joined.rotation[40:], whole.rotation[40 - len(joined) :])
    assert abs(joined.time_ns - whole.time_ns[-len(joined) :]).max() < 31e6
    assert decode(data[100_005:], coordinates="earth").pings.setup.missing == ()


def test_a_capture_with_no_configuration_has_the_fine_scale():
    records = split(recording("20141007.vel3d.log").read_bytes())
    pings = decode(records).pings
    expected = [struct.unpack_from("<3h", record, 10) for record in records if record[1] == 0x10]
    np.testing.assert_allclose(pings.channels_m_s[..., 0], np.multiply(expected, 1e-4), atol=1e-6)
    assert set(np.diff(pings.time_ns)) == {125_000_000}


def test_the_clock_overrules_a_wrong_rate():
    _, records, sent = classic_stream("vector", 160)
    blocks = decode(records, rate_hz=8, coordinates="instrument").blocks
    assert [block.setup.rate_hz for block in blocks] == [8, 16]
    np.testing.assert_array_equal(blocks[1].time_ns, sent.time_ns[-len(blocks[1]) :])


def test_beam_and_earth_data_become_xyz():
    configuration, records, sent = classic_stream("vector", 20)
    recorded = sent.channels_m_s[..., 0]
    beam, earth = (
        decode([*configuration[:2], edited(configuration[2], 32, "H", frame), *records]).pings
        for frame in (2, 0)
    )
    sin, cos, azimuth = np.sin(np.radians(15)), np.cos(np.radians(15)), np.radians([0, 120, 240])
    bisectors = np.array([sin * np.cos(azimuth), sin * np.sin(azimuth), [cos] * 3])
    np.testing.assert_allclose(beam.channels_m_s[..., 0] @ bisectors, recorded, atol=3e-3)
    np.testing.assert_allclose((earth.rotation @ earth.channels_m_s)[..., 0], recorded, atol=1e-3)
    assert [m.keys for m in decode(records, rate_hz=16, coordinates="beam").incomplete] == [("beam_matrix",)]
    hinted = decode(records, rate_hz=16, coordinates="beam", beam_matrix=beam.setup.beam_matrix).pings
    np.testing.assert_array_equal(hinted.channels_m_s, beam.channels_m_s)


def test_a_new_configuration_changes_the_setup_and_a_repeated_one_does_not():
    configuration, records, _ = classic_stream("vector", 40)
    repeated = decode([*configuration, *records[:22], *configuration, *records[22:]]).pings
    assert_same_pings(repeated, decode(configuration + records).pings)
    faster, more, _ = classic_stream("vector", 40, replace(CLASSIC_HEADS["vector"], rate_hz=64))
    blocks = decode(configuration + records + faster + more).blocks
    assert [(len(block), block.setup.rate_hz) for block in blocks] == [(40, 16), (40, 64)]


def test_samples_without_system_records_are_not_held_for_ever():
    configuration, records, _ = classic_stream("vector", 1100)
    samples = b"".join(record for record in records if record[1] == 0x10)
    events = StreamDecoder().feed(b"".join(configuration) + samples)
    assert sum(pings.time_suspect.sum() for pings in events) == 1100
