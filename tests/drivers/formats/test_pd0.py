import struct
from dataclasses import replace

import numpy as np
import pytest

from drivers import make_encoder
from tests.support.decoding import HEADS, decode, virtual_stream
from tests.support.frames import resealed
from tests.support.needs import recording


def read(name):
    return decode(recording(name).read_bytes()).pings


def xyz(pings):
    return np.linalg.pinv(pings.setup.channel_vectors[:4]) @ pings.channels_m_s[:, :4]


def block_at(frame, index):
    return struct.unpack_from("<H", frame, 6 + 2 * index)[0]


def test_workhorse_geometry_gives_mhkits_velocities():
    pings = read("RDI_test01.000")
    velocity = xyz(pings)[0, :, 0]
    np.testing.assert_allclose(velocity, [0.3874, -0.7529, 0.0032], atol=1e-4)
    np.testing.assert_allclose(pings.rotation[0] @ velocity, [0.6133, -0.5838, 0.0007], atol=1e-4)


def test_sentinel_uses_its_own_matrix():
    data = recording("sentinelv_b5.pd0").read_bytes()
    starts = [block_at(data, index) for index in range(data[5])]
    at = next(start for start in starts if data[start : start + 2] == b"\x00\x32")
    matrix = np.frombuffer(data, "<i2", 16, at + 2).reshape(4, 4) / 1e4
    pings = decode(data).pings
    np.testing.assert_allclose(matrix[:3] @ pings.setup.channel_vectors[:4], np.eye(3), atol=1e-9)
    # MHKiT's values, which are for the nominal angle.
    np.testing.assert_allclose(
        pings.rotation[0] @ [-0.2378, 0.0663, -0.0135], [0.2093, 0.1316, 0.0029], atol=2e-4
    )
    np.testing.assert_allclose(xyz(pings)[0, :, 0], [-0.2378, 0.0663, -0.0135], atol=0.01)


def test_the_vertical_beam_has_the_sign_of_z():
    pings = read("sentinelv_b5.pd0")
    assert pings.setup.channel_vectors[4] == (0, 0, 1)
    assert (
        np.corrcoef(xyz(pings)[:, 2, 5:35].mean(axis=1), pings.channels_m_s[:, 4, 5:35].mean(axis=1))[0, 1]
        > 0.7
    )
    assert (pings.correlation_pct[:, :4] < pings.setup.min_correlation_pct).sum() == 4653  # under 64 counts


def test_bin_mapped_earth_data_keeps_its_three_beam_solutions_and_one_setup():
    pings = read("RDI_withBT.000")
    assert "bin mapping" in pings.setup.mean_only_reason
    assert set(np.sign(pings.rotation[:, 2, 2])) == {-1, 1}  # the up bit flips
    np.testing.assert_allclose(pings.rotation @ pings.channels_m_s, pings.velocity_m_s[:, :3], atol=1e-5)


@pytest.mark.parametrize(
    ("transform", "coordinates"), [(0x08, "instrument"), (0x1C, "earth"), (0x18, "earth")]
)
def test_single_pings_go_back_to_beams(transform, coordinates):
    head = replace(HEADS["workhorse"], cells=1)
    (frame,) = virtual_stream("workhorse", 1, head)[1]
    b1, b2, b3, b4 = beams = [0.5, -0.2, 0.35, -0.4]
    sin, cos = np.sin(np.radians(20)), np.cos(np.radians(20))
    rows = np.array(
        [(b1 - b2) / 2 / sin, (b4 - b3) / 2 / sin, sum(beams) / 4 / cos, (b1 + b2 - b3 - b4) / 8**0.5 / sin]
    )
    if coordinates == "earth":
        tilted = head if transform & 4 else replace(head, pitch_deg=0, roll_deg=0)
        rows[:3] = make_encoder("workhorse", tilted).rotation @ rows[:3]

    def edit(body):
        body[block_at(body, 0) + 25] = transform
        struct.pack_into("<4h", body, block_at(body, 2) + 2, *np.rint(rows * 1000).astype(int))

    pings = decode(resealed("workhorse", frame, edit)).pings
    assert (pings.setup.coordinates, pings.setup.mean_only_reason) == (coordinates, None)
    np.testing.assert_allclose(pings.channels_m_s[0, :, 0], beams, atol=1e-3)


def test_averaged_and_ship_data_give_means_only():
    assert "mean of 120" in read("RDI_7f79_2.000").setup.mean_only_reason
    assert "ship" in read("winriver02.PD0").setup.mean_only_reason


def test_wave_packets_are_not_damage():
    assert decode(recording("RDI_7f79_2.000").read_bytes()).skipped_bytes < 100  # its cut last packet


@pytest.mark.parametrize(("first_cm", "setups"), [(153, 1), (250, 2)])
def test_only_a_real_move_of_the_first_cell_is_a_new_setup(first_cm, setups):
    _, frames, _ = virtual_stream("workhorse", 2)
    frames[1] = resealed(
        "workhorse", frames[1], lambda body: body.__setitem__(block_at(body, 0) + 32, first_cm)
    )
    assert len(decode(frames).blocks) == setups


def test_a_new_ambiguity_velocity_is_a_new_setup():
    data = recording("sentinelv_b5.pd0").read_bytes()
    first = data[: int.from_bytes(data[2:4], "little") + 2]
    starts = [block_at(first, index) for index in range(first[5])]
    at = next(start for start in starts if first[start : start + 2] == b"\x01\x70")
    second = resealed("sentinel-v", first, lambda body: struct.pack_into("<H", body, at + 24, 3300))
    assert [block.setup.ambiguity_m_s[0] for block in decode(first + second).blocks] == [1.75, 3.3]


def test_the_vertical_beam_gives_its_nearest_cell():
    _, frames, sent = virtual_stream("sentinel-v", 1)

    def two_long_cells(body):
        struct.pack_into("<4H", body, block_at(body, 5) + 2, 2, 1, 200, 200)

    pings = decode(resealed("sentinel-v", frames[0], two_long_cells)).pings
    near, far = sent.channels_m_s[0, 4, :2]
    np.testing.assert_allclose(pings.vertical_velocity_m_s[0], [near, far], atol=1e-3)
    np.testing.assert_allclose(pings.channels_m_s[0, 4], [near, near, far, far, np.nan], atol=1e-3)
