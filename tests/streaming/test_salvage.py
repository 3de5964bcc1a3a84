"""Damaged journals, read-only folders, and a second writer."""

import shutil
import sqlite3
import subprocess
from contextlib import closing

import pytest

from monitor.campaign.stored_journal import missing_notes, open_journal
from streaming import Journal, JournalError, Outbox
from streaming.journal_salvage import salvage
from tests.streaming.samples import event, message
from tests.streaming.test_storage import bulky, small_disk, stored  # noqa: F401

COUNT = 30


@pytest.fixture
def path(tmp_path):
    with Journal(tmp_path / "journal.sqlite") as journal:
        journal.append([event(0), *(bulky(n, 9000) for n in range(COUNT))])
    return journal.path


def numbers(journal):
    return [each["n"] for each in journal.scan("stats", "up")]


def test_a_reader_salvages_a_journal_that_lost_its_last_page_and_names_the_loss(path, caplog):
    path.write_bytes(damaged := path.read_bytes()[:-4096])
    with open_journal(path.parent) as journal:
        assert numbers(journal) == list(range(COUNT - 1))
        notes = missing_notes(journal, "up", None, None)
    assert notes[0] == "One window of 2023-11-14 22:13 UTC was lost to damage in the journal."
    assert "30 message(s) salvaged, and 1 known" in caplog.text
    assert path.read_bytes() == damaged


async def test_a_monitor_goes_on_with_the_salvage_and_keeps_the_original(path):
    path.write_bytes(damaged := path.read_bytes()[:-4096])
    async with Outbox("bay", ["up"], path) as outbox:
        assert [each["name"] for each in outbox.alert_states] == ["fast"]
        outbox.post(message("stats", 99))
    assert stored(path) == [*range(COUNT - 1), 99]
    assert [each.read_bytes() for each in path.parent.glob("*.damaged-*[0-9]")] == [damaged]
    with open_journal(path.parent) as journal:
        assert "One window" in missing_notes(journal, "up", None, None)[0]


async def test_a_salvage_that_was_killed_before_its_last_step_is_taken_up(path):
    salvage(path, path.with_suffix(".sqlite.salvaged"))
    path.rename(path.with_suffix(".sqlite.damaged-1"))
    async with Outbox("bay", ["up"], path):
        assert stored(path) == list(range(COUNT))


def test_any_one_page_costs_only_its_own_windows_and_they_are_counted(path):
    whole = path.read_bytes()
    # The header, the root of the messages, an index, and two pages of messages.
    for page, filler in ((0, b"\0"), (2, b"\xff"), (4, b"\0"), (30, b"\0"), (51, b"\xff")):
        at = page * 4096
        path.write_bytes(whole[:at] + filler * 4096 + whole[at + 4096 :])
        with open_journal(path.parent) as journal:
            found = numbers(journal)
            lost = sum(each.messages for each in journal.losses() if each.kind == "stats")
        assert len(found) + lost == COUNT
        assert lost <= 4


def test_salvage_reads_the_write_ahead_log_and_not_deleted_rows(path, tmp_path):
    with Journal(path, cap_bytes=10**6) as journal:
        for n in range(COUNT, 90):
            journal.append([bulky(n, 9000)])
        expected = numbers(journal)
        assert path.with_suffix(".sqlite-wal").stat().st_size
        assert salvage(path, tmp_path / "copy") == (len(expected) + 1, 0)
    assert expected[0] > 0
    assert stored(tmp_path / "copy") == expected


def test_a_young_journal_that_lost_its_only_page_is_read_from_its_write_ahead_log(tmp_path):
    with Journal(tmp_path / "young") as journal:
        journal.append([message("stats", n) for n in range(3)])
        shutil.copy(tmp_path / "young-wal", tmp_path / "journal.sqlite-wal")
    (tmp_path / "journal.sqlite").touch()
    with open_journal(tmp_path) as journal:
        assert numbers(journal) == [0, 1, 2]
    assert (tmp_path / "journal.sqlite-wal").stat().st_size


def test_a_file_with_nothing_to_salvage_is_refused(path):
    path.write_bytes(b"not a journal" * 1000)
    with pytest.raises(JournalError, match="cannot open"), open_journal(path.parent):
        pass


@pytest.mark.parametrize("left_over", [(), ("-wal",), ("-wal", "-shm")])
def test_a_read_only_folder_opens(path, small_disk, left_over):  # noqa: F811
    with Journal(path) as journal:
        journal.append([bulky(COUNT, 100)])
        for ending in ("", *left_over):
            shutil.copy(f"{path}{ending}", small_disk)
    subprocess.run(["mount", "-o", "remount,ro", small_disk], check=True)
    with open_journal(small_disk) as journal:
        assert numbers(journal) == list(range(COUNT + bool(left_over)))


async def test_points_that_another_program_appends_do_not_stop_a_running_monitor(path):
    async with Outbox("bay", ["up"], path) as outbox:
        for n in range(3):
            with Journal(path) as other:
                other.append([message("point", 0, version=n)])
            outbox.post(message("stats", COUNT + n))
            assert await outbox.drain(5)
    assert stored(path) == list(range(COUNT + 3))
    assert stored(path, "point", "version") == [2]


@pytest.mark.parametrize("is_upgraded", [False, True])
def test_what_the_first_release_deleted_is_named(path, is_upgraded):
    with closing(sqlite3.connect(path)) as db:
        db.executescript("DROP TABLE losses; DELETE FROM messages WHERE position BETWEEN 2 AND 6")
    if is_upgraded:
        Journal(path).close()
    with open_journal(path.parent) as journal:
        (note,) = missing_notes(journal, "up", None, None)
    assert note.startswith("An earlier release deleted or could not store 5 messages")
