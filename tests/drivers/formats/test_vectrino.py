import numpy as np
import pytest

from drivers import StreamDecoder
from drivers.formats.nortek.vectrino.decoder import MAX_HELD_RECORDS
from tests.support.decoding import START_NS, decode, virtual_stream
from tests.support.frames import resealed
from tests.support.needs import recording

FILE_INFO_BYTES = 26


@pytest.mark.parametrize(
    ("name", "twin", "channels"), [("air.vno", "air.dat", 4), ("side_fine.vno", "side_fine.vna", 3)]
)
def test_agrees_with_the_makers_text(name, twin, channels):
    table = np.loadtxt(recording(twin))[:, -19:]
    pings = decode(recording(name).read_bytes()).pings[: len(table)]
    np.testing.assert_allclose((pings.time_ns - pings.time_ns[0]) / 1e9, table[:, 0] - table[0, 0], atol=1e-6)
    np.testing.assert_allclose(pings.velocity_m_s[..., 0], table[:, 3:7], atol=1e-6)
    np.testing.assert_array_equal(pings.channels_m_s, pings.velocity_m_s[:, :channels])
    np.testing.assert_allclose(10 ** (pings.amplitude_db[..., 0] / 20), table[:, 7:11], atol=1e-3)
    np.testing.assert_allclose(pings.snr_db[..., 0], table[:, 11:15], atol=0.051)
    np.testing.assert_array_equal(pings.correlation_pct[..., 0], table[:, 15:19])
    assert pings.rotation is None
    assert len(pings.setup.channel_vectors) == len(pings.setup.beam_matrix) == channels


def test_lost_samples_leave_gaps_and_a_restart_goes_forward():
    steps = np.diff(decode(recording("restart.vno").read_bytes()).pings.time_ns) / 5e6
    assert steps.min() == 1
    assert set(steps[steps > 1]) <= {17, 18}
    assert (steps > 1).sum() == 2


def test_a_second_preamble_within_the_second_does_not_turn_time_back():
    preamble, frames, sent = virtual_stream("vectrino", 20)
    pings = decode([preamble, *frames[:10], preamble, *frames[10:]]).pings
    np.testing.assert_array_equal(pings.time_ns, sent.time_ns)


def test_samples_wait_for_the_clock_but_not_for_ever():
    preamble, frames, _ = virtual_stream("vectrino", MAX_HELD_RECORDS)
    configuration, file_info = preamble[:-FILE_INFO_BYTES], preamble[-FILE_INFO_BYTES:]
    late = decode([configuration, *frames[:305], file_info]).pings
    assert (late.setup.has_clock, late.time_ns[0], len(late)) == (True, START_NS, 305)
    (never,) = StreamDecoder().feed(configuration + b"".join(frames[:-3]))
    assert (never.setup.has_clock, never.time_ns[0], len(never)) == (False, 0, MAX_HELD_RECORDS - 3)
    assert len(decode([configuration, *frames[:5]]).pings) == 5


@pytest.mark.parametrize(
    ("hints", "keys"), [({}, ("rate", "coordinates")), ({"coordinates": "beam"}, ("rate",))]
)
def test_joining_names_what_is_missing(hints, keys):
    outcome = decode(virtual_stream("vectrino", 9)[1], **hints)
    assert (outcome.blocks, [missing.keys for missing in outcome.incomplete]) == ([], [keys])


@pytest.mark.parametrize("name", ["air.vno", "side_fine.vno"])
def test_joining_with_hints(name):
    data = recording(name).read_bytes()
    joined = decode(data[-10_000:], rate_hz=200, coordinates="instrument").pings
    np.testing.assert_array_equal(joined.channels_m_s, decode(data).pings.channels_m_s[-len(joined) :])
    assert (len(joined), joined.setup.has_clock, joined.snr_db) == (10_000 // 22, False, None)


def test_beam_data_goes_through_the_probes_matrix():
    preamble, frames, sent = virtual_stream("vectrino", 4)

    def to_beam(body):
        if body[1] == 0x00:
            body[32] = 2

    pings = decode([resealed("vectrino", preamble, to_beam), *frames]).pings
    b1, b2, b3, b4 = sent.channels_m_s[..., 0].T
    sin, cos = np.sin(np.radians(15)), np.cos(np.radians(15))
    expected = [(b1 - b3) / 2 / sin, (b2 - b4) / 2 / sin, (b1 + b3) / 2 / cos, (b2 + b4) / 2 / cos]
    np.testing.assert_allclose(pings.channels_m_s[..., 0].T, expected, atol=1e-3)
    assert "matrix" in decode(frames, rate_hz=200, coordinates="beam").pings.setup.mean_only_reason


def test_a_missing_set_up_is_named_again_when_another_probe_takes_over():
    preamble, frames, _ = virtual_stream("vectrino", 9)

    def other_serial(body):
        body[9] ^= 1

    hardware = resealed("vectrino", preamble[:48], other_serial)
    outcome = decode([*frames, preamble, *frames, hardware, *frames])
    assert (len(outcome.pings), len(outcome.incomplete)) == (9, 2)
