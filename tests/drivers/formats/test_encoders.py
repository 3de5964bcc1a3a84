from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from drivers import Head, make_encoder
from tests.support.decoding import HEADS, START_NS, decode, random_readings

CASES = [
    *HEADS.items(),
    *((m, replace(HEADS[m], vertical_beam=False, looking_up=False)) for m in ("signature", "sentinel-v")),
]


@pytest.mark.parametrize(("model", "head"), CASES)
def test_round_trip(model, head):
    encoder = make_encoder(model, head)
    sent = random_readings(encoder.setup, head.rate_hz, 700)
    if model != "vectrino":
        sent.channels_m_s[3, -1, 2] = sent.channels_m_s[4, 1, 0] = np.nan
    outcome = decode(encoder.preamble(START_NS) + encoder.encode(sent))
    pings = outcome.pings
    assert (pings.setup, outcome.skipped_bytes) == (encoder.setup, 0)
    np.testing.assert_array_equal(pings.time_ns, sent.time_ns)
    np.testing.assert_allclose(
        pings.channels_m_s, sent.channels_m_s, atol=5.1e-5 if model == "vectrino" else 5.1e-4
    )
    np.testing.assert_allclose(pings.correlation_pct, sent.correlation_pct, atol=0.51)
    np.testing.assert_allclose(pings.amplitude_db, sent.amplitude_db, atol=0.26)
    if model != "vectrino":
        np.testing.assert_allclose(pings.pressure_dbar, sent.pressure_dbar, atol=5.1e-4)
        np.testing.assert_allclose(pings.temperature_c, sent.temperature_c)
        np.testing.assert_allclose(pings.rotation[-1], encoder.rotation, atol=1e-6)


@pytest.mark.parametrize("model", ["signature", "workhorse"])
def test_dates_survive_leap_days_and_month_ends(model):
    encoder = make_encoder(model, Head(rate_hz=1))
    days = np.arange("1999-01-01", "2033-01-01", dtype="M8[D]").astype("M8[ns]").astype(np.int64)
    sent = replace(random_readings(encoder.setup, 1, len(days)), time_ns=days + 86_399_990_000_000)
    pings = decode(encoder.preamble(0) + encoder.encode(sent)).pings
    np.testing.assert_array_equal(pings.time_ns, sent.time_ns)
    assert not pings.time_suspect.any()


@pytest.mark.parametrize("looking_up", [True, False])
def test_rotations_are_the_makers_euler_angles(looking_up):
    head = Head(rate_hz=1, looking_up=looking_up, heading_deg=130, pitch_deg=11, roll_deg=-17)
    nortek = Rotation.from_euler("ZYX", [90 - 130, -11, -17 + 180 * (not looking_up)], degrees=True)
    pitch = np.degrees(np.arctan(np.tan(np.radians(11)) * np.cos(np.radians(17))))
    rdi = Rotation.from_euler("ZXY", [-130, pitch, -17 + 180 * looking_up], degrees=True)
    for model, expected in (("signature", nortek), ("workhorse", rdi)):
        encoder = make_encoder(model, head)
        np.testing.assert_allclose(encoder.rotation, expected.as_matrix(), atol=1e-12)
        assert ((encoder.rotation @ encoder.setup.axis)[2] > 0) == looking_up


@pytest.mark.parametrize(
    ("model", "head", "cause"),
    [
        ("sonar", Head(rate_hz=1), "choose one of signature"),
        ("workhorse", Head(rate_hz=1, vertical_beam=True), "no vertical beam"),
        ("workhorse", Head(rate_hz=1, single_beam=True), "four slanted beams"),
        ("sentinel-v", Head(rate_hz=1, cells=256), "255 cells"),
        ("signature", Head(rate_hz=0), "rate"),
        ("vectrino", Head(rate_hz=64), "whole number"),
    ],
)
def test_an_impossible_head_is_refused(model, head, cause):
    with pytest.raises(ValueError, match=cause):
        make_encoder(model, head)
