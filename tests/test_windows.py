"""What Windows needs, as far as it shows on any system. None of this has run on Windows."""

import stat
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import netCDF4
import pytest

from monitor.archive import names
from monitor.archive.reader import arrivals, gather
from monitor.archive.segments import Arrival, raw_folder, segments_in
from monitor.archive.state import state_folder
from monitor.archive.writer import Archive
from monitor.campaign.export import cf, files
from monitor.config.load import site_from_sources
from tests.support.needs import ROOT

WINDOWS = SimpleNamespace(platform="win32")


@pytest.mark.parametrize("name", ["COM3", "nul", "lpt1.east"])
def test_a_devices_name_is_kept_for_the_instrument_but_not_for_its_folders(tmp_path, monkeypatch, name):
    with monkeypatch.context() as patch:
        patch.setattr(names, "sys", WINDOWS)
        with Archive(tmp_path, [name], 10**6) as archive:
            archive.writers[name].configuration = b"CONFIG"
            archive.writers[name].add(Arrival(10**18, b"pings"))
        assert state_folder(tmp_path, name).name == f"@{name}"
        assert raw_folder(tmp_path, "COM10").name == "COM10"
    assert sorted(path.name for path in tmp_path.glob("*/*")) == [f"@{name}", f"@{name}.bin"]
    # The folder opens on any system.
    assert [each.data for each in arrivals(segments_in(raw_folder(tmp_path, name)))] == [b"pings"]
    assert list(site_from_sources(gather([str(tmp_path)])).instruments) == [name]
    assert list(site_from_sources(["serial://COM3?baud=57600"]).instruments) == ["COM3"]


@pytest.mark.skipif(sys.platform == "win32", reason="there the name is taken")
def test_elsewhere_the_folder_keeps_the_name(tmp_path):
    assert raw_folder(tmp_path, "COM3") == tmp_path / "raw" / "COM3"


def test_an_export_is_drafted_in_a_folder_like_any_other(tmp_path):
    (tmp_path / "plain").mkdir()
    with files._draft_folder(tmp_path) as draft:
        assert stat.S_IMODE(draft.stat().st_mode) == stat.S_IMODE((tmp_path / "plain").stat().st_mode)
    assert not draft.exists()


def test_netcdf_is_given_no_path_that_is_not_ascii(tmp_path, monkeypatch):
    def ascii_only(path, mode):
        assert str(path).isascii()
        return netCDF4.Dataset(path, mode)

    path, before = tmp_path / "Målinger" / "prøve.nc", Path.cwd()
    path.parent.mkdir()
    monkeypatch.setattr(cf, "sys", WINDOWS)
    monkeypatch.setattr(cf, "netCDF4", SimpleNamespace(Dataset=ascii_only))
    for mode in "wa":
        with cf.opened(path, mode) as file:
            file.setncattr(mode, 1)
    with netCDF4.Dataset(path) as file:
        assert (file.ncattrs(), list(path.parent.iterdir()), Path.cwd()) == (["w", "a"], [path], before)


def test_nothing_needs_aiocsv():
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["dependencies"]
    assert not [each for each in needed if "[async]" in each]
    assert "aiocsv" not in (ROOT / "requirements" / "run.txt").read_text(encoding="utf-8")
