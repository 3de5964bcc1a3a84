"""Folders and many files: what is one recording, and what is passed over."""

import asyncio
import random
from itertools import pairwise
from pathlib import Path

import pytest

from drivers import Head, Hints, LinkError, open_link
from drivers.links.file import FileLink
from drivers.links.files import paths_of, source_of
from monitor import InputError, Monitor
from monitor.campaign.recordings.finding import find_recordings
from monitor.campaign.replay import site_to_replay
from monitor.config.options import Options
from monitor.simulator import Flow, VirtualInstrument
from tests.support.needs import case, recording
from tests.support.running import json_lines, printed_by

DAY_NS = 86_400 * 10**9


def profiler(model="signature", cells=4, days_later=0, **head):
    virtual = VirtualInstrument(model, Head(rate_hz=1, cells=cells, **head), Flow())
    virtual.set_clock(virtual.next_time_ns + days_later * DAY_NS)
    return virtual


def started(virtual, pings=40):
    return virtual.preamble() + virtual.pings(pings)


def write(folder, files):
    for name, data in files.items():
        (folder / name).write_bytes(data)


def split(data, cuts, folder, names):
    write(folder, {n: data[a:b] for n, (a, b) in zip(names, pairwise([0, *cuts, len(data)]), strict=True)})


def found(*given):
    return [
        [Path(p).name for p in paths_of(each)] for each in find_recordings(list(map(str, given)), Hints())
    ]


async def read_all(link):
    await link.open()
    data = b""
    while chunk := await link.read():
        data += chunk
    await link.close()
    return data


@pytest.mark.parametrize(
    "name",
    ["Sig_SkippedPings01.ad2cp", "Sig500_dp_ice.ad2cp", "03160000.000", "AWAC_test01.wpr", "AQD_HR.prf"],
)
def test_a_real_recording_cut_anywhere_is_put_together_whatever_the_names(tmp_path, name):
    data, rng = recording(name).read_bytes()[:300_000], random.Random(name)
    cuts = [len(data) * n // 5 + rng.randrange(2000) for n in range(1, 5)]
    split(data, cuts, tmp_path, ["e 100%|?", "b", "d", "a", "c"])
    (source,) = find_recordings([str(tmp_path)], Hints())
    assert asyncio.run(read_all(open_link(source))) == data


@pytest.mark.parametrize("model", ["signature", "awac"])
def test_files_too_short_for_a_ping_keep_their_place(tmp_path, model):
    virtual = profiler(model)
    preamble = virtual.preamble()
    data = preamble + virtual.pings(60)
    middle = (len(data) + len(preamble)) // 2 + 11
    names = ["z", "part1", "part2", "part3", "part4"]
    split(data, [len(preamble), middle, middle + 9, len(data) - 9], tmp_path, names)
    assert found(tmp_path) == [names]


def test_a_deployment_gives_the_numbers_of_the_unsplit_file(tmp_path):
    data = started(profiler(vertical_beam=True), 300)
    (folder := tmp_path / "parts").mkdir()
    split(data, [len(data) // 3 + 7, len(data) // 2 + 1], folder, ["run.ad2cp", "b.ad2cp", "a.ad2cp"])
    write(tmp_path, {"run.ad2cp": data})
    whole, parts = (
        json_lines(printed_by("replay", each, "--window", 60, "--hop", 60, "--jsonl", "--only", "stats"))
        for each in (tmp_path / "run.ad2cp", folder)
    )
    assert len(whole["stats"]) > 1
    assert parts == whole
    assert len(printed_by("decode", folder).splitlines()) == 300
    assert "300 at 1 Hz" in printed_by("inspect", folder)


def test_other_instruments_set_ups_and_deployments_stay_apart(tmp_path):
    one = profiler()
    files = {"a1": started(one), "a2": started(one), "other_cells": started(profiler(cells=6))}
    files |= {"moved": started(profiler(days_later=30)), "rdi": started(profiler("workhorse"))}
    write(tmp_path, files)
    assert found(tmp_path) == [["a1", "a2"], ["moved"], ["other_cells"], ["rdi"]]


def test_profilers_that_look_alike_and_ran_together_are_not_mixed(tmp_path):
    for name in ("north", "south"):
        virtual = profiler("awac")
        write(tmp_path, {f"{name}1": started(virtual), f"{name}2": virtual.pings(40)})
    assert found(tmp_path) == [["north1", "north2"], ["south1", "south2"]]


def test_a_velocimeters_files_stay_apart(tmp_path):
    probe = VirtualInstrument("vector", Head(rate_hz=8, cells=1), Flow())
    write(tmp_path, {"p2.vec": started(probe), "p10.vec": started(probe)})
    assert found(tmp_path) == [["p2.vec"], ["p10.vec"]]


def test_an_export_is_one_recording_and_gives_way_to_its_original(tmp_path, caplog):
    paths = [*(case(f"vector_text.{end}") for end in ("hdr", "sen", "dat"))]
    paths += [recording(f"air.{end}") for end in ("dat", "hdr", "vno")]
    write(tmp_path, {path.name: path.read_bytes() for path in paths})
    assert found(tmp_path) == [["air.vno"], ["vector_text.dat"]]
    assert "air.dat: it is an export of" in caplog.text
    assert found(*paths[:5]) == [["vector_text.dat"], ["air.dat"]]
    assert found(tmp_path, tmp_path / "air.dat") == [["air.dat"], ["vector_text.dat"]]


def test_what_is_no_recording_is_named_and_passed_over(tmp_path, caplog):
    data = started(profiler())
    others = {
        "notes.txt": "Flume é\r\n".encode("utf-16"),
        "empty.vno": b"",
        ".hidden": data,
        "sheet.xlsx": b"PK",
    }
    others |= {"points.csv": b"file,x\nrun,1\n", "junk.bin": bytes(range(256))}
    write(tmp_path, others | {"run": data})
    (tmp_path / "photos").mkdir()
    assert found(tmp_path) == [["run"]]
    for name in (*others, "photos"):
        assert caplog.text.count(f"passed over {tmp_path / name}:") == 1
    assert found(*(tmp_path / name for name in ("run", "notes.txt", "empty.vno"))) == [["run"]]
    with pytest.raises(InputError, match="no recording in"):
        found(tmp_path / "photos")
    with pytest.raises(InputError, match="is empty"):
        printed_by("replay", tmp_path / "empty.vno")
    with pytest.raises(InputError, match="no known format"):
        printed_by("replay", tmp_path / "run", tmp_path / "junk.bin")


def test_a_deployment_names_the_file_that_has_gone(tmp_path):
    write(tmp_path, {"a": b"1"})
    with pytest.raises(LinkError, match="gone does not exist"):
        asyncio.run(read_all(open_link(source_of([str(tmp_path / "a"), str(tmp_path / "gone")]))))


@pytest.mark.parametrize("source", ["", 'source = "COM3"', 'source = "tcp://127.0.0.1:1"'])
def test_one_site_file_serves_any_number_of_files(tmp_path, source):
    write(tmp_path, {"a": started(profiler()), "b": started(profiler(cells=6))})
    (config := tmp_path / "site.toml").write_text(
        f'[instruments.head]\n{source}\nheight = 0.7\n[rotor]\ndiameter = 2\nhub_height = 3\ninstruments = ["head"]\n'
        '[[alerts]]\nname = "fast"\ninstrument = "head"\nmetric = "flow.rotor.speed"\nabove = 3\n'
    )
    site = site_to_replay([str(tmp_path)], str(config), Options())
    assert {n: (e.source, e.height) for n, e in site.instruments.items()} == {
        name: (str(tmp_path / name), 0.7) for name in "ab"
    }
    Monitor(site)
    assert list(site_to_replay([str(tmp_path / "a")], str(config), Options()).instruments) == ["head"]


def test_several_instruments_take_named_files_in_order_and_a_folders_by_name(tmp_path):
    virtual = profiler()
    write(tmp_path, {"a": started(virtual), "b": started(virtual)})
    (config := tmp_path / "site.toml").write_text("[instruments.x]\n[instruments.y]\n")
    files = [str(tmp_path / "b"), str(tmp_path / "a")]
    assert [e.source for e in site_to_replay(files, str(config), Options()).instruments.values()] == files
    write(tmp_path, {"b": started(profiler(cells=6))})
    with pytest.raises(InputError, match="which file in the folder is whose"):
        site_to_replay([str(tmp_path)], str(config), Options())


def test_many_recordings_are_read_a_few_at_a_time(tmp_path, monkeypatch):
    write(tmp_path, dict.fromkeys(map(str, range(12)), started(profiler())))
    reading, most, read = set(), [0], FileLink.read

    async def counted(link):
        reading.add(link)
        most[0] = max(most[0], len(reading))
        if not (chunk := await read(link)):
            reading.remove(link)
        return chunk

    monkeypatch.setattr(FileLink, "read", counted)
    stats = json_lines(printed_by("replay", tmp_path, "--hop", 300, "--jsonl", "--only", "stats"))["stats"]
    assert [each["pings"] for each in stats] == [40] * 12
    assert most[0] <= 4
