import os
import struct

import numpy as np
import pytest

from monitor import InputError
from monitor.archive.reader import archived, arrivals, configuration_before, gather
from monitor.archive.segments import Arrival, Event, segments_in
from monitor.archive.writer import Archive
from tests.support.servers import wait_until


def some_arrivals(count):
    rng = np.random.default_rng(1)
    return [
        Arrival(10**18 + n * 10**6, event=Event.CUT)
        if n % 50 == 49
        else Arrival(10**18 + n * 10**6, rng.bytes(n % 300 + 1))
        for n in range(count)
    ]


def write(folder, entries, max_bytes=10**9, configuration=b""):
    with Archive(folder, ["one"], max_bytes) as archive:
        archive.writers["one"].configuration, archive.writers["one"].suffix = configuration, ".vno"
        for entry in entries:
            archive.writers["one"].add(entry)
    return archive, segments_in(folder / "raw" / "one")


def test_what_was_added_comes_back_across_rotations_and_runs(tmp_path):
    entries = some_arrivals(1000)
    write(tmp_path, entries[:600], 200_000, b"CONFIG")
    _, chain = write(tmp_path, entries[600:], 200_000, b"CONFIG")
    assert len(chain) >= 4
    assert list(arrivals(chain)) == entries
    assert {segment.data.suffix for segment in chain} == {".vno"}
    assert chain[0].data.read_bytes().startswith(entries[0].data)
    assert chain[1].data.read_bytes().startswith(b"CONFIG")
    assert configuration_before(chain[1]) == b"CONFIG"


def test_the_cap_deletes_the_oldest_and_counts_it(tmp_path):
    entries = some_arrivals(2000)
    archive, chain = write(tmp_path, entries, 60_000)
    kept = list(arrivals(chain))
    assert 40_000 < sum(segment.size_bytes for segment in chain) == archive.health("one")["bytes"] <= 60_000
    assert kept == entries[-len(kept) :]
    assert archive.health("one")["deleted_bytes"] > 200_000


def test_a_power_cut_in_the_index_loses_no_bytes(tmp_path):
    entries = some_arrivals(40)
    _, (segment,) = write(tmp_path, entries)
    segment.index.write_bytes(segment.index.read_bytes()[:-80] + bytes(37))
    assert b"".join(each.data for each in arrivals([segment])) == b"".join(each.data for each in entries)


def test_a_folder_that_cannot_be_written_is_reported_and_nothing_is_lost(tmp_path):
    entries = some_arrivals(40)
    (tmp_path / "raw").write_text("in the way")
    with Archive(tmp_path, ["one"], 10**9) as archive:
        for entry in entries:
            archive.writers["one"].add(entry)
        assert "raw archive" in wait_until(lambda: archive.health("one")["error"])
        (tmp_path / "raw").unlink()
    assert list(arrivals(segments_in(tmp_path / "raw" / "one"))) == entries


def test_format_1_opens_and_a_newer_one_is_refused(tmp_path):
    data = tmp_path / "00000007_20260101T000000Z.pd0"
    data.write_bytes(b"cfgabcde")
    records = struct.pack("<qII", 5, 2, 0) + struct.pack("<qII", 6, 0, 2) + struct.pack("<qII", 7, 3, 1)
    data.with_suffix(".times").write_bytes(b"EDDYTIME" + struct.pack("<III", 1, 3, 3) + b"cfg" + records)
    assert list(arrivals(archived(str(data)))) == [
        (Arrival(5, b"ab")),
        Arrival(6, b"", 2),
        Arrival(7, b"cde", 1),
    ]
    data.with_suffix(".times").write_bytes(b"EDDYTIME" + struct.pack("<III", 2, 0, 0))
    with pytest.raises(InputError, match="newer"):
        list(arrivals(archived(str(data))))


def test_any_way_of_naming_an_archive_gives_one_instrument(tmp_path):
    _, chain = write(tmp_path, some_arrivals(1000), 200_000)
    folder = tmp_path / "raw" / "one"
    for paths in ([tmp_path], [tmp_path / "raw"], [folder], sorted(folder.iterdir())):
        (source,) = gather(list(map(os.fspath, paths)))
        assert archived(source) == chain
