"""Exports are read back by other programs' libraries, and compared with the messages."""

import copy
import csv
import functools
import json
import socket
import sys
from datetime import datetime

import numpy as np
import pytest
from click.testing import CliRunner

from monitor.archive.names import JOURNAL_FILE
from monitor.archive.settings import write_settings
from monitor.catalogue import FLAGS
from monitor.cli.export import export
from monitor.errors import InputError
from streaming import Journal, Message
from tests.support.needs import recording
from tests.support.running import one_instrument, process

ENVELOPE = ("schema", "kind", "site", "instrument", "time")
# netCDF4's wheels say this on import, and NumPy's own filter for it is overridden here.
pytestmark = pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")


@pytest.fixture(scope="module")
def real():
    return process(recording("03160000.000").read_bytes()[:600_000], window=60, hop=30, spectra_every=30)


@pytest.fixture
def stats(real):
    """Real windows, with what the recording lacks."""
    windows = copy.deepcopy(real["stats"][:4])
    windows[1]["flags"] = [*FLAGS, "from_a_later_version"]
    windows[1]["cells"]["flags"][2] = [list(FLAGS)[-1]]
    windows[1]["tide"]["state"] = "ebb"
    windows[2]["rotors"] = {"a-1": {"speed": 1.25}, "a.1": {"speed": -2.5}}
    return windows


def store(folder, messages):
    folder.mkdir()
    with Journal(folder / JOURNAL_FILE) as journal:
        journal.append(
            [
                Message(
                    *(m[key] for key in ("kind", "site", "instrument")),
                    round(datetime.fromisoformat(m["time"]).timestamp() * 1e6) * 1000,
                    {key: value for key, value in m.items() if key not in ENVELOPE},
                )
                for m in messages
            ]
        )
    return folder


def run(*arguments):
    return CliRunner().invoke(export, [*map(str, arguments)], catch_exceptions=False).stdout.splitlines()


def leaves(body, path=()):
    for key, value in body.items():
        if isinstance(value, dict):
            yield from leaves(value, (*path, key))
        elif path or key not in ENVELOPE:
            yield ".".join((*path, key)), value


def decoded(variables, row):
    """A message's value, from the CF attributes alone."""
    first = variables[0]
    values = first.values[..., row]
    if "flag_masks" in first.attrs:
        words = np.empty(values.shape, object)
        for at in np.ndindex(values.shape):
            words[at] = [
                word
                for each in variables
                for word, mask in zip(each.flag_meanings.split(), np.ravel(each.flag_masks), strict=True)
                if each.values[..., row][at] & mask
            ]
        return words.tolist()
    if "flag_values" in first.attrs and "qartod" not in first.name:
        meanings = [{"true": True, "false": False}.get(word, word) for word in first.flag_meanings.split()]
        return np.vectorize(dict(zip(first.flag_values, meanings, strict=True)).get, [object])(
            values
        ).tolist()
    return np.where(np.isnan(values), None, values).tolist()


def unpadded(value):
    if not isinstance(value, list):
        return value
    items = [unpadded(each) for each in value]
    while items and items[-1] is None:
        items.pop()
    return sorted(items) if items and all(isinstance(i, str) and i in FLAGS for i in items) else items or None


@pytest.fixture
def quick_checker(monkeypatch):
    """The checker searches the whole file anew for each variable, which takes a minute. Remember its answers."""
    from compliance_checker.cf import util

    for name in (
        *(f"get_{what}_variables" for what in ("auxiliary_coordinate", "axis", "coordinate", "time", "z")),
        *(f"get_{what}_variables" for what in ("latitude", "longitude", "geophysical", "cell_boundary")),
        *(f"get_{what}_variables" for what in ("forecast_metadata", "bounds", "instrument", "platform")),
        "coordinate_dimension_matrix",
        "is_geophysical",
    ):
        cached = functools.cache(getattr(util, name))
        monkeypatch.setattr(util, name, lambda *a, cached=cached, **k: copy.copy(cached(*a, **k)))


@pytest.mark.usefixtures("quick_checker")
def test_netcdf_equals_the_messages_and_passes_the_cf_checker(real, stats, tmp_path, monkeypatch):
    import xarray
    from compliance_checker.cf.cf_1_11 import CF1_11Check
    from compliance_checker.suite import CheckSuite

    monkeypatch.setattr("monitor.campaign.export.netcdf._BATCH", 3)
    monkeypatch.setattr(socket, "getaddrinfo", lambda *a, **k: pytest.fail("the checker used the network"))
    spectra = real["spectra"][:4]
    folder = store(tmp_path / "data", stats + spectra)
    write_settings(one_instrument({"data": str(folder)}, height=0.7), qc=True)
    paths = run(folder, "-o", tmp_path / "out.nc")
    assert paths == [str(tmp_path / "out.nc"), str(tmp_path / "out_spectra.nc")]
    for path, messages in zip(paths, (stats, spectra), strict=True):
        data = xarray.load_dataset(path)
        by_path = {}
        for name, variable in data.variables.items():
            by_path.setdefault(variable.attrs.get("message_path"), []).append(data[name])
        for row, message in enumerate(messages):
            end = np.datetime64(message["time"][:-1])
            assert data.time.values[row] == end
            assert list(data.time_bounds.values[row]) == [end - np.timedelta64(60, "s"), end]
            for key, value in leaves(message):
                if key == "cells.range":
                    assert data.cells_range.values.tolist() == value
                elif key in by_path or unpadded(value) is not None:
                    assert unpadded(decoded(by_path[key], row)) == unpadded(value), key

        suite = CheckSuite()
        suite.checkers = {"cf": CF1_11Check}
        with suite.load_dataset(path) as dataset:
            groups, errors = suite.run_all(dataset, ["cf"])["cf"]
        assert not errors
        assert len(groups) > 10
        assert [(g.name, g.msgs) for g in groups if g.value[0] != g.value[1]] == []
        if messages is stats:
            assert data.cells_uu.units == "m2 s-2"
            assert {"cells_uu_se", "cells_flags_2", "flags_1"} < set(
                data.cells_uu.ancillary_variables.split()
            )
            assert {"cells_range", "cells_height"} < set(data.cells_uu.coords)
            assert "cells_tke_full_se" in data.cells_tke_full.ancillary_variables.split()
            assert data.cells_tke_full.standard_name == data.cells_tke.standard_name
            assert json.loads(data.eddywatch_sources) == ["data"]
            assert json.loads(data.eddywatch_settings)["site"]["instruments"]["one"]["height"] == 0.7
            assert data.cells_height.standard_name == "height_above_sea_floor"


def test_each_instrument_and_setup_has_its_file(stats, tmp_path):
    import netCDF4

    stats[1]["cells"]["range"][0] += 0.5
    stats[3]["instrument"] = "two"
    paths = run(store(tmp_path / "data", stats), "-o", tmp_path / "o.nc")
    expected = {"o_one_setup1.nc": [0, 2], "o_one_setup2.nc": [1], "o_two.nc": [3]}
    assert paths == [str(tmp_path / name) for name in expected]
    for path, rows in zip(paths, expected.values(), strict=True):
        with netCDF4.Dataset(path) as file:
            assert "standard_name" not in file["cells_height"].ncattrs()
            assert file["pings"][:].tolist() == [stats[row]["pings"] for row in rows]
            assert file["cells_range"][:].tolist() == stats[rows[0]]["cells"]["range"]


@pytest.mark.parametrize(
    ("options", "dialect"), [([], {}), (["--decimal-comma"], {"sep": ";", "decimal": ","})]
)
def test_csv_equals_the_messages_and_holds_no_formula(stats, tmp_path, options, dialect):
    import pandas as pd

    names = {
        "=1+1": "'=1+1",
        "\t@A1": "' @A1",
        "-2": "'-2",
        "a;=B1,+C1": "a;'=B1,'+C1",
        'é "1.5"\n': 'é "1.5" ',
    }
    point = {"kind": "point", "site": "s", "instrument": "one", "x": -0.5, "cell": 2, "stats": stats[1]}
    points = [
        point | {"name": name, "state": state, "time": f"2025-01-01T00:00:0{second}.000000Z"}
        for second, (name, state) in enumerate([("unfinished", "running"), *((n, "stopped") for n in names)])
    ]
    paths = run(store(tmp_path / "data", stats + points), "-o", tmp_path / "out.csv", *options)
    windows, cells, table, traverse = (pd.read_csv(path, **dialect) for path in paths)

    assert list(pd.to_datetime(windows["time (UTC)"], utc=True)) == [pd.Timestamp(m["time"]) for m in stats]
    assert windows["flags"][1].split() == stats[1]["flags"]
    np.testing.assert_array_equal(windows["rotors_a_1_speed_2 (m s-1)"], [np.nan, np.nan, -2.5, np.nan])
    for column, expected in (
        ("cells_uw (m2 s-2)", [m["cells"]["uw"] for m in stats]),
        ("beams_variance_3 (m2 s-2)", [m["beams"]["variance"][2] for m in stats]),
    ):
        np.testing.assert_allclose(cells[column], np.array(expected, float).ravel(), rtol=1e-12)
    assert list(table["name"]) == list(names.values())
    assert set(table["x (m)"]) == {-0.5}
    assert list(traverse["name"]) == list(names.values())
    assert set(table["cells_speed (m s-1)"]) == {stats[1]["cells"]["speed"][2]}


def test_separate_windows_do_not_overlap(real, tmp_path):
    path = run(store(tmp_path / "data", real["stats"]), "--separate", "-o", tmp_path / "out.csv")[0]
    with (tmp_path / path).open(encoding="utf-8-sig") as file:
        times = [datetime.fromisoformat(row["time (UTC)"]) for row in csv.DictReader(file)]
    assert {gap.total_seconds() for gap in np.diff(times)} == {60}


def test_a_failed_export_changes_no_file(stats, tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    data, earlier = store(tmp_path / "data", stats), tmp_path / "out_cells.csv"
    earlier.write_text("earlier")
    with pytest.raises(InputError, match=r"out_cells\.csv exists"):
        run(data, "-o", tmp_path / "out.csv")
    monkeypatch.setattr("monitor.campaign.export.tables._cell_columns", full_disk)
    with pytest.raises(InputError, match="No space left"):
        run(data, "-o", tmp_path / "out.csv", "--overwrite")
    assert set(tmp_path.iterdir()) == {data, earlier}
    assert earlier.read_text() == "earlier"


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (["out.xlsx"], "cannot tell the format"),
        (["out.nc", "--format", "csv"], "does not fit"),
        (["out.nc", "--decimal-comma"], "is for CSV"),
        (["out.nc"], r"eddywatch\[netcdf\]"),
    ],
)
def test_refusals_come_before_the_replay(arguments, reason, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    with pytest.raises(InputError, match=reason):
        run("absent.000", "-o", *arguments)
