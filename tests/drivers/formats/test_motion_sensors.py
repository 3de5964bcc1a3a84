"""Accelerometers and gyros. Real records are checked by physics, since an encoder may share a mistake."""

import struct
from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d

from drivers.formats.nortek.configuration import pack_record
from monitor.simulator import Flow
from tests.support.afloat import SIGNATURE, VECTOR, WORKHORSE, afloat, encoded, platform_of
from tests.support.decoding import assert_same, decode, in_random_chunks
from tests.support.needs import recording


@pytest.mark.parametrize(
    "name",
    [
        "vector_data_imu01.VEC",
        "Sig1000_BadTime01.ad2cp",
        "Sig1000_online.ad2cp",
        "Sig500_Echo.ad2cp",
        "BenchFile01.ad2cp",
    ],
)
def test_real_accelerometers_read_gravity_where_the_attitude_puts_it(name):
    pings = decode(recording(name).read_bytes()).pings
    felt = np.nanmean(np.einsum("pij,pj->pi", pings.rotation, pings.acceleration_m_s2), axis=0)
    assert felt == pytest.approx([0, 0, 9.81], abs=0.15)


@pytest.mark.parametrize(
    ("name", "pings_averaged"), [("vector_data_imu01.VEC", 16), ("Sig1000_IMU.ad2cp", 4)]
)
def test_real_gyros_follow_the_change_of_the_attitude(name, pings_averaged):
    pings = decode(recording(name).read_bytes()).pings[1000:]
    change = pings.rotation[1:-1].swapaxes(1, 2) @ (pings.rotation[2:] - pings.rotation[:-2])
    rates = change[:, (2, 0, 1), (1, 2, 0)] * pings.setup.rate_hz / 2, pings.angular_rate_rad_s[1:-1]
    by_attitude, by_gyro = (uniform_filter1d(np.nan_to_num(each), pings_averaged, axis=0) for each in rates)
    # A gyro has a bias, and the attitude leaps now and then.
    is_smooth = np.abs(by_attitude - by_gyro).max(axis=1) < 0.05
    slopes = [np.polyfit(by_gyro[is_smooth, axis], by_attitude[is_smooth, axis], 1)[0] for axis in range(3)]
    assert slopes == pytest.approx([1, 1, 1], abs=0.3)


@pytest.mark.parametrize(("name", "lead_s"), [("Sig1000_IMU.ad2cp", 0.0625), ("BenchFile01.ad2cp", 0.125)])
def test_the_vertical_beams_lead_comes_from_its_stamp(name, lead_s):
    assert np.nanmedian(decode(recording(name).read_bytes()).pings.vertical_lead_s) == pytest.approx(
        lead_s, abs=2e-3
    )


@pytest.mark.parametrize(
    ("model", "head"),
    [
        ("signature", replace(SIGNATURE, cells=3, bottom_track=True)),
        ("signature", replace(SIGNATURE, cells=3, has_imu=False)),
        ("workhorse", replace(WORKHORSE, cells=3, bottom_track=True)),
        ("vector", VECTOR),
    ],
)
def test_a_moving_heads_sensors_come_back_however_the_bytes_are_cut(model, head):
    instrument = afloat(model, head, Flow(), platform_of(0.3, 5))
    readings = instrument.readings(64)
    data = encoded(instrument, readings)
    pings = decode(data).pings
    assert_same(decode(in_random_chunks(data, 1, 300)), decode(data))
    sent = {"rotation": True, "acceleration_m_s2": model != "workhorse", "angular_rate_rad_s": head.has_imu}
    for name, is_sent in (sent | {"track_velocity_m_s": head.bottom_track}).items():
        assert (getattr(pings, name) is not None) == is_sent
        if is_sent:
            np.testing.assert_allclose(getattr(pings, name), getattr(readings, name), atol=2e-3)


def test_an_imu_that_sends_steps_gives_the_same_rates():
    instrument = afloat("vector", replace(VECTOR, rate_hz=8), Flow(), platform_of(0.3, 5))
    data = encoded(instrument, instrument.readings(32))
    stepped, at = bytearray(), 0
    while (found := data.find(b"\xa5\x71\x2b\x00", at)) >= 0:
        values = np.array(struct.unpack_from("<6f", data, found + 6)) / 8
        fields = data[found + 4], 0xC3, *values[3:], *values[:3], data[found + 42 : found + 82]
        stepped += data[at:found] + pack_record(0x71, 72, "2B6f40s", *fields)
        at = found + 86
    for name in ("acceleration_m_s2", "angular_rate_rad_s", "rotation"):
        expected = getattr(decode(data).pings, name)
        np.testing.assert_allclose(getattr(decode(bytes(stepped)).pings, name), expected, atol=1e-5)
