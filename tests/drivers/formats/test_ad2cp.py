import struct
from dataclasses import replace

import numpy as np
import pytest

from drivers.formats.nortek.ad2cp.configuration import Configuration
from tests.support.decoding import HEADS, assert_same, assert_same_pings, decode, virtual_stream
from tests.support.frames import ad2cp_frame, ad2cp_records, resealed
from tests.support.needs import recording

FOUR_BEAMS = replace(HEADS["signature"], vertical_beam=False)
SIN, COS = np.sin(np.radians(25)), np.cos(np.radians(25))


def read(name):
    return decode(recording(name + ".ad2cp").read_bytes())


def bursts(name):
    return [
        payload for kind, payload in ad2cp_records(recording(name + ".ad2cp").read_bytes()) if kind == 0x15
    ]


@pytest.mark.parametrize("name", ["Sig1000_IMU", "Sig1000_BadTime01"])
def test_rotation_is_the_ahrs_matrix(name):
    matrices = [struct.unpack("<9f", payload[-64:-28]) for payload in bursts(name)]
    np.testing.assert_allclose(read(name).pings.rotation.reshape(-1, 9), matrices, atol=2e-3)


@pytest.mark.parametrize("name", ["BenchFile01", "Sig_SkippedPings01", "Sig500_Echo", "Sig500_dp_ice"])
def test_up_is_where_the_accelerometer_says(name):
    up = np.array([struct.unpack_from("<3h", payload, 46) for payload in bursts(name)]) / 16384
    rotation = read(name).pings.rotation
    assert np.median(np.linalg.norm(rotation[:, 2] - up[: len(rotation)], axis=1)) < 0.03


def test_beam_vectors_are_those_of_the_instruments_own_matrix():
    data = recording("BenchFile01.ad2cp").read_bytes()
    line = data[data.index(b"GETXFBURST") :].split(b"\r")[0]
    matrix = np.array([float(item.split(b"=")[1]) for item in line.split(b",")[3:]]).reshape(4, 4)
    vectors = np.array(decode(data).pings.setup.channel_vectors)
    np.testing.assert_allclose(matrix @ vectors[:4], np.eye(3)[[0, 1, 2, 2]], atol=1e-3)


def test_pure_noise_fills_the_ambiguity_velocity():
    pings = read("Sig1000_IMU").pings
    spread = 2 * np.median(abs(pings.channels_m_s), axis=(0, 2))
    np.testing.assert_allclose(spread, pings.setup.ambiguity_m_s, rtol=0.15)


def test_a_missing_vertical_ping_is_a_gap_and_shifts_no_other():
    data = recording("Sig_SkippedPings01.ad2cp").read_bytes()
    expected, previous = [], None
    for kind, payload in ad2cp_records(data):
        if kind == 0x15:
            expected.append(np.full(70, np.nan) if previous is None else previous)
        previous = np.frombuffer(payload, "<i2", 70, 76) / 1000 if kind == 0x18 else None
    assert np.isnan(expected).sum() == 70
    np.testing.assert_allclose(decode(data).pings.channels_m_s[:, 4], expected, atol=1e-6)


def test_a_stale_vertical_ping_is_not_paired():
    preamble, frames, _ = virtual_stream("signature", 3)
    vertical, _, _, slanted = (ad2cp_frame(*part) for part in ad2cp_records(frames[1] + frames[2]))
    pings = decode(preamble + frames[0] + vertical + slanted).pings
    assert np.isnan(pings.channels_m_s[:, 4]).all(axis=1).tolist() == [False, True]


def test_impossible_stamps_are_flagged_and_placed_by_the_cadence():
    pings = read("Sig1000_BadTime01").pings
    assert pings.time_suspect.sum() == 1
    np.testing.assert_allclose(np.diff(pings.time_ns), 0.25e9, atol=2e6)

    preamble, frames, sent = virtual_stream("signature", 4)
    frames[2] = resealed("signature", frames[2], lambda payload: payload.__setitem__(10, 0))  # day 0
    pings = decode(preamble + b"".join(frames)).pings
    assert pings.time_suspect.tolist() == [False, False, True, False]
    np.testing.assert_array_equal(pings.time_ns, sent.time_ns)


def recorded_as(frame_code, rows_m_s):
    preamble, frames, _ = virtual_stream("signature", 1, replace(FOUR_BEAMS, cells=1, looking_up=False))

    def edit(payload):
        payload[31] = 0x40 | frame_code << 2
        struct.pack_into("<4h", payload, 76, *np.rint(np.multiply(rows_m_s, 1000)).astype(int))

    return decode(preamble + resealed("signature", frames[0], edit)).pings


def test_xyz_goes_back_to_beams():
    b1, b2, b3, b4 = beams = [0.9, -0.3, -0.7, 0.45]
    pings = recorded_as(
        1, [(b1 - b3) / 2 / SIN, (b4 - b2) / 2 / SIN, (b1 + b3) / 2 / COS, (b2 + b4) / 2 / COS]
    )
    assert (pings.setup.coordinates, pings.setup.mean_only_reason) == ("instrument", None)
    np.testing.assert_allclose(pings.channels_m_s[0, :, 0], beams, atol=1e-3)


def test_earth_data_gives_means_only():
    pings = recorded_as(0, [1.0, -0.5, 0.1, 0.2])
    assert "earth" in pings.setup.mean_only_reason
    np.testing.assert_allclose(pings.rotation[0] @ pings.channels_m_s[0, :, 0], [1.0, -0.5, 0.15], atol=1e-6)


def test_series_and_averages():
    assert [(b.setup.series, len(b.setup.range_m)) for b in read("Sig500_dp_ice").blocks] == [
        ("", 39),
        ("average", 18),
        ("", 39),
    ]
    averaged = read("Sig100_avg").pings.setup
    assert (averaged.pings_averaged, averaged.beam_angle_deg) == (360, 20)
    assert "mean of 360" in averaged.mean_only_reason
    assert read("SG198_0097_a").pings.setup.range_m[0] == 2.3  # blanking in mm


def test_the_second_plan_is_a_series_of_its_own():
    preamble, frames, _ = virtual_stream("signature", 3)
    frames[1] = resealed("signature", frames[1], lambda payload: payload.__setitem__(70, 1))
    outcome = decode(preamble + b"".join(frames))
    assert [block.setup.series for block in outcome.blocks] == ["", "burst2", ""]
    assert len(outcome.pings) == 2
    assert not any(np.isnan(block.channels_m_s).any() for block in outcome.blocks)


def test_a_new_configuration_changes_the_setup_and_a_repeated_one_does_not():
    assert [block.setup.cell_size_m for block in read("multi_dataset").blocks] == [2, 1, 0.25]
    five, four = virtual_stream("signature", 1), virtual_stream("signature", 1, FOUR_BEAMS)
    outcome = decode(b"".join(preamble + frames[0] for preamble, frames, _ in (five, five, four, five)))
    assert [(len(b), b.setup.has_vertical_beam) for b in outcome.blocks] == [(2, True), (1, False), (1, True)]


def test_a_new_velocity_range_reaches_the_vertical_beam_too():
    preamble, frames, _ = virtual_stream("signature", 2)
    halved = resealed("signature", frames[1], lambda payload: struct.pack_into("<H", payload, 52, 5200))
    ((_, text),) = ad2cp_records(preamble)
    chunks = [preamble, frames[0], ad2cp_frame(0xA0, text.replace(b"=5.00", b"=2.50")), halved]
    for data in (chunks, b"".join(chunks)):
        assert [block.setup.ambiguity_m_s for block in decode(data).blocks] == [(5.2,) * 5, (2.6,) * 5]


@pytest.mark.parametrize("vertical_beam", [True, False])
def test_a_swapped_head_does_not_inherit_the_configuration(vertical_beam):
    preamble, frames, _ = virtual_stream("signature", 2)
    head = replace(HEADS["signature"], serial=2, rate_hz=1, vertical_beam=vertical_beam)
    _, others, _ = virtual_stream("signature", 2, head)
    outcome = decode([preamble, *frames, *others])
    assert ([len(block) for block in outcome.blocks], outcome.incomplete[0].keys) == ([2], ("beam_angle",))
    _, swapped = decode([preamble, *frames, *others], beam_angle_deg=20).blocks
    assert_same_pings(swapped, decode(others, beam_angle_deg=20).pings)


def test_a_lack_that_returns_is_reported_again():
    preamble, frames, _ = virtual_stream("signature", 2)
    _, others, _ = virtual_stream("signature", 1, replace(HEADS["signature"], serial=2))
    assert len(decode([frames[0], preamble, frames[1], *others]).incomplete) == 2


def test_surface_tracking_agrees_with_pressure():
    pings = read("Sig500_dp_ice").pings
    assert abs(np.nanmedian(pings.boundary_distance_m - pings.pressure_dbar)) < 0.6
    tracked = [struct.unpack("<f", payload[-84:-80])[0] for payload in bursts("Sig500_dp_ice")]
    np.testing.assert_array_equal(pings.boundary_distance_m, tracked[: len(pings)])


def test_twelve_byte_headers_read_alike():
    preamble, frames, _ = virtual_stream("signature", 3)
    data = preamble + b"".join(frames)
    assert_same(decode(b"".join(ad2cp_frame(*part, size=12) for part in ad2cp_records(data))), decode(data))


def test_joining_needs_the_beam_angle():
    _, frames, sent = virtual_stream("signature", 5)
    outcome = decode(frames)
    assert (outcome.blocks, [missing.keys for missing in outcome.incomplete]) == ([], [("beam_angle",)])
    pings = decode(frames, beam_angle_deg=25).pings
    np.testing.assert_allclose(pings.setup.channel_vectors[1], (0, -SIN, COS), atol=1e-9)
    np.testing.assert_allclose(pings.channels_m_s, sent.channels_m_s, atol=1e-3)


def test_licence_lines_are_not_kept():
    text = b'ID,STR="Signature500"\r\nLISTLICENSE,KEY="SECRET",DESC="Waves"\r\n'
    assert Configuration.parse(text).lines == {"ID": {"STR": "Signature500"}}


@pytest.mark.parametrize("record_id", [0x15, 0x18])
@pytest.mark.parametrize("configured", [True, False])
def test_a_single_beam_is_one_channel_along_the_axis(record_id, configured):
    preamble, frames, sent = virtual_stream("signature", 9, replace(FOUR_BEAMS, single_beam=True))
    frames = [ad2cp_frame(record_id, payload) for _, payload in ad2cp_records(b"".join(frames))]
    chunks = [preamble] * configured + frames
    pings = decode(chunks).pings
    assert (pings.setup.channel_vectors, pings.setup.has_vertical_beam) == (((0, 0, 1),), False)
    np.testing.assert_array_equal(pings.time_ns, sent.time_ns)
    np.testing.assert_allclose(pings.channels_m_s, sent.channels_m_s, atol=5.1e-4)
    assert_same(decode(b"".join(chunks)), decode(chunks))


def test_version_2_reads_as_version_3_does():
    preamble, frames, _ = virtual_stream("signature", 3, replace(FOUR_BEAMS, looking_up=False))
    old = []
    for _, new in ad2cp_records(b"".join(frames)):
        head = bytes([2, 68]) + new[4:8] + new[2:4] + new[8:30] + bytes(4) + new[30:34]
        head += struct.pack("<2H", 500, 0) + new[38:52] + struct.pack("<3Hb5x", 0, 0o4321, 0, -3)
        old.append(ad2cp_frame(0x15, head + new[76:]))
    found, expected = decode([preamble, *old]).pings, decode([preamble, *frames]).pings
    assert_same_pings(found, replace(expected, setup=replace(expected.setup, ambiguity_m_s=None)))


def test_text_between_records_and_a_start_in_mid_frame_cost_no_ping():
    _, frames, sent = virtual_stream("signature", 4, FOUR_BEAMS)
    text = b"$PNORI,4,Signature1000\r\n" * 2800
    outcome = decode([frames[0][9:], frames[1], text, *frames[2:]], beam_angle_deg=25)
    np.testing.assert_array_equal(outcome.pings.time_ns, sent.time_ns[1:])
