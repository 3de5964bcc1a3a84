"""What benchmarks/fuzz.py and benchmarks/endurance.py have found, each in its smallest form."""

import json
import struct

import numpy as np
import pytest

from drivers import Head
from drivers.formats.nortek.vectrino import records as vectrino
from dsp.rotor.tide import TideTracker
from monitor import InputError, load_site
from monitor.archive.ledger import Known, Ledger
from monitor.archive.segments import Arrival
from monitor.archive.state import StateStore
from monitor.archive.writer import Archive, SourceWriter
from monitor.simulator import Flow, VirtualInstrument
from tests.support.classic import classic_stream, sealed
from tests.support.decoding import decode
from tests.support.running import process


@pytest.mark.parametrize("spoilt", [np.nan, 1e30, 0.0])
def test_an_imu_matrix_that_is_no_rotation_is_unknown_as_a_whole(spoilt):
    configuration, records, _ = classic_stream("vector", 48)
    samples = [index for index, record in enumerate(records) if record[1] == 0x10]
    for number, index in enumerate(samples):
        matrix = np.eye(3, dtype="<f4")
        matrix[0, 0] = spoilt if number == 30 else 1
        head = struct.pack("<BBHBB", 0xA5, 0x71, 36, records[index][3], 0xC3)
        records[index] += sealed(head + bytes(24) + matrix.tobytes() + bytes(4))
    unknown = np.isnan(decode(configuration + records).pings.rotation)
    assert unknown[30].all()
    assert not unknown[20:30].any()
    assert not unknown[31:].any()


def test_a_probes_matrix_with_a_row_of_zeros_is_not_used(monkeypatch):
    monkeypatch.setattr(vectrino, "NOMINAL_MATRIX", (0,) * 4 + vectrino.NOMINAL_MATRIX[4:])
    virtual = VirtualInstrument("vectrino", Head(rate_hz=25), Flow())
    data = virtual.preamble() + virtual.pings(1000)
    assert decode([data]).pings.setup.beam_matrix is None
    whole = next(each for each in process(data, window=20)["stats"] if each["pings"] == 500)
    assert whole["cells"]["uu"][0] > 0


def test_a_number_of_thousands_of_digits_in_a_site_file(tmp_path):
    (tmp_path / "site.toml").write_text(f"density = {'9' * 5000}\n")
    with pytest.raises(InputError, match="not valid TOML"):
        load_site(tmp_path / "site.toml")


def test_a_path_whose_tilde_names_no_user(tmp_path):
    (tmp_path / "site.toml").write_text("[instruments.a]\nsource = '~$run 1.vno'\n")
    assert load_site(tmp_path / "site.toml").instruments["a"].source.endswith("$run 1.vno")


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("fatigue-thrust", {"sums": {"3": 1.0}}),
        ("fatigue-thrust", {"sums": dict.fromkeys(map(str, range(3, 15)), 1e308)}),
        ("fatigue-thrust", {"bins": {"7": {}}}),
        ("fatigue-thrust", {"residue": [1e308]}),
        ("fatigue-thrust", {"model": {"method": "~x/y"}}),
        ("fatigue-thrust", {"spans_ns": [[1]]}),
        ("tide", {"history": [[0, "x", 0, 0]]}),
        ("tide", {"source": "learnt"}),
    ],
)
def test_a_state_record_that_is_json_but_spoilt_is_set_aside_at_the_start(tmp_path, name, changes):
    ledger, tide = Ledger(model={}), TideTracker(None, 0.3)
    ledger.add(Known.of(np.arange(6) * 10**9, np.array([0, 1e20, -1e20, 5, 1, 1e20])), 0)
    tide.update(60.0, 1.0, 0.5, np.nan)
    StateStore(tmp_path).save(name, tide.record() if name == "tide" else vars(ledger))
    assert StateStore(tmp_path).load(name)
    path = tmp_path / f"{name}.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))
    spoilt, store = path.read_bytes(), StateStore(tmp_path)
    assert (store.damaged, StateStore(tmp_path).damaged) == (1, 0)
    assert store.load(name) == json.loads(path.read_text()) != json.loads(spoilt)
    assert [each.read_bytes() for each in tmp_path.glob("*.damaged-*")] == [spoilt]


def test_the_archive_is_not_over_its_cap_even_between_a_write_and_the_next_deletion(tmp_path, monkeypatch):
    sizes, write = [], SourceWriter._write_both

    def measured(*arguments):
        write(*arguments)
        sizes.append(sum(path.stat().st_size for path in tmp_path.glob("raw/*/*")))

    monkeypatch.setattr(SourceWriter, "_write_both", measured)
    with Archive(tmp_path, ["one"], 40_000) as archive:
        for n in range(100):
            archive.writers["one"].add(Arrival(10**18 + n, bytes(1500)))
    assert 30_000 < max(sizes) <= 40_000
