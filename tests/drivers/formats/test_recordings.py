"""Real recordings against independent readers, and however they are cut into chunks."""

import json

import numpy as np
import pytest

from tests.support.decoding import assert_same, decode, in_chunks, in_random_chunks
from tests.support.needs import recording

RECORDINGS = {
    "ad2cp": [
        "BenchFile01.ad2cp", "SG198_0097_a.ad2cp", "Sig1000_BadTime01.ad2cp", "Sig1000_IMU.ad2cp",
        "Sig1000_dp_echo.ad2cp", "Sig1000_online.ad2cp", "Sig100_avg.ad2cp", "Sig500_Echo.ad2cp",
        "Sig500_dp_ice.ad2cp", "Sig_SkippedPings01.ad2cp", "multi_dataset.ad2cp",
    ],
    "pd0": [
        "03160000.000", "1407E0CA.PD0", "RDI_7f79_2.000", "RDI_test01.000", "RDI_withBT.000",
        "sentinelv_b5.pd0", "winriver02.PD0",
    ],
    "nortek-classic": [
        "20141007.vel3d.log", "AQD_HR.prf", "AWAC_test01.wpr", "H-AWAC_test01.wpr",
        "VELPT_SN_11402_2014-07-02.aqd", "vector_burst_mode01.VEC", "vector_data01.VEC",
        "vector_data_imu01.VEC",
    ],
    "vectrino": ["air.vno", "cutcheck.vno", "empty.vno", "restart.vno", "side_fine.vno"],
}  # fmt: skip
FORMAT_BY_NAME = {name: kind for kind, names in RECORDINGS.items() for name in names}


@pytest.mark.parametrize("name", FORMAT_BY_NAME)
def test_agrees_with_an_independent_reader(name):
    outcome = decode(recording(name).read_bytes())
    assert (outcome.format, outcome.incomplete) == (FORMAT_BY_NAME[name], [])
    assert bool(outcome.blocks) == (name != "empty.vno")
    if expected := json.loads(recording("expected.json").read_text()).get(name):
        pings = outcome.pings
        assert pings.setup.coordinates == expected["coordinates"]
        assert len(pings) >= expected["pings_at_least"]
        for sample in expected["samples"]:
            # The Vectrino's samples are listed without times; its text twins pin those.
            candidates = pings
            if "time" in sample:
                time_ns = np.datetime64(sample["time"].rstrip("Z"), "ns").astype(np.int64)
                candidates = pings[abs(pings.time_ns - time_ns) <= 1e6]
            velocity = np.array(sample["velocity"], float)
            matches = np.isclose(candidates.velocity_m_s[:, :, :3], velocity, atol=1e-6, equal_nan=True)
            assert matches.all(axis=(1, 2)).any()


@pytest.mark.parametrize("name", FORMAT_BY_NAME)
def test_chunking_changes_nothing(name):
    data = recording(name).read_bytes()
    assert_same(decode(in_random_chunks(data, seed=1)), decode(data))
    start = data[: 75_000 if name == "Sig1000_online.ad2cp" else 15_000]
    assert_same(decode(in_chunks(start, 1)), decode(start))


@pytest.mark.parametrize(
    ("name", "skipped_bytes"),
    [("Sig500_Echo.ad2cp", 0), ("BenchFile01.ad2cp", 0), ("winriver02.PD0", 0), ("restart.vno", 8)],
)
def test_sound_frames_of_no_interest_are_not_damage(name, skipped_bytes):
    assert decode(recording(name).read_bytes()).skipped_bytes == skipped_bytes
