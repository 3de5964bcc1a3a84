"""`eddywatch.read` and `analyse`, and `export --pings`."""

from dataclasses import replace

import numpy as np
import pandas
import pytest
import xarray
from threadpoolctl import threadpool_limits

import eddywatch
from drivers import Head, make_encoder
from monitor.simulator import Flow, VirtualInstrument
from tests.support.decoding import decode
from tests.support.needs import recording
from tests.support.running import printed_by

START_NS = 1_800_000_000 * 10**9
HEAD = Head(rate_hz=2, cells=6, cell_size_m=2.0, heading_deg=40, pitch_deg=6)


def reasons(variable):
    return np.array(variable.flag_meanings.split())[variable.values]


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    """A tilted head in a flow of 1.5 m/s toward 70°, with one spike and one sample of low correlation."""
    flow = Flow(speed_m_s=1.5, direction_deg=70, shear_exponent=0)
    virtual = VirtualInstrument("signature", HEAD, flow, noise_m_s=0.02, seed=3, start_ns=START_NS)
    readings = virtual.readings(240)
    channels_m_s, correlation_pct = readings.channels_m_s.copy(), np.array(readings.correlation_pct)
    channels_m_s[50, 1, 3] += 1.5
    correlation_pct[70, 2, 4] = 30
    spoilt = replace(readings, channels_m_s=channels_m_s, correlation_pct=correlation_pct)
    path = tmp_path_factory.mktemp("pings") / "head.ad2cp"
    path.write_bytes(virtual.preamble(START_NS) + make_encoder("signature", HEAD).encode(spoilt))
    return path


def test_a_probes_pings_are_the_makers_in_its_own_axes():
    table = np.loadtxt(recording("air.dat"))[:, -19:]
    pings = eddywatch.read(recording("air.vno"), qc=False).isel(time=slice(len(table)), cell=0)
    expected = [table[:, 3], table[:, 4], table[:, 5:7].mean(axis=1)]
    np.testing.assert_allclose([pings.x, pings.y, pings.z], expected, atol=1e-6)
    assert (pings.x.units, "east" in pings, pings.rejected.any()) == ("m s-1", False, False)


def test_each_rejected_sample_says_why_and_the_rest_give_the_windows_means(planted):
    pings, windows = eddywatch.read(planted, window=60), eddywatch.analyse(planted, window=60)
    assert (pings.east.dims, pings.beams.dims) == (("time", "cell"), ("time", "beam", "cell"))
    assert (reasons(pings.rejected)[50, 1, 3], reasons(pings.rejected)[70, 2, 4]) == ("spike", "correlation")
    np.testing.assert_array_equal(pings.beams.isnull(), pings.rejected != 0)
    sent = decode(planted.read_bytes()).pings.channels_m_s
    is_untouched = (pings.rejected == 0) & (pings.altered == 0)
    np.testing.assert_array_equal(pings.beams.values[is_untouched], sent[is_untouched])
    assert np.degrees(np.arctan2(pings.east.mean(), pings.north.mean())) == pytest.approx(70, abs=3)
    means = pings.east.coarsen(time=120).mean()
    np.testing.assert_allclose(means[:, 1:-1], windows.cells_east.T[:, 1:-1], atol=1e-5)


def test_keys_change_the_cleaning_and_a_wrong_one_is_named(planted):
    assert not eddywatch.read(planted, qc={"min_correlation": np.int64(20), "despike": "off"}).rejected.any()
    with pytest.raises(eddywatch.InputError, match="did you mean 'height'"):
        eddywatch.analyse(planted, hieght=1)


def test_a_real_recording_gives_every_ping_once_and_the_numbers_of_the_export(tmp_path):
    path = recording("Sig_SkippedPings01.ad2cp")
    np.testing.assert_allclose(
        eddywatch.read(path).time.values.astype("M8[ns]").astype("i8"),
        decode(path.read_bytes()).pings.time_ns,
        atol=500,
        rtol=0,
    )
    printed_by("export", path, "-o", tmp_path / "out.nc")
    # A notebook's BLAS has a thread for each core, whereas the tests' has one.
    with threadpool_limits(2):
        windows = eddywatch.analyse(path)
    xarray.testing.assert_equal(windows, xarray.load_dataset(tmp_path / "out.nc", decode_timedelta=False))


def test_csv_and_netcdf_hold_the_same_pings_and_the_place(planted, tmp_path):
    (tmp_path / "site.toml").write_text(
        f"latitude = 59.1\nlongitude = -2.8\ninstruments.a.source = '{planted}'"
    )
    trim = ("--config", "site.toml", "--start", "2027-01-15T08:00:20", "--end", "2027-01-15T08:01:00")
    printed_by("export", "--pings", *trim, "-o", "p.nc", cwd=tmp_path)
    printed_by("export", "--pings", *trim, "-o", "p.csv", "--decimal-comma", cwd=tmp_path)
    found, rows = (
        xarray.load_dataset(tmp_path / "p.nc"),
        pandas.read_csv(tmp_path / "p.csv", sep=";", decimal=","),
    )
    assert (found.sizes["time"], float(found.east.latitude), float(found.longitude)) == (80, 59.1, -2.8)
    np.testing.assert_allclose(rows["north (m s-1)"], found.north.T.values.ravel(), rtol=1e-6)
    assert rows.loc[10 * 6 + 3, ["time (UTC)", "rejected_2"]].tolist() == [
        "2027-01-15 08:00:25.000000",
        "spike",
    ]
    assert float(eddywatch.analyse(tmp_path / "site.toml", latitude=10).cells_speed.latitude) == 10


def test_several_instruments_get_an_axis_of_their_own():
    paths = [recording("air.vno"), recording("side_fine.vno")]
    both, alone = eddywatch.read(paths), eddywatch.read(paths, instrument="side_fine")
    assert both.instrument.values.tolist() == ["air", "side_fine"]
    np.testing.assert_array_equal(both.x.sel(instrument="side_fine", time=alone.time), alone.x)
    assert eddywatch.analyse(paths).pings.sel(instrument="side_fine").sum() == alone.sizes["time"]
